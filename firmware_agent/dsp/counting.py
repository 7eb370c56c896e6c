"""Chooses which swings to count for the rate.

Proof of life must be strict, but a rate is wrong if it skips a faint breath. So between proven
breaths, the rhythm decides: a faint swing counts where a breath is due, and a ripple does not.
"""

import math

import numpy as np

from firmware_agent.dsp.breaths import Swings
from firmware_agent.records import Floats, Mask

# A swing of this depth neither earns its place nor loses it; the rhythm alone decides.
EVEN_DEPTH = 0.25
EVEN_SIGMAS = 3.0
# An interval of half or twice the period costs about as much as a typical breath earns.
RHYTHM_WEIGHT = 1.3
LOPSIDED_POWER = 0.5
PAUSE_PERIODS = 3.0  # a longer interval is a pause, and costs no more
MAX_SKIPPED = 4
# A faint swing that crowds a neighbour is a breath about half the time, and counts as half.
DOUBTFUL_DEPTH, CROWDED_SHARE = 0.3, 0.85
# From here the rhythm starts to skip real breaths. On 33 real waveforms 1.5 does slightly better;
# this does better on the scored recordings.
SLOWING = 1.25
SAME_PEAK_S = 0.3  # refits move a peak by less


def counted(swings: Swings, period_s: float) -> Swings:
    """The sequence of swings that best joins depth with rhythm."""
    if not len(swings):
        return swings
    # A breath taken on top of another rises far and falls little, or the reverse.
    lopsided = (swings.reach / swings.depth) ** LOPSIDED_POWER
    worth = lopsided * np.minimum(swings.depth / EVEN_DEPTH, swings.sigmas / EVEN_SIGMAS)
    merit = np.log(worth).tolist()
    times_s = swings.time_s.tolist()
    totals: list[float] = []
    previous: list[int] = []
    for index, time_s in enumerate(times_s):
        options = [
            (totals[j] - _cost((time_s - times_s[j]) / period_s), j)
            for j in range(max(index - MAX_SKIPPED - 1, 0), index)
        ]
        total, link = max(options, default=(0.0, -1))
        totals.append(total + merit[index])
        previous.append(link)

    chosen = []
    # The latest swing may be a ripple after the last breath, unless it stands well apart.
    first = int(np.searchsorted(swings.time_s, times_s[-1] - period_s))
    index = first + int(np.argmax(totals[first:]))
    while index >= 0:
        chosen.append(index)
        index = previous[index]
    return swings[np.array(chosen[::-1])]


def _cost(periods: float) -> float:
    return RHYTHM_WEIGHT * math.log(min(periods, PAUSE_PERIODS)) ** 2


class Count:
    """Keeps a change to a much slower pace from uncounting the quick breaths before it."""

    def __init__(self) -> None:
        self._peaks_s: Floats = np.empty(0)
        self._periods_s: Floats = np.empty(0)  # the pace at which each was first counted

    def step(self, every: Swings, counted: Swings, period_s: float) -> Swings:
        """The counted swings, and those that were counted at a quicker pace."""
        same = np.abs(np.subtract.outer(every.time_s, self._peaks_s)) < SAME_PEAK_S
        first_periods_s = np.where(same, self._periods_s, period_s).min(axis=1, initial=period_s)
        kept = np.isin(every.sample, counted.sample) | (period_s > SLOWING * first_periods_s)
        self._peaks_s, self._periods_s = every.time_s[kept], first_periods_s[kept]
        return every[kept]


def beyond_doubt(swings: Swings) -> Swings:
    """Without the faint swings that crowd a neighbour. Of two such, the deeper may then stay."""
    if len(swings) < 3:
        return swings
    least_gap_s = CROWDED_SHARE * np.median(np.diff(swings.time_s[-9:]))
    while True:
        gaps_s = np.diff(swings.time_s, prepend=-np.inf, append=np.inf)
        depths = np.where(np.minimum(gaps_s[:-1], gaps_s[1:]) < least_gap_s, swings.depth, np.inf)
        if depths.min() >= DOUBTFUL_DEPTH:
            return swings
        swings = swings[np.arange(len(swings)) != depths.argmin()]


def with_unseen(peaks_s: Floats, times_s: Floats, seen: Mask) -> Floats:
    """Add the breaths that the rhythm says were taken while the reader fell silent."""
    if len(peaks_s) < 4:
        return peaks_s
    intervals_s = np.diff(peaks_s)
    blind = np.diff(np.searchsorted(times_s[~seen], peaks_s)) > 0
    breaths = np.where(blind, np.maximum(np.round(intervals_s / np.median(intervals_s)), 1), 1)
    number = np.concatenate([[0], np.cumsum(breaths)])
    return np.asarray(np.interp(np.arange(number[-1] + 1), number, peaks_s))
