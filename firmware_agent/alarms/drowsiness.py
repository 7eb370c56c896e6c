"""Warns when a driver's breathing has stayed slower than their own baseline.

It compares the pace of the last minutes' breaths with that of a usual minute of the shift's start.
The more this driver's pace wanders, the longer the stretch must be, and the further it must fall.
The marker, a fall of about 3/min, has not been tried on drowsy people here.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from statistics import fmean, median, quantiles
from typing import TypeAlias

BLOCK_S = 30  # breaths are gathered, and judged, in blocks this long
# Words, sighs and missed breaths make some breaths long, but drowsiness slows the quick ones too.
# So the pace is the mean rate of the breaths between these ranks.
PACE_RANKS = (0.6, 0.9)
# Of the baseline. After 30 minutes it stands, so that a slow slide cannot drag it down.
LEAST_BLOCKS = 12
MOST_BLOCKS = 60
# The stretch that is judged. An awake driver's dips are deep, but seldom last over three minutes.
SHORTEST_BLOCKS = 7
LONGEST_BLOCKS = 11
BLOCKS_PER_BPM_OF_SPREAD = 11
# A few minutes can be steady by chance, so the spread of awake drivers counts as this many blocks.
USUAL_SPREAD_BPM = 1.7
USUAL_BLOCKS = 4
LIMIT_SPREADS = 0.22  # past half the fall; the middle of those that `scripts/measure drives` finds
LEVEL_S = (30, 90, 150)  # of being over the limit, plus the first: the chirp, warning and alarm
LEVEL_MARGIN_S = 25  # a level holds until this much of it has been worked off
RECOVERY_RATE = 0.75  # of the pace at which those seconds build up
LEAST_SHIFTS = 3  # remembered, before a slow start is remarked on

Block: TypeAlias = list[float]  # the rate of each breath


@dataclass(frozen=True)
class Criteria:
    fall_bpm: float
    earlier_bpm: Sequence[float] = ()  # the baselines of earlier shifts
    at_risk: bool = False  # the body clock makes sleepiness likely, so doubt counts for it


@dataclass
class Drowsiness:
    """One shift's judgement. It holds no time of any clock, so it outlasts a power cut."""

    level: int = 0
    baseline_bpm: float | None = None
    minute_bpm: float | None = None  # the pace of the last minute that was judged
    spread_bpm: float = USUAL_SPREAD_BPM
    fall_spreads: float = -1.0  # how far the pace is past half the fall
    learnt: list[Block] = field(default_factory=list)
    recent: list[Block] = field(default_factory=list)
    block: Block = field(default_factory=list)
    block_s: int = 0
    blocks_since_slow: int = LONGEST_BLOCKS
    slow_s: float = 0.0
    slow: bool = False
    still_slow: bool = False  # in the last minute too

    def observe(self, rates_bpm: Sequence[float], criteria: Criteria) -> None:
        """Take one second of driving with a usable signal, and the rates of its new breaths."""
        self.block += (round(rate_bpm, 2) for rate_bpm in rates_bpm)
        self.block_s += 1
        if self.block_s >= BLOCK_S and self.block:
            self._take(self.block, criteria)
            self.block = []
            self.block_s = 0
        if not self.slow:
            self._add(-RECOVERY_RATE)
        elif self.still_slow or not self.level:
            self._add(max(1.0, LEVEL_S[0] - self.slow_s))

    def rest(self, seconds: float) -> None:
        """A standstill lets a warning fade. The minutes before it are still judged afterwards."""
        self.slow = False
        self._add(-RECOVERY_RATE * seconds)

    def end_break(self) -> None:
        self.rest(math.inf)
        self.recent = []

    def _take(self, block: Block, criteria: Criteria) -> None:
        if self.baseline_bpm is None:
            self._learn(block)
            if self._slower_than_ever(criteria):
                self._add(LEVEL_S[0])  # one chirp and no more, as it may be another driver
            return
        if len(self.recent) == LONGEST_BLOCKS <= self.blocks_since_slow:
            self._learn(self.recent[0])
        self.recent = [*self.recent, block][-LONGEST_BLOCKS:]
        self._judge(self.baseline_bpm, criteria)
        self.blocks_since_slow = 0 if self.slow else self.blocks_since_slow + 1

    def _learn(self, block: Block) -> None:
        if len(self.learnt) < MOST_BLOCKS:
            self.learnt.append(block)
            if len(self.learnt) >= LEAST_BLOCKS:
                minutes_bpm = list(map(_pace_bpm, pairwise(self.learnt)))
                self.baseline_bpm = median(minutes_bpm)
                self.spread_bpm = _spread_bpm(minutes_bpm)

    def _judge(self, baseline_bpm: float, criteria: Criteria) -> None:
        wanted = math.ceil(BLOCKS_PER_BPM_OF_SPREAD * self.spread_bpm)
        blocks = min(max(wanted, SHORTEST_BLOCKS), LONGEST_BLOCKS)
        self.minute_bpm = _pace_bpm(self.recent[-2:])
        if len(self.recent) >= blocks:
            # Half the fall is where slowed and unchanged breathing are equally likely.
            halfway_bpm = baseline_bpm - criteria.fall_bpm / 2
            doubt_bpm = self.spread_bpm * (1 + blocks / len(self.learnt))
            self.fall_spreads = (halfway_bpm - _pace_bpm(self.recent[-blocks:])) / doubt_bpm
            self.slow = self.fall_spreads >= (0 if self.slow or criteria.at_risk else LIMIT_SPREADS)
            self.still_slow = self.minute_bpm < halfway_bpm

    def _slower_than_ever(self, criteria: Criteria) -> bool:
        if self.baseline_bpm is None or len(criteria.earlier_bpm) < LEAST_SHIFTS:
            return False
        return self.baseline_bpm <= min(criteria.earlier_bpm) - criteria.fall_bpm

    def _add(self, seconds: float) -> None:
        self.slow_s = min(max(self.slow_s + seconds, 0), LEVEL_S[-1] + LEVEL_MARGIN_S)
        reached = sum(self.slow_s >= limit for limit in LEVEL_S)
        held = sum(self.slow_s > limit - LEVEL_MARGIN_S for limit in LEVEL_S)
        self.level = max(reached, min(self.level, held))


def _pace_bpm(blocks: Iterable[Block]) -> float:
    rates = sorted(chain(*blocks))
    first, last = (int(rank * len(rates)) for rank in PACE_RANKS)
    return fmean(rates[first : max(last, first + 1)])


def _spread_bpm(minutes_bpm: list[float]) -> float:
    """Only the slow side counts, as traffic makes bursts of quick breathing."""
    deciles = quantiles(minutes_bpm, n=10, method="inclusive")
    own_bpm = (deciles[4] - deciles[0]) / 1.28
    return fmean([own_bpm, USUAL_SPREAD_BPM], [len(minutes_bpm), USUAL_BLOCKS])
