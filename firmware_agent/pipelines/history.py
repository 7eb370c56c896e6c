"""The last few proven breaths."""

from collections import deque
from statistics import median

import numpy as np

from firmware_agent.dsp.breaths import Swings

REMEMBERED = 9
FULL_DEPTH = 0.5
# In a spell of breaths under this depth, proofs are eased in proportion, down to this share.
SHALLOW_SPELL_DEPTH, SHALLOWEST_LATELY = 0.6, 0.55
WITHDRAW_SHARE = 0.55  # of the depth that a breath had when it was proven


class History:
    def __init__(self) -> None:
        self._breaths: deque[tuple[float, float]] = deque(maxlen=REMEMBERED)  # time, depth

    def add(self, breaths: Swings) -> None:
        self._breaths.extend(zip(breaths.time_s.tolist(), breaths.depth.tolist(), strict=True))

    @property
    def last_peak_s(self) -> float:
        return self._breaths[-1][0] if self._breaths else -np.inf

    @property
    def last_full_s(self) -> float:
        return max((t for t, depth in self._breaths if depth >= FULL_DEPTH), default=-np.inf)

    @property
    def lately(self) -> float:
        """How far to ease proofs, within bounds that false breaths cannot ratchet down."""
        depths = [depth for _, depth in self._breaths] or [1.0]
        usual = max(median(depths), median(depths[-3:]))  # the spell is over once breaths deepen
        return min(max(usual / SHALLOW_SPELL_DEPTH, SHALLOWEST_LATELY), 1.0)

    def withdraw(self, swings: Swings, period_s: float, oldest_s: float) -> tuple[float, ...]:
        """Take back the latest breaths, if they have since faded from the waveform."""
        withdrawn_s = []
        while len(self._breaths) > 1 and self.last_peak_s > oldest_s:
            time_s, depth = self._breaths[-1]
            left = swings.depth[np.abs(swings.time_s - time_s) < 0.4 * period_s].max(initial=0)
            if left >= min(WITHDRAW_SHARE * depth, FULL_DEPTH):
                break
            withdrawn_s.append(self._breaths.pop()[0])
        return tuple(withdrawn_s)
