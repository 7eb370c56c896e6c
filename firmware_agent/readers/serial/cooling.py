"""Lowers a hot module's power a step at a time, and gives it back once the module stays cool."""

import math

STEP_DB = 2.0
MOST_DB = 6.0
SPELL_S = 60.0  # a module needs this long to cool, so complaints within it are one spell
COOL_S = 600.0


class Cooling:
    def __init__(self) -> None:
        self.backed_off_db = 0.0
        self._lowered_s = self._calm_since_s = -math.inf

    def too_hot(self, now_s: float) -> None:
        self._calm_since_s = now_s
        if now_s - self._lowered_s >= SPELL_S:
            self.backed_off_db = min(self.backed_off_db + STEP_DB, MOST_DB)
            self._lowered_s = now_s

    def warm(self, now_s: float) -> None:
        self._calm_since_s = now_s

    def regains(self, now_s: float) -> bool:
        """Whether a step has just been given back."""
        if not self.backed_off_db or now_s - self._calm_since_s < COOL_S:
            return False
        self.backed_off_db = self.backed_off_db - STEP_DB
        self._calm_since_s = now_s
        return True
