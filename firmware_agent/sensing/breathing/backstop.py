"""Tells how long the waveform has been flat, without asking the model.

The alarm rules sound on this alone, so a model that sees breaths in a flat line cannot keep the
unit silent. A waveform's size is that of its strongest rhythm. Its whole swing would hold the
noise at every rate, beside which a slow, faint breath is lost.
"""

import math
from collections import deque
from functools import cache
from statistics import median

import numpy as np

from firmware_agent.records import Complexes, Floats
from firmware_agent.sensing.radio.grid import GRID_HZ

SPAN_S = 12  # the slowest breath
RHYTHMS_HZ = np.arange(0.11, 1.2, 0.04)  # slower breaths show in the first; drift would too
# A flat waveform is no larger than these three together, added as independent noises are.
NOISE_RATIO = 0.8  # of the noise at all breathing rates
FAINTEST_SIZE = 0.13  # RMS; about 0.25 mm from top to bottom, as a tag's drift can be
USUAL_SHARE = 0.05  # of the person's own breath, which errors in the hop offsets grow with
MEMORY_S = 300
BREAK_EXCESS = 1.0  # in limits, summed over seconds: noise only just crosses the limit, and briefly


class Backstop:
    """Stepped once a second."""

    def __init__(self) -> None:
        self._sizes: deque[float] = deque(maxlen=MEMORY_S)  # none from a flat stretch
        self._flat_s, self._unmoved_s, self._excess = 0, 0, 0.0

    def moved(self) -> None:
        self._flat_s = self._unmoved_s = 0

    def step(self, waveform: Floats, noise: float) -> int:
        """Gives the seconds of flatness."""
        self._unmoved_s += 1
        size = float(np.abs(_rhythms() @ waveform[-SPAN_S * GRID_HZ :]).max())
        usual = median(self._sizes or [0])
        limit = math.hypot(NOISE_RATIO * noise, FAINTEST_SIZE, USUAL_SHARE * usual)
        flat = size <= limit
        self._excess = 0.0 if flat else self._excess + size / limit - 1
        if self._excess >= BREAK_EXCESS:
            self._sizes.append(size)
            self._flat_s = 0
        elif flat or self._flat_s:
            self._flat_s = max(self._flat_s + 1, min(SPAN_S, self._unmoved_s))
        return self._flat_s


@cache
def _rhythms() -> Complexes:
    """A row for each rhythm, which gives its RMS in a waveform and ignores a straight line."""
    time_s = np.arange(SPAN_S * GRID_HZ) / GRID_HZ
    waves = np.exp(2j * np.pi * np.outer(RHYTHMS_HZ, time_s))
    lines = np.vander(time_s, 2)
    return np.asarray((waves - waves @ lines @ np.linalg.pinv(lines)) * np.sqrt(2) / len(time_s))
