"""The one thing that can pause a sound."""

import math

SILENCE_S = 120.0
DEBOUNCE_S = 0.04


class Button:
    """Counts a press once, so a jammed button cannot keep the unit silent."""

    def __init__(self) -> None:
        self._up_at_s = math.inf  # a button that is down from the start was never pressed

    def pressed(self, down: bool, now_s: float) -> bool:
        if not down:
            self._up_at_s = now_s
        elif now_s - self._up_at_s >= DEBOUNCE_S:
            self._up_at_s = math.inf
            return True
        return False
