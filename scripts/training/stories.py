"""What one person does for a few minutes: real breathing, with the troubles of real nights."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

import numpy as np

from firmware_agent.records import Floats
from training import people
from training.chance import HZ, plateau, rise, spread, wobble

KICKING = 0.15  # the share of sleepers whose limbs, or whose bedfellow's, move all night
REST = -0.45  # the chest's level after a breath out, to which shallow breaths return too
TROUBLES = {
    "pause": 8,
    "shallow": 4,
    "shallow_pause": 2,
    "fidget": 4,
    "sigh": 1.5,
    "periodic": 1.5,
    "deep": 1,
    "obstructed": 1,
    "turn": 2,
    "thrash": 0.3,
    "arrest": 2.5,
    "gasping": 0.5,
    "slowing": 0.7,
}

# Mostly those that are hard to tell from a pause.
NEAR_PAUSES = TROUBLES | {
    "pause": 5,
    "shallow": 7,
    "fidget": 7,
    "periodic": 3,
    "thrash": 0.1,
    "arrest": 1,
}
# Mostly stops, which a disturbance in the room may hide.
STOPS = TROUBLES | {"pause": 10, "arrest": 10, "gasping": 1.2, "slowing": 1.2}

Span = tuple[float, float]
Troubles = dict[str, float]


@dataclass(eq=False)
class Story:
    """Motion is in typical breaths, at `HZ`."""

    time_s: Floats
    chest: Floats
    abdomen: Floats
    peaks_s: Floats
    fidgeting: Floats  # how hard; each tag feels it in its own way
    depth: Floats  # of the breaths, beside the usual
    kicks: Floats | float = 0.0
    pauses: list[Span] = field(default_factory=list)
    turns: list[Span] = field(default_factory=list)
    thrashing: list[Span] = field(default_factory=list)  # movement with no breath under it
    jolts_s: list[float] = field(default_factory=list)
    alive: bool = True


def nobody(rng: np.random.Generator, seconds: int) -> Story:
    """Tags on a chair or a box, which someone may handle."""
    time_s = np.arange(seconds * HZ) / HZ
    story = Story(time_s, 0 * time_s, 0 * time_s, np.empty(0), 0 * time_s, 0 * time_s, alive=False)
    story.jolts_s = list(rng.uniform(0, seconds, rng.poisson(seconds / 60)))
    for start_s in (0, *rng.uniform(0, seconds, rng.poisson(seconds / 100))):
        hands = plateau(time_s, start_s, start_s + spread(rng, 1, 25), 1)
        story.fidgeting += (rng.random() < 0.6) * spread(rng, 0.1, 4) * hands
    for start_s in rng.uniform(0, seconds, rng.poisson(seconds / 250)):  # it is put elsewhere
        story.turns.append((start_s, start_s + spread(rng, 1.5, 10)))
    story.turns = [
        turn
        for before, turn in pairwise([(0, 0), *sorted(story.turns)])
        if turn[0] > before[1] + 10
    ]
    return story


class Teller:
    """Lays one trouble after another over a waveform."""

    def __init__(
        self, rng: np.random.Generator, waveform: people.Waveform, seconds: int, faintest: float
    ) -> None:
        """`faintest` is the least share of a typical breath that shallow breathing keeps."""
        self._rng = rng
        self._waveform = waveform
        self._faintest = min(faintest, 0.7)
        self._t = time_s = np.arange(seconds * HZ) / HZ
        self._gain = np.ones(len(time_s))
        self._opposed = np.zeros(len(time_s))
        self._source_s = self._played_s()
        self._may_turn = True
        # Some people, and every ventilator, rest for long between short breaths.
        self._rest = rng.uniform(-0.3, 0.15) if rng.random() < 0.15 else None
        self._story = Story(time_s, time_s, time_s, np.empty(0), np.zeros(len(time_s)), self._gain)

    def tell(self, calm_s: float, may_turn: bool = True, troubles: Troubles = TROUBLES) -> Story:
        """`calm_s` is the usual time between troubles."""
        rng = self._rng
        story = self._story
        self._may_turn = may_turn
        weights = np.array([w * (may_turn or k != "turn") for k, w in troubles.items()])
        at_s = spread(rng, 25, min(170, 0.55 * self._t[-1]))
        while troubles and at_s < self._t[-1] - 15:
            trouble = getattr(self, f"_{rng.choice(list(troubles), p=weights / weights.sum())}")
            at_s = trouble(at_s) + rng.uniform(0.2, 1.8) * calm_s
        story.abdomen = (self._height() - REST) * self._gain
        story.chest = story.abdomen * (1 - self._opposed)
        peaks_s = self._waveform.peaks_s
        peaks_s = peaks_s[(peaks_s > self._source_s[0]) & (peaks_s < self._source_s[-1])]
        story.peaks_s = np.interp(peaks_s, self._source_s, self._t)
        if rng.random() < KICKING:
            self._kick()
        return story

    def at_rate(self, bpm: float) -> Self:
        self._source_s = self._played_s(bpm)
        return self

    def ventilated(self, period_s: float) -> Self:
        """Short, even breaths with long rests between them."""
        rng = self._rng
        time_s = np.arange((self._t[-1] + 3 * period_s) * people.HZ) / people.HZ
        peaks_s = np.arange(rng.uniform(0, period_s), time_s[-1], period_s)
        width_s = min(rng.uniform(0.7, 2.6), 0.55 * period_s)
        edge_s = max(rng.uniform(0.3, 1) * width_s, 0.3)
        from_peak_s = (time_s - peaks_s[0] + period_s / 2) % period_s - period_s / 2
        height = REST + plateau(from_peak_s, -width_s / 2, width_s / 2, edge_s)
        self._waveform = people.Waveform(height, peaks_s)
        self._source_s = self._t
        self._rest = None
        return self

    def _played_s(self, bpm: float | None = None) -> Floats:
        """Where in the waveform each moment comes from: at its own pace, or a new one."""
        rng = self._rng
        peaks_s = self._waveform.peaks_s
        own_bpm = 60 / np.median(np.diff(peaks_s))
        bpm = bpm or rng.choice(
            [own_bpm * spread(rng, 0.7, 1.15), spread(rng, 5.5, 12), spread(rng, 24, 66)],
            p=[0.72, 0.1, 0.18],
        )
        pace = np.exp(rng.choice([0, 0.08, 0.25]) * wobble(rng, len(self._t), 0.001, 0.008))
        played_s = np.cumsum(np.clip(bpm * pace, 5, 68) / own_bpm) / HZ
        while peaks_s[-1] - peaks_s[0] < played_s[-1] + 1:
            self._waveform = _twice(self._waveform)
            peaks_s = self._waveform.peaks_s
        return np.asarray(played_s + rng.uniform(peaks_s[0], peaks_s[-1] - played_s[-1]))

    def _height(self) -> Floats:
        height = self._waveform.height
        height = np.interp(self._source_s * people.HZ, np.arange(len(height)), height)
        if self._rest is None:
            return np.asarray(height)
        above = np.logaddexp(0, 10 * (height - self._rest)) / 10
        return np.asarray(REST + above / (0.55 - self._rest))

    def _hold(self, near_s: float, length_s: float) -> float:
        """Stop, nearly always at the end of a breath out. Gives the time of the stop."""
        first = min(int(near_s * HZ), len(self._t) - 1)
        ahead = self._height()[first : first + 5 * HZ]
        at = first + int(ahead.argmin() if self._rng.random() < 0.88 else ahead.argmax())
        held = np.full(int(length_s * HZ), self._source_s[at])
        source_s = np.concatenate([self._source_s[:at], held, self._source_s[at:]])
        self._source_s = source_s[: len(self._t)]
        self._story.pauses.append((at / HZ, at / HZ + length_s))
        return at / HZ

    def _scale(self, start_s: float, end_s: float, factor: float, edge_s: float) -> None:
        self._gain *= 1 + (factor - 1) * plateau(self._t, start_s, end_s, edge_s)

    def _low(self) -> float:
        return spread(self._rng, self._faintest, max(0.55, self._faintest))

    def _pause(self, at_s: float, length_s: float | None = None) -> float:
        rng = self._rng
        length_s = length_s or rng.uniform(8, 55)
        start_s = self._hold(at_s, length_s)
        self._story.jolts_s += list(start_s + rng.uniform(2, length_s, rng.poisson(length_s / 100)))
        return start_s + length_s

    def _arrest(self, at_s: float) -> float:
        if self._rng.random() < 0.15 and self._may_turn:
            self._story.turns.append((at_s, at_s := at_s + self._rng.uniform(3, 10)))
            at_s -= 2
        return self._pause(at_s, spread(self._rng, 60, 400))

    def _gasping(self, at_s: float) -> float:
        """Lone breaths, short and deep, in a long stop."""
        for _ in range(self._rng.integers(3, 9)):
            at_s = self._hold(at_s, length_s := self._rng.uniform(12, 32)) + length_s
            hurried_s = self._t + 1.5 * np.clip(self._t - at_s, 0, 1.2)
            self._source_s = np.interp(hurried_s, self._t, self._source_s)
            self._scale(at_s - 1, at_s + 4, self._rng.uniform(0.8, 2), 1)
            at_s += 0.8
        return at_s

    def _slowing(self, at_s: float) -> float:
        """Whole breaths with long rests between them, as in an overdose."""
        rest_s = self._rng.uniform(5, 17)
        for _ in range(self._rng.integers(4, 12)):
            length_s = rest_s * self._rng.uniform(0.85, 1.15)
            at_s = self._hold(at_s, length_s) + length_s + 1.5
        return at_s

    def _kick(self) -> None:
        rng = self._rng
        size = spread(self._rng, 0.1, 0.6)
        for at_s in np.cumsum(rng.uniform(15, 45, len(self._t) // HZ // 30)):
            self._story.kicks += size * plateau(self._t, at_s, at_s + rng.uniform(0.8, 3.5), 0.5)

    def _shallow(self, at_s: float) -> float:
        end_s = at_s + spread(self._rng, 15, 110)
        self._scale(at_s, end_s, self._low(), spread(self._rng, 1, 8))
        self._scale(end_s + 1, end_s + 12, self._rng.uniform(1, 1.8), 3)
        return end_s

    def _shallow_pause(self, at_s: float) -> float:
        end_s = self._pause(at_s + self._rng.uniform(10, 50)) + self._rng.uniform(0, 30)
        self._scale(at_s, end_s, self._low() ** 0.6, spread(self._rng, 3, 25))
        return end_s

    def _fidget(self, at_s: float) -> float:
        rng = self._rng
        end_s = at_s
        for _ in range(rng.integers(1, 4)):
            end_s = at_s + rng.uniform(2, 10)
            self._story.fidgeting += spread(rng, 0.35, 2) * plateau(self._t, at_s, end_s, 1)
            at_s = end_s + rng.uniform(1, 10)
        return self._aftermath(end_s, 0.55)

    def _turn(self, at_s: float) -> float:
        self._story.turns.append((at_s, end_s := at_s + self._rng.uniform(3, 10)))
        return self._aftermath(end_s, 0.2)

    def _aftermath(self, end_s: float, shallow_share: float) -> float:
        chance = self._rng.random()
        if chance < shallow_share:
            return self._shallow(end_s)
        return self._pause(end_s + spread(self._rng, 0.6, 30)) if chance > 0.65 else end_s

    def _sigh(self, at_s: float) -> float:
        start_s = self._hold(at_s, length_s := self._rng.uniform(3, 10))
        self._scale(start_s - 4.5, start_s - 0.5, self._rng.uniform(1.8, 3.2), 1)
        return start_s + length_s

    def _periodic(self, at_s: float) -> float:
        cycle_s = self._rng.uniform(30, 65)
        low = self._low() ** 1.1
        end_s = at_s + cycle_s * self._rng.integers(1, 4)
        swell = np.cos(np.pi * (self._t - at_s) / cycle_s) ** self._rng.choice([2, 4, 6])
        envelope = max(low, self._faintest) + self._rng.uniform(0.7, 1.4) * swell
        self._gain *= 1 + (envelope - 1) * plateau(self._t, at_s, end_s, 3)
        return float(end_s)

    def _deep(self, at_s: float) -> float:
        end_s = at_s + spread(self._rng, 10, 100)
        self._scale(at_s, end_s, self._rng.uniform(1.5, 3), 4)
        return end_s

    def _obstructed(self, at_s: float) -> float:
        end_s = at_s + self._rng.uniform(12, 45)
        self._scale(at_s, end_s, self._low() ** 0.6, 3)
        self._opposed += self._rng.uniform(1.4, 2.2) * plateau(self._t, at_s, end_s, 3)
        return end_s

    def _thrash(self, at_s: float) -> float:
        start_s = self._hold(at_s, length_s := spread(self._rng, 15, 80))
        self._story.thrashing.append((start_s, end_s := start_s + length_s))
        self._story.fidgeting += spread(self._rng, 1.2, 4) * plateau(self._t, start_s, end_s, 1)
        return end_s


def _twice(waveform: people.Waveform) -> people.Waveform:
    """Joined from its last peak to its first, for a recording shorter than the story."""
    height = waveform.height
    peaks_s = waveform.peaks_s
    first, last = np.round(peaks_s[[0, -1]] * people.HZ).astype(int)
    fade = 1 - rise(np.arange(len(height) - first) / people.HZ, 0, 6)
    again = height[first:] + (height[last] - height[first]) * fade
    later_s = peaks_s[1:] + (last - first) / people.HZ
    return people.Waveform(np.concatenate([height[:last], again]), np.append(peaks_s, later_s))
