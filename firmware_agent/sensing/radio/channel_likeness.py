"""Tells which hop channels lie near each other when the reader gives only their numbers.

Every offset varies smoothly with frequency. So channels that give alike offsets on the other
tags, and in phase, should give alike offsets in this tag's RSSI too.
"""

from collections.abc import Sequence

import numpy as np

from firmware_agent.records import Floats
from firmware_agent.sensing.radio.phase import centred

PHASE_SPAN_RAD = 1.0  # about a third of a turn, as phase is known modulo pi
SPREADS = 2.0  # other marks count as unlike at this many of their own deviations


def channel_likeness(phases_rad: Sequence[Floats], levels_db: Sequence[Floats]) -> Floats:
    """A correlation for each pair of channels, from other series' means on each channel."""
    marks, measured = [], list(levels_db)
    if phases_rad:
        first, *others = phases_rad
        marks = [part(2 * first) / (2 * PHASE_SPAN_RAD) for part in (np.sin, np.cos)]
        # Phase repeats across the band, but its difference between two tags changes only slowly.
        measured += [centred(other - first) for other in others]
    marks += [mark / (SPREADS * mark.std() + 1e-9) for mark in measured]
    distances = sum(np.subtract.outer(mark, mark) ** 2 for mark in marks)
    return np.asarray(np.exp(-0.5 * distances))
