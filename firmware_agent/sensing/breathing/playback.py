"""Tells how long the waveform has only repeated itself with each of the reader's hop cycles.

Errors in the hop offsets do that through a pause, and the model takes them for light breathing.
Real breaths drift against the cycle. Those that are both light and exactly in step cannot be told
from such errors, so they do not count as shown either.
"""

import numpy as np

from firmware_agent.records import Floats, Ints
from firmware_agent.sensing.radio.grid import GRID_HZ, variance

LEAST_VISITS = 3.0  # to each channel; with fewer, much of any waveform repeats by chance
MOST_SWING = 1.1  # RMS, about 2 mm from top to bottom; no larger playback was seen
# What does not repeat stays within this many times the noise, and this share of the whole.
NOISE_RATIO, UNREPEATED_SHARE = 1.5, 0.7
SLACK = 1.2  # on both once it is found, so that noise does not break off the alarm


class Playback:
    """Stepped once a second."""

    def __init__(self) -> None:
        self._seconds = 0

    def step(self, swing: Floats, noise: Floats, channels: Ints | None) -> int:
        """Take a window, with each sample's noise and, if all were seen, its channel."""
        size, repeats = float(variance(swing)) ** 0.5, False
        if channels is not None and size < MOST_SWING:
            limit = min(NOISE_RATIO * float(noise.mean()), UNREPEATED_SHARE * size)
            slack = SLACK if self._seconds else 1
            repeats = _rest(swing, channels[-len(swing) :]) < slack * limit
        self._seconds = max(self._seconds + 1, len(swing) // GRID_HZ) if repeats else 0
        return self._seconds


def _rest(swing: Floats, channels: Ints) -> float:
    """The RMS of what is left beside each channel's mean; infinite if that cannot be told."""
    samples = np.bincount(channels)
    visits = (np.count_nonzero(np.diff(channels)) + 1) / np.count_nonzero(samples)
    if visits < LEAST_VISITS:
        return np.inf
    means = np.bincount(channels, swing) / np.maximum(samples, 1)
    return float(np.std(swing - means[channels]) * np.sqrt(visits / (visits - 1)))
