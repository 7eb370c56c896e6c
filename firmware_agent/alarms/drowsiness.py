"""Warns when a driver's breathing has stayed slower than their own baseline.

It compares the pace of the last minutes' breaths with that of a usual minute of the trip's start.
The more this driver's pace wanders, the longer the stretch must be, and the further it must fall.
The marker, a fall of about 3/min, has not been tried on drowsy people here.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import chain, pairwise
from statistics import fmean, median, quantiles
from typing import TypeAlias

BLOCK_S = 30  # breaths are gathered, and judged, in blocks this long
SLOWEST_S = 15.0  # with no breath for longer, the seconds do not count
LEAST_QUALITY = 0.25
# Words, sighs and missed breaths make some breaths long, but drowsiness slows the quick ones too.
# So the pace is the mean rate of the breaths between these ranks.
PACE_RANKS = (0.6, 0.9)
# Of the baseline. After 30 minutes it stands, so that a slow slide cannot drag it down.
LEAST_BLOCKS, MOST_BLOCKS = 12, 60
# The stretch that is judged. An awake driver's dips are deep, but seldom last over three minutes.
SHORTEST_BLOCKS, LONGEST_BLOCKS, BLOCKS_PER_BPM_OF_SPREAD = 7, 11, 11
# A few minutes can be steady by chance, so the spread of awake drivers counts as this many blocks.
USUAL_SPREAD_BPM, USUAL_BLOCKS = 1.7, 4
LIMIT_SPREADS = 0.22  # past half the fall; the middle of those that `scripts/measure drives` finds
LEVEL_S = (30, 90, 150)  # of being over the limit, plus the first: the chirp, warning and alarm
LEVEL_MARGIN_S = 25  # a level holds until this much of it has been worked off
RECOVERY_RATE = 0.75  # of the pace at which those seconds build up
LEAST_TRIPS = 3  # remembered, before a slow start is remarked on

_Block: TypeAlias = list[float]  # the rate of each breath


class Drowsiness:
    """One trip's judgement. Seconds without a usable signal change nothing."""

    def __init__(self, fall_bpm: float, earlier_bpm: Sequence[float] = ()) -> None:
        self._fall_bpm, self._earlier_bpm = fall_bpm, earlier_bpm
        self._peak_s = -math.inf
        self._block: _Block = []
        self._recent: deque[_Block] = deque(maxlen=LONGEST_BLOCKS)
        self._learnt: list[_Block] = []
        self._spread_bpm = USUAL_SPREAD_BPM
        self._blocks_since_slow = math.inf
        self._usable_s = 0
        self._slow_s = 0.0
        self._slow = self._still_slow = False
        self.fall_spreads = -math.inf  # how far the pace is past half the fall
        self.baseline_bpm: float | None = None
        self.lowest_bpm: float | None = None
        self.judged_s = 0
        self.level = 0

    def observe(self, new_peaks_s: Sequence[float], quality: float, now_s: float) -> None:
        """Take one second of driving."""
        if quality < LEAST_QUALITY:
            return
        for peak_s in new_peaks_s:
            self._block.append(60 / (peak_s - self._peak_s))
            self._peak_s = peak_s
        if now_s - self._peak_s > SLOWEST_S:
            return
        self._usable_s += 1
        if self._usable_s % BLOCK_S == 0 and self._block:
            self._take(self._block)
            self._block = []
        self.judged_s += self.baseline_bpm is not None
        if not self._slow:
            self._add(-RECOVERY_RATE)
        elif self._still_slow or not self.level:
            self._add(max(1.0, LEVEL_S[0] - self._slow_s))

    def rest(self) -> None:
        """Take one second of a standstill."""
        self._recent.clear()
        self._slow = False
        self._add(-RECOVERY_RATE)

    def _take(self, block: _Block) -> None:
        if self.baseline_bpm is None:
            self._learn(block)
            if self._slower_than_ever():
                self._add(LEVEL_S[0])  # one chirp and no more, as it may be another driver
            return
        if len(self._recent) == LONGEST_BLOCKS <= self._blocks_since_slow:
            self._learn(self._recent[0])
        self._recent.append(block)
        self._judge(self.baseline_bpm, list(self._recent))
        self._blocks_since_slow = 0 if self._slow else self._blocks_since_slow + 1

    def _learn(self, block: _Block) -> None:
        if len(self._learnt) < MOST_BLOCKS:
            self._learnt.append(block)
            if len(self._learnt) >= LEAST_BLOCKS:
                minutes_bpm = list(map(_pace_bpm, pairwise(self._learnt)))
                self.baseline_bpm, self._spread_bpm = median(minutes_bpm), _spread_bpm(minutes_bpm)

    def _judge(self, baseline_bpm: float, recent: list[_Block]) -> None:
        wanted = math.ceil(BLOCKS_PER_BPM_OF_SPREAD * self._spread_bpm)
        blocks = min(max(wanted, SHORTEST_BLOCKS), LONGEST_BLOCKS)
        minute_bpm = _pace_bpm(recent[-2:])
        self.lowest_bpm = min(minute_bpm, self.lowest_bpm or minute_bpm)
        if len(recent) >= blocks:
            # Half the fall is where slowed and unchanged breathing are equally likely.
            halfway_bpm = baseline_bpm - self._fall_bpm / 2
            doubt_bpm = self._spread_bpm * (1 + blocks / len(self._learnt))
            self.fall_spreads = (halfway_bpm - _pace_bpm(recent[-blocks:])) / doubt_bpm
            self._slow = self.fall_spreads >= (0 if self._slow else LIMIT_SPREADS)
            self._still_slow = minute_bpm < halfway_bpm

    def _slower_than_ever(self) -> bool:
        if self.baseline_bpm is None or len(self._earlier_bpm) < LEAST_TRIPS:
            return False
        return self.baseline_bpm <= min(self._earlier_bpm) - self._fall_bpm

    def _add(self, seconds: float) -> None:
        self._slow_s = min(max(self._slow_s + seconds, 0), LEVEL_S[-1] + LEVEL_MARGIN_S)
        reached = sum(self._slow_s >= limit for limit in LEVEL_S)
        held = sum(self._slow_s > limit - LEVEL_MARGIN_S for limit in LEVEL_S)
        self.level = max(reached, min(self.level, held))


def _pace_bpm(blocks: Iterable[_Block]) -> float:
    rates = sorted(chain(*blocks))
    first, last = (int(rank * len(rates)) for rank in PACE_RANKS)
    return fmean(rates[first : max(last, first + 1)])


def _spread_bpm(minutes_bpm: list[float]) -> float:
    """Only the slow side counts, as traffic makes bursts of quick breathing."""
    deciles = quantiles(minutes_bpm, n=10, method="inclusive")
    own_bpm = (deciles[4] - deciles[0]) / 1.28
    return fmean([own_bpm, USUAL_SPREAD_BPM], [len(minutes_bpm), USUAL_BLOCKS])
