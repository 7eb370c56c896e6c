"""An adaptive line enhancer: the mix, filtered by its own spectrum of the last half minute.

Where single breaths are lost in the noise, their rhythm still shows, and with it where each lies.
"""

from functools import cache

import numpy as np

from firmware_agent.records import Complexes, Floats
from firmware_agent.sensing.radio.grid import GRID_HZ

SPAN = 32 * GRID_HZ
FRESH = 6 * GRID_HZ  # of each window; what is older has settled
SHOWN = slice(-6 * GRID_HZ, -GRID_HZ)  # around the second that is marked
SHOWN_SAMPLES = SHOWN.stop - SHOWN.start
RATES_HZ = np.arange(0.08, 1.25, 1 / 64)
DRIFT_DISCOUNT = RATES_HZ**2 / (RATES_HZ**2 + 0.17**2)
MEMORY_S = 8


class LineEnhancer:
    """Arrays are by scene first."""

    def __init__(self, scenes: int) -> None:
        self._history = np.zeros((scenes, SPAN))
        self._power = np.zeros((scenes, len(RATES_HZ)))

    def step(self, window: Floats) -> tuple[Floats, Floats, Floats]:
        """The filtered samples, the rate of the strongest line, and its share of the power."""
        settled = self._history[:, GRID_HZ : GRID_HZ - FRESH]
        self._history = np.concatenate([settled, window[:, -FRESH:]], axis=1)
        spectrum = (self._history @ _analysis()).view(complex)
        self._power += (DRIFT_DISCOUNT * np.abs(spectrum) ** 2 - self._power) / MEMORY_S
        peak = self._power.max(axis=1, keepdims=True) + 1e-12
        filtered = (spectrum * (self._power / peak)).view(float) @ _synthesis()
        share = peak / (self._power.sum(axis=1, keepdims=True) + 1e-9)
        return filtered, RATES_HZ[self._power.argmax(axis=1)], share


def _waves() -> Complexes:
    return np.exp(-2j * np.pi * np.outer(np.arange(SPAN) / GRID_HZ, RATES_HZ))


@cache
def _analysis() -> Floats:
    taper = np.minimum(np.arange(SPAN) / (SPAN / 3), 1)
    return np.ascontiguousarray(taper[:, None] * _waves()).view(float)


@cache
def _synthesis() -> Floats:
    scale = 4 * (RATES_HZ[1] - RATES_HZ[0]) / GRID_HZ
    return np.ascontiguousarray(scale * _waves()[SHOWN]).view(float).T
