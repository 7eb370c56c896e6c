"""The buzzer's rhythms.

The two physiological ones keep to the burst timing of IEC 60601-1-8. "Cannot see" uses long
tones, which that standard never does, so that nobody takes it for "not breathing".
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate


@dataclass(frozen=True)
class Pattern:
    priority: int
    burst_s: tuple[float, ...]  # on, off, on, ..., on
    rest_s: float  # infinite for a sound that is made once

    @property
    def length_s(self) -> float:
        return sum(self.burst_s)

    def is_on(self, elapsed_s: float) -> bool:
        into_s = elapsed_s % (self.length_s + self.rest_s)
        return bisect_right(list(accumulate(self.burst_s)), into_s) % 2 == 0

    def steady_s(self, elapsed_s: float) -> float:
        """How long it is from then until the buzzer next goes on or off."""
        into_s = elapsed_s % (self.length_s + self.rest_s)
        edges_s = accumulate((*self.burst_s, self.rest_s))
        return next((edge_s - into_s for edge_s in edges_s if edge_s > into_s), 0.0)


_THREE_AND_TWO = (0.15, 0.1, 0.15, 0.1, 0.15, 0.35, 0.15, 0.1, 0.15)

NOT_BREATHING = Pattern(8, (*_THREE_AND_TWO, 0.6, *_THREE_AND_TWO), rest_s=2.5)
DROWSY_ALARM = Pattern(7, (*(0.1, 0.07) * 11, 0.1), rest_s=1.0)
DROWSY_WARNING = Pattern(6, (0.2, 0.15, 0.2, 0.15, 0.2), rest_s=10.0)
# It outranks a rate limit, since it may be hiding an apnea.
CANNOT_SEE = Pattern(5, (0.9, 0.3, 0.9), rest_s=5.0)
DROWSY_CHIRP = Pattern(4, (0.08, 0.1, 0.08), rest_s=30.0)
RATE_LIMIT = Pattern(3, (0.2, 0.2, 0.2, 0.2, 0.2), rest_s=8.0)
# A driver is awake to hear it, and must not be distracted.
QUIET_CUE = Pattern(2, (0.4,), rest_s=60.0)
PARKED_CUE = Pattern(1, (0.4,), rest_s=math.inf)
BREAK_DUE = Pattern(1, (0.06, 0.5, 0.06, 0.5, 0.06), rest_s=900.0)
NOT_SET_UP = Pattern(1, (0.08, 0.15, 0.08, 0.15, 0.5), rest_s=60.0)
GOING_ON_STANDBY = Pattern(0, (0.5, 0.15, 0.25, 0.15, 0.08), rest_s=math.inf)
CHIRP = Pattern(0, (0.08,), rest_s=math.inf)
# Made once, when a car's unit starts to do so.
JUDGING_SOUNDS = {
    "learning": CHIRP,
    "judging": Pattern(0, (0.08, 0.1, 0.3), rest_s=math.inf),
    "cannot_judge": Pattern(0, (0.4,), rest_s=math.inf),
}

# By kind of alarm, and then by level. The sounder must not import `records`, so the kinds are text.
_BLIND = {None: CANNOT_SEE, 1: PARKED_CUE, 2: QUIET_CUE}
SOUNDS: dict[str, dict[int | None, Pattern]] = {
    "apnea": {None: NOT_BREATHING},
    "drowsiness": {1: DROWSY_CHIRP, 2: DROWSY_WARNING, 3: DROWSY_ALARM},
    "no_signal": _BLIND,
    "reader_fault": _BLIND,
    "break_due": {None: BREAK_DUE},
    "rate_low": {None: RATE_LIMIT},
    "rate_high": {None: RATE_LIMIT},
}
