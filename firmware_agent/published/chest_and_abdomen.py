"""The chain of the chest-and-abdomen paper (Sensors 2022, 22, 6166).

The paper works offline, on one fixed channel. Here each second's result comes from the last
30 s, and nothing is done about hopping. It gives no figure for the least phase swing.
"""

import math
from dataclasses import dataclass

import numpy as np
import pywt
from scipy.interpolate import CubicSpline
from scipy.signal import butter, sosfilt

from firmware_agent.config import Subject
from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.rate import MAX_BPM, MIN_BPM
from firmware_agent.pipelines.evidence import WAVEFORM_S, Evidence
from firmware_agent.records import Floats, Reads

WINDOW_S = 30.0
LEAST_SPAN_S = 10.0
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
    peaks, troughs = np.flatnonzero(turns < 0) + 1, np.flatnonzero(turns > 0) + 1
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
        self._subject = subject
        self._window = Reads.of()
        self._last_peak_s = -math.inf

    def step(self, reads: Reads, now_s: float) -> Evidence:
        worn = np.array([self._subject.wears(epc) for epc in reads.epc.tolist()], bool)
        reads = reads[np.isfinite(reads.phase_rad) & worn]
        _, self._window = Reads.join([self._window, reads]).split(now_s - WINDOW_S)
        tags = (self._window[self._window.epc == epc] for epc in np.unique(self._window.epc))
        results = [result for tag in tags if (result := analyse(tag.time_s, tag.phase_rad))]
        breathing = [result for result in results if result.shows_breathing(now_s)]
        if not breathing:
            return Evidence(tags_read=len(reads) > 0, can_see=bool(results))

        best = max(breathing, key=lambda result: np.abs(result.steps_rad).mean())
        period_s = 60 / max(best.rate_bpm, MIN_BPM)
        peaks_s = best.extrema_s[best.steps_rad > LEAST_SWING_RAD]
        new_s = peaks_s[peaks_s > self._last_peak_s + period_s / 2]
        self._last_peak_s = new_s.max(initial=self._last_peak_s)
        shown_s = np.arange(now_s - WAVEFORM_S, now_s, 1 / GRID_HZ).clip(*best.extrema_s[[0, -1]])
        spline = CubicSpline(best.extrema_s, best.steps_rad / np.abs(best.steps_rad).mean() / 2)
        return Evidence(
            tags_read=len(reads) > 0,
            can_see=True,
            new_peaks_s=tuple(new_s.tolist()),
            period_s=period_s,
            rate_bpm=round(best.rate_bpm, 2) if MIN_BPM <= best.rate_bpm <= MAX_BPM else None,
            quality=len(breathing) / len(results),
            waveform=spline(shown_s),
        )
