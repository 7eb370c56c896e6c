"""The chain of the chest-and-abdomen paper (Sensors 2022, 22, 6166).

The paper works offline, on one fixed channel. Here each second's result comes from the last
30 s, and nothing is done about hopping. It gives no figure for the least change of phase.
"""

import math
from dataclasses import dataclass

import numpy as np
import pywt
from scipy.interpolate import CubicSpline
from scipy.signal import butter, sosfilt

from firmware_agent.config import Subject
from firmware_agent.records import Floats, Reads
from firmware_agent.sensing.evidence import Evidence
from firmware_agent.sensing.radio.grid import grid_times
from firmware_agent.sensing.sliding_window import LEAST_SPAN_S, Window

WINDOW_S = 30.0
BAND_HZ = (0.1, 1.0)
FFT_POINTS = 1 << 14
APPROXIMATION_HZ = 0.6  # the wavelet level is the deepest that keeps this sampling rate
EXTREMUM_SHARE = 0.5
SLOWEST_HZ = 0.05
APNEA_SPAN_S = 16.0  # as in the paper's apnea trials
LEAST_SWING_RAD = 0.05  # our choice: 1.3 mm


@dataclass(frozen=True, eq=False)
class TagResult:
    rate_bpm: float
    extrema_s: Floats
    steps_rad: Floats  # from the extremum before to each of these

    def shows_breathing(self, now_s: float) -> bool:
        """The paper's two rules. When no tag meets them, it declares an apnea."""
        recent = np.abs(self.steps_rad[self.extrema_s > now_s - APNEA_SPAN_S])
        return bool(len(recent) > 2 * SLOWEST_HZ * APNEA_SPAN_S and recent.mean() > LEAST_SWING_RAD)


def analyse(time_s: Floats, phase_rad: Floats) -> TagResult | None:
    span_s = time_s[-1] - time_s[0] if len(time_s) else 0.0
    if span_s < LEAST_SPAN_S or (sample_hz := (len(time_s) - 1) / span_s) < 4 * BAND_HZ[1]:
        return None
    # Removing the pi flips and then unwrapping comes to unwrapping with a period of pi.
    even_s = np.linspace(time_s[0], time_s[-1], len(time_s))
    signal = np.interp(even_s, time_s, np.unwrap(phase_rad, period=np.pi))
    band = butter(2, BAND_HZ, "bandpass", fs=sample_hz, output="sos")
    signal = sosfilt(band, signal - signal.mean())
    peak_hz = np.argmax(np.abs(np.fft.rfft(signal, FFT_POINTS))) * sample_hz / FFT_POINTS

    level = math.floor(math.log2(sample_hz / APPROXIMATION_HZ))
    coarse = pywt.downcoef("a", signal, "db2", level=level)
    outline = pywt.upcoef("a", coarse, "db2", level=level, take=len(signal))
    where = _extrema(outline)
    return TagResult(60 * float(peak_hz), even_s[where[1:]], np.diff(outline[where]))


def _extrema(outline: Floats) -> list[int]:
    """Peaks and troughs in turn, each far enough from the last."""
    turns = np.diff(np.sign(np.diff(outline)))
    peaks = np.flatnonzero(turns < 0) + 1
    troughs = np.flatnonzero(turns > 0) + 1
    if not (len(peaks) and len(troughs)):
        return []
    least = EXTREMUM_SHARE * (outline[peaks].mean() - outline[troughs].mean())
    first, *others = sorted([*peaks.tolist(), *troughs.tolist()])
    kept = [first]
    for index in others:
        step = outline[index] - outline[kept[-1]]
        if len(kept) > 1 and step * (outline[kept[-1]] - outline[kept[-2]]) > 0:
            kept[-1] = index
        elif abs(step) >= least:
            kept.append(index)
    return kept


class ChestAndAbdomen:
    def __init__(self, subject: Subject) -> None:
        self._window = Window(subject, WINDOW_S)

    def step(self, reads: Reads, now_s: float) -> Evidence:
        tags = self._window.tags(reads[np.isfinite(reads.phase_rad)], now_s)
        results = [result for tag in tags if (result := analyse(tag.time_s, tag.phase_rad))]
        breathing = [result for result in results if result.shows_breathing(now_s)]
        if not breathing:
            return self._window.still(can_see=bool(results))
        best = max(breathing, key=lambda result: np.abs(result.steps_rad).mean())
        spline = CubicSpline(best.extrema_s, best.steps_rad)
        waveform = spline(grid_times(now_s).clip(*best.extrema_s[[0, -1]]))
        peaks_s = best.extrema_s[best.steps_rad > LEAST_SWING_RAD]
        return self._window.breathing(best.rate_bpm, peaks_s, waveform)
