"""The buzzer's rhythms.

The two physiological ones keep to the burst timing of IEC 60601-1-8. "Cannot see" uses long
tones, which that standard never does, so that nobody takes it for "not breathing".
"""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate

from firmware_agent.records import Kind


@dataclass(frozen=True)
class Pattern:
    priority: int
    burst_s: tuple[float, ...]  # on, off, on, ..., on
    rest_s: float

    @property
    def length_s(self) -> float:
        return sum(self.burst_s)

    def is_on(self, elapsed_s: float) -> bool:
        into_s = elapsed_s % (self.length_s + self.rest_s)
        return bisect_right(list(accumulate(self.burst_s)), into_s) % 2 == 0


_THREE_AND_TWO = (0.15, 0.1, 0.15, 0.1, 0.15, 0.35, 0.15, 0.1, 0.15)

NOT_BREATHING = Pattern(3, (*_THREE_AND_TWO, 0.6, *_THREE_AND_TWO), rest_s=2.5)
# It outranks a rate limit, since it may be hiding an apnea.
CANNOT_SEE = Pattern(2, (0.9, 0.3, 0.9), rest_s=5.0)
RATE_LIMIT = Pattern(1, (0.2, 0.2, 0.2, 0.2, 0.2), rest_s=8.0)
CHIRP = Pattern(0, (0.08,), rest_s=0.5)

PATTERNS = {
    Kind.APNEA: NOT_BREATHING,
    Kind.NO_SIGNAL: CANNOT_SEE,
    Kind.READER_FAULT: CANNOT_SEE,
    Kind.RATE_LOW: RATE_LIMIT,
    Kind.RATE_HIGH: RATE_LIMIT,
}
