"""The tags around the beds. Each hears every sleeper, so they are followed together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.records import Mask, Reads
from firmware_agent.sensing.contactless.separation import Separator
from firmware_agent.sensing.radio.hints import LEAST_TAGS
from firmware_agent.sensing.radio.links import Links
from firmware_agent.sensing.radio.movement import SLACK_S, GrossMovement
from firmware_agent.sensing.radio.quantities import PHASE, RSSI
from firmware_agent.sensing.radio.traces import Traces

# These tags are fixed, so no cloth wanders, and a breath moves them less than a worn one.
ECHO_QUANTITIES = replace(PHASE, unit=0.010), replace(RSSI, unit=0.08, least_noise=0.15)
WANDER_DENSITY = 0.12  # slow noise, which the reads' scatter does not show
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
        self._links = Links(self._near_anyone, ECHO_QUANTITIES, fixed_tags=True)
        self._sides: dict[str, Mask] = {s.name: np.zeros(0, bool) for s in self._subjects}
        self._movement = GrossMovement()
        self._shaken = dict.fromkeys(self._sides, 0.0)
        self._mover: str | None = None  # of the movement under way
        self._separator: Separator | None = None
        self._now_s = -np.inf
        self._view = View(set())

    def view(self, reads: Reads, now_s: float) -> View:
        """Every sleeper's pipeline asks each second; the first does the work."""
        if now_s != self._now_s:
            self._now_s, self._view = now_s, self._look(reads, now_s)
        return self._view

    def refit_soon(self) -> None:
        """Old offsets can play breaths back, and one echo alone is too faint to show that."""
        self._links.refit_soon()

    def _near_anyone(self, epc: str) -> bool:
        return any(subject.wears(epc) for subject in self._subjects)

    def _look(self, reads: Reads, now_s: float) -> View:
        links, known = self._links, len(self._links.on_body)
        links.add(reads, now_s, self._movement.settled_s)
        if len(links.on_body) > known:
            self._sides = {
                s.name: np.array([s.wears(epc) for epc, _ in links.names]) for s in self._subjects
            }
            self._separator = None
        just_read, in_sight = links.in_sight(now_s, 1), links.in_sight(now_s)
        read = {name for name, side in self._sides.items() if just_read[side].any()}
        if self._moves(in_sight, now_s):
            return self._change(read, self._mover)
        if 2 * links.stale().sum() > len(in_sight):
            return self._change(read, None)
        return View(read, self._apart(links.traces()))

    def _moves(self, in_sight: Mask, now_s: float) -> bool:
        every = self._links.speeds_rad_per_s() / GROSS_SPEED_RAD_PER_S
        speeds = {
            name: float(every[side & in_sight].sum()) / max(int(in_sight[side].sum()), 1)
            for name, side in self._sides.items()
        }
        moving = self._movement.step(max(speeds.values()), now_s)
        going_on = self._movement.in_doubt or now_s <= self._movement.settled_s + SLACK_S
        for name, speed in speeds.items():
            self._shaken[name] = going_on * (self._shaken[name] + speed)
        if not going_on:
            self._mover = None
        if moving:
            self._mover = self._most_shaken() or self._mover
        return moving

    def _apart(self, traces: Traces) -> dict[str, Traces]:
        traces = replace(traces, density=traces.density + WANDER_DENSITY)
        rows = {name: side.repeat(len(ECHO_QUANTITIES)) for name, side in self._sides.items()}
        heard = [name for name, own in rows.items() if traces.sampled[own].any()]
        if len(heard) < 2:
            return {name: replace(traces, on_body=rows[name]) for name in heard}
        self._separator = self._separator or Separator(rows[heard[0]], self._alike(traces))
        pair = self._separator.apart(traces)
        return {name: own for name, own in zip(heard, pair, strict=True) if own}

    def _alike(self, traces: Traces) -> Mask:
        """A column for each set of traces that share the reader's ripple."""
        antennas = np.repeat([antenna for _, antenna in self._links.names], len(ECHO_QUANTITIES))
        groups = 2 * antennas + traces.is_level
        alike = groups[:, None] == np.unique(groups)
        return np.asarray(alike[:, alike.sum(axis=0) >= LEAST_TAGS])

    def _change(self, read: set[str], mover: str | None) -> View:
        if self._separator:
            self._separator.moved(None if mover is None else list(self._sides).index(mover))
        self._links.forget_all()
        return View(read, changed=True, mover=mover)

    def _most_shaken(self) -> str | None:
        most, *others = sorted(self._shaken, key=lambda name: -self._shaken[name])
        clear = all(self._shaken[most] > MOVER_RATIO * self._shaken[name] for name in others)
        return most if clear else None
