"""The tags around the beds. Each hears every sleeper, so they are followed together."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.dsp.separation import Separator
from firmware_agent.dsp.traces import Trace, Traces
from firmware_agent.pipelines.link import Link, Links
from firmware_agent.pipelines.ripple import ripple_groups, share_ripple
from firmware_agent.pipelines.series import PHASE, RSSI, Series
from firmware_agent.pipelines.stirring import SLACK_S, Stirring
from firmware_agent.pipelines.worn import IN_SIGHT_S
from firmware_agent.records import Reads

# These tags are fixed, so no cloth wanders, and a breath moves them less than a worn one.
ECHO_PHASE = replace(PHASE, least_depth=0.010, wander_density=1e-5)
ECHO_RSSI = replace(RSSI, least_depth=0.08, least_noise=0.15, wander_density=1e-3)
GROSS_SPEED_RAD_PER_S = 0.15  # over a sleeper's tags: a turn gives 0.2 to 0.5, a sigh about 0.03
# A movement shakes everyone's tags. It proves one life only if their tags shake this much more.
# In 100 simulated turns, the still sleeper's tags shook at most 1.67 times more.
MOVER_RATIO = 1.7


@dataclass(frozen=True)
class View:
    """One second of the room, by sleeper."""

    tags_read: set[str]
    traces: dict[str, Traces] = field(default_factory=dict)
    changed: bool = False  # every echo is different from now on
    mover: str | None = None


class Room:
    def __init__(self, subjects: Sequence[Subject]) -> None:
        self._subjects = subjects
        self.shared = len(subjects) > 1
        self.reset()

    def reset(self) -> None:
        self._links = {s.name: Links(s, ECHO_PHASE, ECHO_RSSI) for s in self._subjects}
        self._stirring = Stirring(GROSS_SPEED_RAD_PER_S)
        self._shaken = dict.fromkeys(self._links, 0.0)
        self._mover: str | None = None  # of the movement under way
        self._separator: Separator | None = None
        self._blanks: dict[Hashable, Trace] = {}
        self._now_s = -np.inf
        self._view = View(set())

    def view(self, reads: Reads, now_s: float) -> View:
        """Every sleeper's pipeline asks each second; the first does the work."""
        if now_s != self._now_s:
            self._now_s, self._view = now_s, self._look(reads, now_s)
        return self._view

    def refit_soon(self, now_s: float) -> None:
        for link in self._every_link:
            link.refit_soon(now_s)

    @property
    def _every_link(self) -> list[Link]:
        return [link for links in self._links.values() for link in links]

    def _look(self, reads: Reads, now_s: float) -> View:
        read = {name for name, links in self._links.items() if links.on_body(reads)}
        settled, speeds = reads[reads.time_s > self._stirring.settled_s], {}
        for name, links in self._links.items():
            links.add(links.own(settled), now_s)
            in_sight = links.in_sight(now_s, IN_SIGHT_S)
            speeds[name] = fmean([link.phase.speed_rad_per_s(now_s) for link in in_sight] or [0])
        moving = self._stirring.step([max(speeds.values())], now_s)
        going_on = self._stirring.in_doubt or now_s <= self._stirring.settled_s + SLACK_S
        for name, speed in speeds.items():
            self._shaken[name] = going_on * (self._shaken[name] + speed)
        if not going_on:
            self._mover = None
        if moving:
            self._mover = self._most_shaken() or self._mover
            return self._change(read, self._mover)
        if self._stirring.in_doubt:
            return View(read)
        share_ripple(self._every_link)
        traces = {
            name: [trace for link in links for trace in link.traces(now_s)]
            for name, links in self._links.items()
        }
        stale = [link.stale() for link in self._every_link]
        if 2 * sum(stale) > len(stale):
            return self._change(read, None)
        return View(read, self._apart(traces))

    def _apart(self, sides: dict[str, list[Trace]]) -> dict[str, Traces]:
        if len(sides) == 1 or not all(sides.values()):
            return {name: Traces(own) for name, own in sides.items() if own}
        present = {trace.key: trace for own in sides.values() for trace in own}
        if self._separator is None or present.keys() - self._blanks.keys():
            self._blanks |= {key: trace.blank() for key, trace in present.items()}
            self._separator = self._new_separator()
        # A tag that drops out keeps its row, so that all that is known of the sleepers stays.
        pair = self._separator.apart(Traces(list((self._blanks | present).values())))
        return {name: Traces([own]) for name, own in zip(sides, pair, strict=True) if own}

    def _new_separator(self) -> Separator:
        def rows_of(group: Iterable[Series]) -> list[bool]:
            keys = {series.key for series in group}
            return [key in keys for key in self._blanks]

        first, _ = self._links.values()
        first_side = rows_of(series for link in first for series in (link.phase, link.rssi))
        alike = [rows for rows in map(rows_of, ripple_groups(self._every_link)) if any(rows)]
        return Separator(np.array(first_side), np.array(alike, bool).reshape(-1, len(first_side)).T)

    def _change(self, read: set[str], mover: str | None) -> View:
        if self._separator:
            self._separator.moved(None if mover is None else list(self._links).index(mover))
        for links in self._links.values():
            links.forget()
        return View(read, changed=True, mover=mover)

    def _most_shaken(self) -> str | None:
        most, *others = sorted(self._shaken, key=lambda name: -self._shaken[name])
        clear = all(self._shaken[most] > MOVER_RATIO * self._shaken[name] for name in others)
        return most if clear else None
