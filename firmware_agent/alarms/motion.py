"""Decides whether the car moves."""

import math
from dataclasses import dataclass

# 0.35 mm RMS between 1 and 2.4 Hz: a third of a smooth road, and far above an idling engine.
MOVING_RAD = 0.013
HOLD_S = 5  # the belt must say the same for this long
UNKNOWN_S = 300.0  # a car that has given no sign for this long is taken to be parked


@dataclass(frozen=True)
class CarInputs:
    """What a car's unit knows besides the reads."""

    wired: bool | None = None  # a GPIO line that says whether it moves, and overrules the belt
    # A message from the broker. It can only add to the belt, so it can never hold back a warning.
    told_moving: bool = False
    rested: bool = False  # the driver has just said "new driver, or rested"
    # Both are None without a trusted clock.
    unix_s: float | None = None
    hour: float | None = None


class CarMotion:
    def __init__(self) -> None:
        self.moving = False
        self.moved_at_s = -math.inf
        self._known_at_s = -math.inf
        self._shaking = False
        self._contrary_s = 0

    @property
    def seen_standing(self) -> bool:
        return self._known_at_s > self.moved_at_s

    def step(self, vibration_rad: float | None, inputs: CarInputs, t: int) -> None:
        if vibration_rad is not None:
            contrary = (vibration_rad >= MOVING_RAD) != self._shaking
            self._contrary_s = self._contrary_s + 1 if contrary else 0
            if self._contrary_s >= HOLD_S:
                self._shaking = not self._shaking
                self._contrary_s = 0
        if vibration_rad is not None or inputs.wired is not None:
            self._known_at_s = t
        elif t - self._known_at_s > UNKNOWN_S:
            self._shaking = False
        self.moving = self._shaking or inputs.told_moving if inputs.wired is None else inputs.wired
        if self.moving:
            self.moved_at_s = t
