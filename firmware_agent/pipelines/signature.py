"""How one person's breath shows on each trace, learnt from proven breaths only."""

from collections import deque
from collections.abc import Hashable, Sequence
from statistics import median

import numpy as np

from firmware_agent.records import Floats

MEMORY_BREATHS = 61  # about four minutes; their median ignores sighs and shallow spells
MIN_BREATHS = 3
# In least depths: 11 mm. After a spell of deeper breaths, ordinary ones must not look like none.
MAX_SIZE = 16.0


class Signature:
    def __init__(self, keys: Sequence[Hashable], gains: Floats) -> None:
        self._breaths: dict[Hashable, deque[tuple[float, float]]] = {}
        for _ in range(MIN_BREATHS):
            self.learn(keys, gains, np.zeros(len(keys)))

    def learn(self, keys: Sequence[Hashable], depths: Floats, misfits: Floats) -> None:
        """Add one breath: its signed depth on each trace, and the variance left over."""
        for key, depth, misfit in zip(keys, depths.tolist(), misfits.tolist(), strict=True):
            self._breaths.setdefault(key, deque(maxlen=MEMORY_BREATHS)).append((depth, misfit))

    def typical(self, keys: Sequence[Hashable]) -> tuple[Floats, Floats]:
        """The gain and the misfit variance of each trace; zero for one not yet learnt."""
        rows = [self._breaths.get(key, ()) for key in keys]
        medians = [
            tuple(map(median, zip(*row, strict=True))) if len(row) >= MIN_BREATHS else (0.0, 0.0)
            for row in rows
        ]
        gains, misfits = np.array(medians).T
        return gains * MAX_SIZE / max(float(np.abs(gains).max()), MAX_SIZE), misfits

    def forget(self, key: Hashable) -> None:
        self._breaths.pop(key, None)

    def invert(self) -> None:
        for key, row in self._breaths.items():
            self._breaths[key] = deque(((-d, m) for d, m in row), maxlen=MEMORY_BREATHS)
