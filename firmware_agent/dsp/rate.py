"""The breathing rate, from the times of breaths."""

import numpy as np

from firmware_agent.records import Floats

MIN_BPM, MAX_BPM = 5.0, 70.0
SPAN_S = 30.0
LAG_S = 3.0  # a breath is proven only once the chest has fallen again


def rate_bpm(peaks_s: Floats, now_s: float) -> float | None:
    """60 over the mean interval between the breaths of the last 30 s, or None."""
    peaks_s = _in_span(peaks_s, now_s)
    if len(peaks_s) < 2:
        return None
    rate = 60 * (len(peaks_s) - 1) / float(peaks_s[-1] - peaks_s[0])
    # Timing jitter carries a rate at either end of the range a little past it.
    if not 0.85 * MIN_BPM <= rate <= 1.15 * MAX_BPM:
        return None
    return round(min(max(rate, MIN_BPM), MAX_BPM), 2)


def irregularity(peaks_s: Floats, now_s: float) -> float:
    """The standard deviation of the same intervals, over their mean."""
    intervals_s = np.diff(_in_span(peaks_s, now_s))
    return float(intervals_s.std() / intervals_s.mean()) if len(intervals_s) else 0.0


def _in_span(peaks_s: Floats, now_s: float) -> Floats:
    end_s = now_s - LAG_S
    return peaks_s[(peaks_s >= end_s - SPAN_S) & (peaks_s < end_s)]
