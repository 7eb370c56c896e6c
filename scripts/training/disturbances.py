"""What else moves in a bedroom. Sizes reach beyond those that are expected in one."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from firmware_agent.records import Floats
from training.chance import HZ, plateau, rise, spread, wobble

Echo: TypeAlias = tuple[Floats, Floats]  # its strength beside the direct path, and its path in m


class Disturbances:
    def __init__(
        self, rng: np.random.Generator, time_s: Floats, other_breath: Callable[[], Floats]
    ) -> None:
        """`other_breath` gives someone else's breathing, in typical breaths."""
        self._rng = rng
        self._t = time_s
        self._other_breath = other_breath

    def echoes(self, chance: float, strongest: float) -> list[Echo]:
        """Of things that touch no tag. `chance` is that of each kind."""
        rng = self._rng
        paths = [self._visitor, self._visitor, self._fan, self._curtain, self._blades, self._passer]
        return [
            (spread(rng, strongest / 7, strongest) * self._presence(), path())
            for path in paths
            if rng.random() < chance
        ]

    def bedfellow_echo(self, chance: float) -> list[Echo]:
        rng = self._rng
        if rng.random() > chance:
            return []
        strength = np.full(len(self._t), spread(rng, 0.02, 0.15))
        return [(strength, rng.uniform(0.006, 0.018) * self._other_breath())]

    def mattress(self, chance: float) -> Floats:
        """Motion of the whole sleeper, in their typical breaths, that is not their own."""
        rng = self._rng
        motion = np.zeros(len(self._t))
        if rng.random() < 1.5 * chance:
            motion += spread(rng, 0.04, 0.15) * self._other_breath()
        if rng.random() < 0.4 * chance:  # a machine shakes the floor, or a cradle rocks
            shake = np.sin(2 * np.pi * spread(rng, 0.9, 4.5) * self._t + self._wobble(0.01, 0.1))
            motion += spread(rng, 0.02, 0.12) * shake * self._presence()
        if rng.random() < 0.3 * chance:  # an air mattress fills and empties
            swell = np.sin(2 * np.pi * self._t / spread(rng, 15, 200))
            motion += spread(rng, 0.05, 0.3) * np.tanh(spread(rng, 1, 4) * swell)
        return motion

    def draught_m(self, chance: float) -> Callable[[], Floats]:
        """Gives each tag's own flutter."""
        rng = self._rng
        size_m = spread(rng, 0.08e-3, 0.6e-3) if rng.random() < chance else 0.0
        low_hz = spread(rng, 0.08, 0.5)
        gusts = self._presence()
        high_hz = low_hz * spread(rng, 2, 8)
        shared = rng.random()
        common = shared * self._wobble(low_hz, high_hz)
        return lambda: size_m * gusts * (common + (1 - shared) * self._wobble(low_hz, high_hz))

    def pulse(self, stops_s: list[tuple[float, float]]) -> Floats:
        """From top to bottom it is about 1. In a long stop it may slow, as in asphyxia."""
        rng = self._rng
        hz = spread(rng, 0.8, 1.5) if rng.random() < 0.9 else rng.uniform(1.8, 2.8)
        pace = np.ones(len(self._t))
        for start_s, end_s in stops_s:
            slowed = rise(self._t, start_s + 5, rng.uniform(30, 90)) * (self._t < end_s)
            pace -= rng.choice([0, rng.uniform(0, 0.55)]) * slowed
        angle = 2 * np.pi * hz * np.cumsum(pace.clip(0.4)) / HZ
        angle += rng.uniform(0, 1.5) * self._wobble(0.02, 0.1)
        return np.asarray(0.5 * np.sin(angle) + rng.uniform(0, 0.2) * np.sin(2 * angle))

    def _presence(self) -> Floats:
        """All along, or for a while."""
        if self._rng.random() < 0.6:
            return np.ones(len(self._t))
        start_s = self._rng.uniform(-0.3, 0.7) * self._t[-1]
        return plateau(self._t, start_s, start_s + self._rng.uniform(0.2, 1.2) * self._t[-1], 3)

    def _visitor(self) -> Floats:
        rng = self._rng
        return spread(rng, 0.08, 0.6) * self._wobble(0.05, spread(rng, 0.1, 0.5))

    def _passer(self) -> Floats:
        """Someone who comes by again and again."""
        rng = self._rng
        angle = 2 * np.pi * self._t / spread(rng, 6, 30) + self._wobble(0.005, 0.05)
        return np.asarray(spread(rng, 0.2, 2) * np.maximum(np.sin(angle), rng.uniform(-1, 0.6)))

    def _fan(self) -> Floats:
        """Its head sweeps, evenly or with a turn at each end."""
        rng = self._rng
        sweep = np.sin(2 * np.pi * self._t / spread(rng, 4, 22) + rng.uniform(0, 7))
        if rng.random() < 0.3:
            sweep = np.arcsin(0.98 * sweep)
        return np.asarray(spread(rng, 0.03, 0.35) * sweep)

    def _curtain(self) -> Floats:
        rng = self._rng
        low_hz = spread(rng, 0.08, 0.35)
        return spread(rng, 0.012, 0.1) * self._wobble(low_hz, low_hz * spread(rng, 1.2, 4))

    def _blades(self) -> Floats:
        """Or a mobile over a cot, or a pendulum."""
        rng = self._rng
        return np.asarray(
            spread(rng, 0.02, 0.1) * np.sin(2 * np.pi * spread(rng, 0.3, 9) * self._t)
        )

    def _wobble(self, low_hz: float, high_hz: float) -> Floats:
        return wobble(self._rng, len(self._t), low_hz, high_hz)
