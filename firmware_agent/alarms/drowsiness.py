"""Warns when a driver's breathing has stayed slower than their own baseline.

The test is Page's cumulative sum, in units of this driver's own variability. The marker, a fall
of about 3/min, has not been tried on drowsy people here.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median, quantiles

PACE_S, EVERY_S = 60, 30  # a pace is taken over this long, and this often
LEAST_BREATHS = 6
# Words, sighs and missed breaths make some breaths long, but drowsiness slows the quick ones too.
# So the pace is the mean rate of the breaths between these ranks.
PACE_RANKS = (0.6, 0.9)
LEAST_PACES = 12  # before anything is judged
YOUNG_PACES = 40  # with fewer, the baseline may be up to a spread off
MOST_PACES = 60  # 30 minutes; the baseline then stands, so that a slow slide cannot drag it down
USUAL_SPREAD_BPM = 1.0  # of the pace, among awake drivers; a driver's own counts as much as this
LIMIT = 4.5  # of the sum, for a warning
# One step's reach: a warning takes five slow paces, and a few miscounted breaths do not undo them.
LEAST_STEP, MOST_STEP, MOST_SUM = -1.0, 1.0, LIMIT + 1.0
LEVEL_S = (30, 90, 150)  # of being over the limit, plus the first: the chirp, warning and alarm
LEVEL_MARGIN_S = 25  # a level holds until this much of it has been worked off
RECOVERY_RATE = 0.75  # of the pace at which those seconds build up
LEAST_TRIPS = 3  # remembered, before a slow start is remarked on
LEAST_QUALITY = 0.25


class Drowsiness:
    """One trip's judgement. Seconds without a usable signal change nothing."""

    def __init__(self, fall_bpm: float, earlier_bpm: Sequence[float] = ()) -> None:
        self._fall_bpm, self._earlier_bpm = fall_bpm, earlier_bpm
        self._peaks_s: deque[float] = deque()
        self._learnt: list[float] = []
        self._held: list[float] = []  # learnt only if the sum comes back to nothing
        self._usable_s = 0
        self._slow_s = 0.0
        self._falling = False
        self.sum = 0.0
        self.baseline_bpm: float | None = None
        self.lowest_bpm: float | None = None
        self.judged_s = 0
        self.level = 0

    def observe(self, new_peaks_s: Sequence[float], quality: float, now_s: float) -> None:
        """Take one second of driving."""
        if quality < LEAST_QUALITY:
            return
        self._peaks_s.extend(new_peaks_s)
        while self._peaks_s and self._peaks_s[0] < now_s - PACE_S:
            self._peaks_s.popleft()
        if len(self._peaks_s) < LEAST_BREATHS:
            return
        self._usable_s += 1
        if self._usable_s % EVERY_S == 0:
            self._judge(_pace_bpm(self._peaks_s))
        self.judged_s += self.baseline_bpm is not None
        if self.sum >= LIMIT and self._falling:
            self._add(max(1.0, LEVEL_S[0] - self._slow_s))
        elif self.sum < LIMIT:
            self._add(-RECOVERY_RATE)

    def rest(self) -> None:
        """Take one second of a standstill."""
        self.sum = 0.0
        self._add(-RECOVERY_RATE)

    def _judge(self, pace_bpm: float) -> None:
        if self.baseline_bpm is not None:
            self.lowest_bpm = min(pace_bpm, self.lowest_bpm or pace_bpm)
            # Half the fall is where slowed and unchanged breathing are equally likely.
            beyond_bpm = self.baseline_bpm - pace_bpm - self._fall_bpm / 2
            doubt = max(1 - len(self._learnt) / YOUNG_PACES, 0)
            step = min(max(beyond_bpm / self._spread_bpm() - doubt, LEAST_STEP), MOST_STEP)
            self.sum, self._falling = min(max(self.sum + step, 0.0), MOST_SUM), step > 0
        self._held = [] if self.level else [*self._held, pace_bpm]
        if self.sum == 0:
            self._learnt, self._held = (self._learnt + self._held)[:MOST_PACES], []
        if len(self._learnt) >= LEAST_PACES:
            first, self.baseline_bpm = self.baseline_bpm is None, median(self._learnt)
            if first and self._slower_than_ever(self.baseline_bpm):
                self._add(LEVEL_S[0])  # one chirp and no more, as it may be another driver

    def _slower_than_ever(self, baseline_bpm: float) -> bool:
        known = len(self._earlier_bpm) >= LEAST_TRIPS
        return known and baseline_bpm <= min(self._earlier_bpm) - self._fall_bpm

    def _spread_bpm(self) -> float:
        """Only the slow side counts, as traffic makes bursts of quick breathing."""
        deciles = quantiles(self._learnt, n=10, method="inclusive")
        return fmean([(deciles[4] - deciles[0]) / 1.28, USUAL_SPREAD_BPM])

    def _add(self, seconds: float) -> None:
        self._slow_s = min(max(self._slow_s + seconds, 0), LEVEL_S[-1] + LEVEL_MARGIN_S)
        reached = sum(self._slow_s >= limit for limit in LEVEL_S)
        held = sum(self._slow_s > limit - LEVEL_MARGIN_S for limit in LEVEL_S)
        self.level = max(reached, min(self.level, held))


def _pace_bpm(peaks_s: Sequence[float]) -> float:
    rates = sorted(60 / (b - a) for a, b in pairwise(peaks_s))
    first, last = (int(rank * len(rates)) for rank in PACE_RANKS)
    return fmean(rates[first : max(last, first + 1)])
