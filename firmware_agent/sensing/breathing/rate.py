"""The breathing rate, from the marks of breaths. A doubtful mark counts in part."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_high, median_low
from typing import NamedTuple

MIN_BPM = 5.0
MAX_BPM = 70.0
SPAN_S = 30.0
LAG_S = 3.0  # a breath is sure only once the chest has fallen again
DOUBTFUL_HEIGHTS = (0.2, 0.45)  # between these, a mark counts from nothing to a whole breath
RHYTHM_HEIGHT = 0.25  # gained by a mark that the rhythm needs, and lost by one that breaks it
LEAST_MARKS = 5  # to tell a rhythm
# In the logarithm of a breath's length: half or twice the usual is as odd as any can be.
MOST_ODD = 0.7
CLEARLY_ODDER = 0.5


class Mark(NamedTuple):
    time_s: float
    height: float = 1.0  # about the chance that it is a breath
    after_gap: bool = False  # the way to it from the last could not be seen


def rate_bpm(marks: Sequence[Mark], now_s: float) -> float | None:
    """60 over the mean interval between the breaths of the last 30 s, or None."""
    counts = counts_of(marks)
    end_s = now_s - LAG_S
    whole = [
        index
        for index, mark in enumerate(marks)
        if end_s - SPAN_S <= mark.time_s < end_s and counts[index] == 1
    ]
    if len(whole) < 2:
        return None
    kept = range(whole[0] + 1, whole[-1] + 1)
    seen = [index for index in kept if not marks[index].after_gap]
    breaths = sum(counts[index] for index in seen or kept)
    rate = (
        60 * breaths / sum(marks[index].time_s - marks[index - 1].time_s for index in seen or kept)
    )
    # Timing jitter carries a rate at either end of the range a little past it.
    if not 0.85 * MIN_BPM <= rate <= 1.15 * MAX_BPM:
        return None
    return round(min(max(rate, MIN_BPM), MAX_BPM), 2)


def counts_of(marks: Sequence[Mark]) -> list[float]:
    """How much of a breath each mark is, from 0 to 1."""
    low, high = DOUBTFUL_HEIGHTS
    heights = (
        m.height + RHYTHM_HEIGHT * need for m, need in zip(marks, _needs(marks), strict=True)
    )
    return [min(max((height - low) / (high - low), 0), 1) for height in heights]


def _needs(marks: Sequence[Mark]) -> list[float]:
    """1 where the breaths would be uneven without a mark, and -1 where they are so with it."""
    if len(marks) < LEAST_MARKS:
        return [0.0] * len(marks)
    lengths_s = [b.time_s - a.time_s for a, b in pairwise(marks)]
    # Doubtful marks must not set the rhythm that they are judged by, while there are enough others.
    sure_s = [mark.time_s for mark in marks if mark.height >= DOUBTFUL_HEIGHTS[1]]
    enough = len(sure_s) >= max(LEAST_MARKS, len(marks) / 2)
    usual_s = median_low([b - a for a, b in pairwise(sure_s)]) if enough else median_high(lengths_s)

    def oddness(length_s: float) -> float:
        return min(abs(math.log(length_s / usual_s)), MOST_ODD)

    gains = (oddness(a + b) - (oddness(a) + oddness(b)) / 2 for a, b in pairwise(lengths_s))
    return [0.0, *(min(max(gain / CLEARLY_ODDER, -1), 1) for gain in gains), 0.0]
