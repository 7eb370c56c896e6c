"""Finds shallow and obstructed stretches, from the depth of breathing in each second."""

import math
from collections import deque
from dataclasses import dataclass, field
from statistics import fmean, median

from firmware_agent.records import EventKind

LEAST_S = 10  # the clinical minimum
LONGEST_S = 60  # a longer fall is a new way of lying or breathing
# Shares of the depth before: a fall begins, and is over.
FALLEN = 0.72
RECOVERED = 0.85
# A scored hypopnea falls by 30 % and costs oxygen, which tags cannot see. Healthy sleep has many
# such falls that cost none, so one counts only in a run of disturbances. A lone one must be deeper.
SHALLOW_IN_RUN = 0.68
SHALLOW = 0.45
RUN_EVENTS = 3
RUN_S = 300
BEFORE_S = 90
LEAST_BEFORE_S = 30
SETTLING_S = 15  # after any stir
# Someone who stirs for this share of the last minutes is restless or awake.
AWAKE_SHARE = 0.2
AWAKE_SPAN_S = 150
OPPOSED_S = 5  # of a shallow stretch, to call it obstructed

Found = tuple[EventKind, float, float]  # with its start and end


@dataclass(frozen=True)
class Second:
    depth: float | None  # None while it cannot be seen
    stirring: bool = False
    still: bool = False
    opposed: bool = False  # chest and abdomen move against each other


@dataclass
class _Stretch:
    start_s: float
    usual: float
    seconds: list[Second] = field(default_factory=list)


class Events:
    """Decides which falls of depth are disturbances of breathing."""

    def __init__(self) -> None:
        self._before: deque[float] = deque(maxlen=BEFORE_S)
        self._stirs: deque[bool] = deque(maxlen=AWAKE_SPAN_S)
        self._calm_s = 0
        self._stretch: _Stretch | None = None
        self._ends_s = deque([-math.inf], RUN_EVENTS)  # of the latest disturbances

    @property
    def quiet(self) -> bool:
        """Whether the person lies calm enough for events to be sought."""
        return self._calm_s >= SETTLING_S and sum(self._stirs) < AWAKE_SHARE * AWAKE_SPAN_S

    def step(self, second: Second, at_s: float) -> Found | None:
        """Gives a disturbance that has just ended. Pauses are the alarm rules' to report."""
        self._stirs.append(second.stirring)
        self._calm_s = 0 if second.stirring or second.depth is None else self._calm_s + 1
        if second.depth is None or second.stirring:
            self._before.clear()  # the posture may have changed, and the depth with it
            self._stretch = None
            return None
        if self._stretch is None:
            self._begin(second, second.depth, at_s)
        if (stretch := self._stretch) is None:
            return None
        if second.depth >= RECOVERED * stretch.usual and not second.opposed:
            self._stretch = None
            return self._judged(stretch, at_s)
        stretch.seconds.append(second)
        if len(stretch.seconds) > LONGEST_S and not (second.still or second.opposed):
            self._before.clear()
            self._stretch = None
        return None

    def _begin(self, second: Second, depth: float, at_s: float) -> None:
        if self.quiet and len(self._before) >= LEAST_BEFORE_S:
            usual = median(self._before)
            if second.opposed or depth < FALLEN * usual:
                self._stretch = _Stretch(at_s, usual)
                return
        self._before.append(depth)

    def _judged(self, stretch: _Stretch, end_s: float) -> Found | None:
        in_run = self._ends_s[0] > stretch.start_s - RUN_S
        kind = _kind_of(stretch, SHALLOW_IN_RUN if in_run else SHALLOW)
        if kind is None:
            return None
        self._ends_s.append(end_s)
        return None if kind is EventKind.PAUSE else (kind, stretch.start_s, end_s)


def _kind_of(stretch: _Stretch, shallow_share: float) -> EventKind | None:
    seconds = stretch.seconds
    if len(seconds) < LEAST_S:
        return None
    # Opposed efforts can cancel in the waveform, which then looks still.
    if sum(second.still and not second.opposed for second in seconds) >= LEAST_S:
        return EventKind.PAUSE
    if sum(second.opposed for second in seconds) >= OPPOSED_S:
        return EventKind.OBSTRUCTED
    lowest = sorted(second.depth or 0.0 for second in seconds if not second.still)[:LEAST_S]
    shallow = len(lowest) == LEAST_S and fmean(lowest) <= shallow_share * stretch.usual
    return EventKind.SHALLOW if shallow else None
