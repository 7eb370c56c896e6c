"""The one thing that can pause a sound."""

import math

SILENCE_S = 120.0
DEBOUNCE_S = 0.03
HOLD_S = 3.0


class Button:
    """Counts a press once, so a jammed button cannot keep the unit silent."""

    def __init__(self, needed_s: float = DEBOUNCE_S) -> None:
        self._needed_s = needed_s
        self._released = False  # a button that is down from the start was never pressed
        self._down_since_s = math.inf

    def pressed(self, down: bool, now_s: float) -> bool:
        if not down:
            self._released = True
            self._down_since_s = math.inf
            return False
        self._down_since_s = min(self._down_since_s, now_s)
        counts = self._released and now_s - self._down_since_s >= self._needed_s
        if counts:
            self._released = False
        return counts
