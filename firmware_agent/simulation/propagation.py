"""The radio path between one antenna and one tag."""

import numpy as np
from scipy.signal import lfilter

from firmware_agent.records import Complexes, Floats
from firmware_agent.simulation.spans import Spans, posture_at

LIGHT_M_PER_US = 299.792458
REFLECTIONS = 3
CREEP_HZ = 10
VISITOR_STRENGTH = 0.025  # of the direct path's field: a body a metre or two from the bed


class RadioPath:
    """A direct ray and a few reflections, all drawn anew at each change of posture."""

    def __init__(
        self,
        rng: np.random.Generator,
        turns: Spans,
        seconds: float,
        creep_mm: float,
        least_facing: float,
    ) -> None:
        postures = len(turns) + 1
        self._turns = turns
        self._distance_m = rng.uniform(0.9, 1.6) + rng.uniform(-0.15, 0.15, postures)
        self._gain_db = rng.uniform(-3, 3, postures)
        # How much of the chest's motion lies along each ray.
        self._facing = rng.uniform(least_facing, 1.0, postures)
        shape = (REFLECTIONS, postures)
        self._echo_facing = rng.uniform(-1, 1, shape)
        self._echo_strength = rng.uniform(0.02, 0.14, shape)
        self._echo_extra_m = rng.uniform(0.5, 6, (REFLECTIONS, 1)) + rng.uniform(0, 0.4, shape)
        self._wobble_hz = rng.uniform(0.25, 1.1, 3)
        self._visitor_phase = rng.uniform(0, 2 * np.pi)
        # Cloth creeps: a random walk that forgets its past over half a minute.
        steps_m = rng.normal(0, creep_mm / 1000 / np.sqrt(CREEP_HZ), int(seconds * CREEP_HZ) + 2)
        self._creep_m = lfilter([1], [1, -np.exp(-1 / (30 * CREEP_HZ))], steps_m)

    def round_trip(
        self, time_s: Floats, frequency_mhz: Floats, motion_m: Floats, visitor_m: Floats
    ) -> Complexes:
        """The complex gain out and back. `visitor_m` is NaN while nobody walks about."""
        posture = posture_at(time_s, self._turns)

        def posed(values: Floats) -> Floats:
            return np.asarray(np.interp(posture, np.arange(len(values)), values))

        wobble_m = 0.025 * np.sin(2 * np.pi * np.outer(time_s, self._wobble_hz)).sum(axis=1)
        creep_m = self._creep_m[(time_s * CREEP_HZ).astype(int)]
        distance_m = posed(self._distance_m) + wobble_m * np.abs(np.sin(np.pi * posture)) + creep_m
        k = 2 * np.pi * frequency_mhz / LIGHT_M_PER_US
        field = np.exp(1j * k * motion_m * posed(self._facing))
        for strength, extra_m, facing in zip(
            self._echo_strength, self._echo_extra_m, self._echo_facing, strict=True
        ):
            field += posed(strength) * np.exp(1j * k * (motion_m * posed(facing) - posed(extra_m)))
        visitor_phase = self._visitor_phase - k * np.nan_to_num(visitor_m)
        field += VISITOR_STRENGTH * np.isfinite(visitor_m) * np.exp(1j * visitor_phase)
        one_way = field * np.exp(-1j * k * distance_m)
        return np.asarray(one_way**2 * 10 ** (posed(self._gain_db) / 20))
