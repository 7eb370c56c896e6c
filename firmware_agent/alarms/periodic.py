"""Tells when events follow each other as the waxing and waning of periodic breathing does."""

import math

CYCLE_S = (15.0, 100.0)  # from an infant's to that of Cheyne-Stokes breathing
LEAST_EVENTS = 3


class Periodic:
    def __init__(self) -> None:
        self._last_start_s = self._counted_until_s = -math.inf
        self._events = 0

    def add(self, start_s: float, end_s: float) -> float:
        """Take an event. Gives the seconds of periodic breathing that it adds."""
        if not CYCLE_S[0] <= start_s - self._last_start_s <= CYCLE_S[1]:
            self._events = 0
            self._counted_until_s = start_s
        self._events = self._events + 1
        self._last_start_s = start_s
        if self._events < LEAST_EVENTS:
            return 0.0
        added_s = end_s - self._counted_until_s
        self._counted_until_s = end_s
        return max(added_s, 0.0)
