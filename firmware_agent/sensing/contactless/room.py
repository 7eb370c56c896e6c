"""The tags around the beds. Each hears every sleeper, so they are followed together."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.records import Floats, Mask, Reads
from firmware_agent.sensing.breathing.bands import WINDOW_S
from firmware_agent.sensing.contactless.separation import Separator
from firmware_agent.sensing.radio import grid
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.radio.links import Links
from firmware_agent.sensing.radio.movement import SLACK_S, GrossMovement
from firmware_agent.sensing.radio.traces import PHASE, Traces
from firmware_agent.sensing.radio.tracker import BESIDE_BED, Tracker

IN_SIGHT_S = 2
UNIT_RAD = 0.01  # the separation works in about the faintest echo of a breath
WANDER_DENSITY = 0.12  # in those units: slow noise, which the reads' scatter does not show
SETTLING_S = 2  # the offsets need this long after a movement
FIRST_CYCLE_S = 11  # and at the start a visit to every channel
LEAST_ALIKE = 4  # among fewer tags, a breath too often moves most of them one way
# A movement shakes everyone's tags. It proves one life only if their tags shake this much more.
# In 100 simulated turns, the still sleeper's tags shook at most 1.67 times more.
MOVER_RATIO = 1.7


@dataclass(frozen=True)
class View:
    """One second of the room, by sleeper."""

    tags_read: set[str]
    traces: dict[str, Traces] = field(default_factory=dict)
    mover: str | None = None
    moved_s: float = -np.inf  # when anyone last did
    confused: bool = False  # something breathes, and there is no telling who


class Room:
    def __init__(self, subjects: Sequence[Subject]) -> None:
        self._subjects = subjects
        self.shared = len(subjects) > 1
        self.reset()

    def reset(self) -> None:
        window_s = grid.WINDOW_S if self.shared else WINDOW_S
        self._links = Links(self._near_anyone, Tracker(BESIDE_BED, window_s))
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
            self._now_s = now_s
            self._view = self._look(reads, now_s)
        return self._view

    def _near_anyone(self, epc: str) -> bool:
        return any(subject.wears(epc) for subject in self._subjects)

    def _look(self, reads: Reads, now_s: float) -> View:
        if (traces := self._links.step(reads, now_s)) is None:
            return View(set())
        if any(len(side) < len(traces.on_body) for side in self._sides.values()):
            epcs = self._links.epcs
            self._sides = {s.name: np.array(list(map(s.wears, epcs))) for s in self._subjects}
            self._separator = None
        just_read = self._links.read_since(now_s - 1)
        read = {name for name, side in self._sides.items() if just_read[side].any()}
        moving = self._moves(traces.movement, now_s)
        mover = self._mover if moving else None
        if not self.shared:
            return View(read, dict.fromkeys(self._sides, traces), mover)
        if moving and self._separator:
            self._separator.moved(None if mover is None else list(self._sides).index(mover))
        apart = self._apart(traces, now_s)
        return View(read, apart or {}, mover, self._movement.settled_s, confused=apart is None)

    def _moves(self, movement: Floats, now_s: float) -> bool:
        in_sight = self._links.read_since(now_s - IN_SIGHT_S)
        speeds = {
            name: float(movement[side & in_sight].sum()) / max(int(in_sight[side].sum()), 1)
            for name, side in self._sides.items()
        }
        moving = self._movement.step(max(speeds.values()), now_s)
        if self._movement.in_doubt or now_s <= self._movement.settled_s + SLACK_S:
            self._shaken = {name: self._shaken[name] + speed for name, speed in speeds.items()}
        else:
            self._shaken = dict.fromkeys(speeds, 0.0)
            self._mover = None
        if moving:
            self._mover = self._most_shaken() or self._mover
        return moving

    def _apart(self, traces: Traces, now_s: float) -> dict[str, Traces] | None:
        """Each sleeper's waveform since the last movement, with the bedfellow's as a reference."""
        settled = grid.grid_times(now_s) > max(self._movement.settled_s + SETTLING_S, FIRST_CYCLE_S)
        on_body = (traces.sampled & traces.on_body[:, None, None]).reshape(-1, grid.SAMPLES)
        sampled = on_body & settled
        if sampled.any(axis=0).sum() < IN_SIGHT_S * GRID_HZ:
            return {}
        values = traces.values.reshape(sampled.shape) / UNIT_RAD
        values[:, ~settled] = values[:, settled.argmax(), None]
        alike = self._alike()
        values = _without_shared(values, alike)
        samples_per_s = GRID_HZ * np.maximum(sampled[:, settled].mean(axis=1), 0.1)
        noise_density = (traces.noise_sd.ravel() / UNIT_RAD) ** 2 / samples_per_s + WANDER_DENSITY
        if self._separator is None:
            self._separator = Separator(next(iter(self._sides.values())).repeat(2), alike)
        if (pair := self._separator.apart(values, sampled, noise_density)) is None:
            return None
        waveforms = UNIT_RAD * pair.waveforms
        seen = np.logical_or.reduce(sampled)
        noise_sd = UNIT_RAD * np.sqrt(GRID_HZ * pair.noise_density)
        ripples = pair.weights @ _without_shared(traces.ripple.reshape(sampled.shape), alike)
        return {
            name: Traces.of_waveform(
                waveforms[own], waveforms[1 - own], seen, noise_sd[own], ripples[own]
            )
            for own, name in enumerate(self._sides)
            if pair.known[own]
        }

    def _alike(self) -> Mask:
        """A column for each set of traces that share the reader's ripple."""
        groups = (2 * np.array(self._links.antennas)[:, None] + np.arange(2)).ravel()
        alike = groups[:, None] == np.unique(groups)
        return np.asarray(alike[:, alike.sum(axis=0) >= LEAST_ALIKE])

    def _most_shaken(self) -> str | None:
        most, *others = sorted(self._shaken, key=lambda name: -self._shaken[name])
        clear = all(self._shaken[most] > MOVER_RATIO * self._shaken[name] for name in others)
        return most if clear else None


def _without_shared(rows: Floats, alike: Mask) -> Floats:
    """The reader's ripple is in every phase and is learnt slowly, so it can pass for a sleeper."""
    rows = rows.copy()
    for group in alike.T:
        if group[PHASE::2].any():
            rows[group] -= np.median(rows[group] - rows[group].mean(axis=1)[:, None], axis=0)
    return rows
