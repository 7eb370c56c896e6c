"""The chain of RespiRadio: amplitudes of the first delay bins, a permutation test, and an EKF.

The paper has no rule for a pause, nor a start for its filter. We start it from a spectrum, and
take a bin that is no longer periodic as a pause.
"""

import numpy as np
from scipy.signal import find_peaks, firwin, kaiserord, lfilter

from firmware_agent.config import Subject
from firmware_agent.records import Reads
from firmware_agent.sensing.evidence import Evidence
from firmware_agent.sensing.radio.grid import GRID_HZ, grid_times
from firmware_agent.sensing.sliding_window import LEAST_SPAN_S, Window
from firmware_agent.sensing.wifi import motion_states
from firmware_agent.sensing.wifi.delay_profile import Band
from firmware_agent.sensing.wifi.periodicity import is_periodic
from firmware_agent.sensing.wifi.sine_filter import SineFilter
from firmware_agent.sensing.wifi.spectrum import strongest_period

WINDOW_S = 30
BINS = 5
_TAPS, _BETA = kaiserord(40, 0.5 / (GRID_HZ / 2))  # 40 dB down at 1 Hz
LOW_PASS = firwin(_TAPS, 0.75, window=("kaiser", _BETA), fs=GRID_HZ)


class RespiRadio:
    def __init__(self, subject: Subject) -> None:
        self._window = Window(subject, 0)
        self._band = Band()
        self._states = motion_states.MotionStates()
        self._filter: SineFilter | None = None
        self._bin = 0
        self._depth = 1.0

    def step(self, reads: Reads, now_s: float) -> Evidence:
        self._window.tags(reads, now_s)
        self._band.add(reads, now_s)
        if now_s < LEAST_SPAN_S or (profile := self._band.profile(now_s)) is None:
            return self._window.still(can_see=False)
        span = slice(-int(min(now_s, WINDOW_S) * GRID_HZ), None)
        amplitudes = np.abs(profile.taps[0, :, span])
        bins = amplitudes[amplitudes.mean(axis=1).argmax() :][:BINS]
        found = next(
            (i for i, b in enumerate(bins) if is_periodic(b[None, :: profile.stride])), None
        )
        if found is None:
            self._filter = None
            return self._window.still(can_see=True)
        raw = bins[found]
        smoothed = lfilter(LOW_PASS, [1.0], raw - raw[0]) + raw[0]
        if self._filter is None or found != self._bin:
            period_s, depth = strongest_period(smoothed[None])
            self._bin = found
            self._depth = depth + 1e-12
            recent = smoothed[-int(2 * period_s * GRID_HZ) :] / self._depth
            self._filter = SineFilter(60 / period_s, 1 / GRID_HZ, recent)
        else:
            moving = self._states.moving(*motion_states.features(raw[-GRID_HZ - 2 :] / self._depth))
            self._filter.take(smoothed[-GRID_HZ:] / (np.nan if moving else self._depth))
        peaks, _ = find_peaks(smoothed, prominence=self._depth / 2)
        return self._window.breathing(
            self._filter.mean_bpm, grid_times(now_s)[span][peaks], smoothed
        )
