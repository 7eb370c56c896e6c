"""Tells from the tags' speeds when a gross movement is under way."""

from collections.abc import Sequence

import numpy as np

GROSS_SECONDS = 2  # a jolt within one second is only a disturbance
SLACK_S = 2.0  # once under way, a movement may slacken for this long
SETTLE_S = 0.5  # the tail of a movement is too slow to detect, but would spoil the new offsets
TURN_S = 4.0  # RSSI shows that a turn has begun, but not when it ends


class Stirring:
    def __init__(self, gross_rad_per_s: float) -> None:
        self._gross_rad_per_s = gross_rad_per_s
        self._fast_seconds = 0
        self._until_s = -np.inf

    @property
    def settled_s(self) -> float:
        """Reads up to this time are of no use."""
        return self._until_s + SETTLE_S

    @property
    def in_doubt(self) -> bool:
        """The next second will tell whether the body is moving."""
        return self._fast_seconds > 0

    def step(self, speeds_rad_per_s: Sequence[float], now_s: float) -> bool:
        """Whether someone is moving, as at least half the speeds tell."""
        under_way = now_s <= self._until_s + SLACK_S
        limit = self._gross_rad_per_s / 2 if under_way else self._gross_rad_per_s
        fast = sum(speed > limit for speed in speeds_rad_per_s)
        most = fast and 2 * fast >= len(speeds_rad_per_s)
        self._fast_seconds = self._fast_seconds + 1 if most else 0
        if self._fast_seconds >= (1 if under_way else GROSS_SECONDS):
            self._until_s = max(now_s, self._until_s)
        return now_s <= self._until_s

    def assume_turn(self, now_s: float) -> None:
        self._until_s = now_s + TURN_S
