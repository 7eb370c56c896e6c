"""Tells how long the waveform has been flat, without asking the model.

The alarm rules sound on this alone, so a model that sees breaths in a flat line cannot keep the
unit silent.
"""

from collections import deque
from statistics import median

SPAN_S = 6  # half of the slowest breath
NOISE_RATIO = 1.5  # a swing within this many times the noise is flat
ECHO_NOISE_RATIO = 1.2  # a lone sleeper's echo, whose noise is given with its slow wander included
FAINTEST_SWING = 0.08  # so is one below this RMS: about 0.15 mm from top to bottom
USUAL_SHARE = 0.11  # and one this small beside the person's own
MEMORY_S = 300
BREAK_EXCESS = 3.0  # in limits, summed over seconds: noise only just crosses the limit, and briefly


class Backstop:
    """Stepped once a second."""

    def __init__(self, noise_ratio: float = NOISE_RATIO) -> None:
        self._noise_ratio = noise_ratio
        self._swings: deque[float] = deque(maxlen=MEMORY_S)  # none from a flat stretch
        self._flat_s, self._excess = 0, 0.0

    def moved(self) -> None:
        self._flat_s = 0

    def step(self, swing: float, noise: float) -> int:
        """Take the RMS of the last `SPAN_S`, and of their noise. Gives the seconds of flatness."""
        usual = median(self._swings or [0])
        limit = max(self._noise_ratio * noise, FAINTEST_SWING, USUAL_SHARE * usual)
        flat = swing <= limit
        self._excess = 0.0 if flat else self._excess + swing / limit - 1
        if self._excess >= BREAK_EXCESS:
            self._swings.append(swing)
            self._flat_s = 0
        elif flat or self._flat_s:
            self._flat_s = max(self._flat_s + 1, SPAN_S)
        return self._flat_s
