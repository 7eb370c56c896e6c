"""Gives back the motion that the tags' hop offsets took for their own.

Motion that keeps step with the hop cycle looks like a ripple of the offsets over frequency. But a
true ripple is the reader's, and alike on all tags. So where the tags' ripples differ, it is motion.
"""

import numpy as np

from firmware_agent.records import Floats, Ints
from firmware_agent.sensing.belt.gaps import BIN_HZ
from firmware_agent.sensing.radio import grid
from firmware_agent.sensing.radio.hints import LEAST_CHANNELS
from firmware_agent.sensing.radio.offset_priors import ripples

EDGE_S, SLOW_S = 0.1, 0.25  # smoothings: of the steps at hops, and down to breathing rates
# Tags with ripples of their own would give noise, which has the first share of its power at
# breathing rates. Motion has the second, or more.
SLOW_SHARES = (0.23, 0.32)


class AbsorbedMotion:
    """Sought anew only when the offsets have changed."""

    def __init__(self) -> None:
        self._offsets: Floats = np.zeros((0, 0))
        self._by_channel: Floats = np.zeros((0, 0))

    def step(self, offsets: Floats, frequencies_mhz: Floats, channel: Ints) -> Floats:
        """For each tag and bin, from the tags' offsets on each channel and each bin's channel."""
        if not np.array_equal(offsets, self._offsets, equal_nan=True):
            self._offsets, self._by_channel = offsets, _absorbed(offsets, frequencies_mhz, channel)
        return grid.smooth(self._by_channel[:, channel], EDGE_S, BIN_HZ)


def _absorbed(offsets: Floats, frequencies_mhz: Floats, channel: Ints) -> Floats:
    known = np.isfinite(offsets).all(axis=0) & np.isfinite(frequencies_mhz)
    own = np.zeros(offsets.shape)
    if known.sum() >= LEAST_CHANNELS:
        own[:, known] = ripples(offsets[:, known], frequencies_mhz[known], circular=True)
    own -= own.mean(axis=0)
    steps = own[:, channel]
    slow_share = np.sum(grid.smooth(steps, SLOW_S, BIN_HZ) ** 2) / (np.sum(steps**2) + 1e-12)
    return float(np.interp(slow_share, SLOW_SHARES, (0, 1))) * own
