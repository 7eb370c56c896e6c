"""The breathing rate, from the times of breaths."""

import numpy as np

from firmware_agent.records import Floats, Mask

MIN_BPM, MAX_BPM = 5.0, 70.0
SPAN_S = 30.0
LAG_S = 3.0  # a breath is sure only once the chest has fallen again


def rate_bpm(
    peaks_s: Floats, now_s: float, counts: Floats | None = None, hidden: Mask | None = None
) -> float | None:
    """60 over the mean interval between the breaths of the last 30 s, or None.

    `counts` gives a doubtful breath less than 1. An interval that is `hidden` is left out.
    """
    counts = np.ones(len(peaks_s)) if counts is None else counts
    whole = np.flatnonzero(_in_span(peaks_s, now_s) & (counts == 1))
    if len(whole) < 2:
        return None
    kept = np.arange(whole[0], whole[-1])
    if hidden is not None and not hidden[kept].all():
        kept = kept[~hidden[kept]]
    rate = 60 * float(counts[kept].sum() / (peaks_s[kept + 1] - peaks_s[kept]).sum())
    # Timing jitter carries a rate at either end of the range a little past it.
    if not 0.85 * MIN_BPM <= rate <= 1.15 * MAX_BPM:
        return None
    return round(min(max(rate, MIN_BPM), MAX_BPM), 2)


def _in_span(peaks_s: Floats, now_s: float) -> Mask:
    end_s = now_s - LAG_S
    return (peaks_s >= end_s - SPAN_S) & (peaks_s < end_s)
