"""Phase modulo pi, which hides both the readers' pi flips and their wrapping at 2 pi."""

import numpy as np

from firmware_agent.records import Floats, Ints
from firmware_agent.sensing.radio.grid import moving_sum

GUIDE_READS = 5  # enough to outvote one wild read


def wrap(phase_rad: Floats) -> Floats:
    """The same phase between -pi/2 and pi/2."""
    return phase_rad - np.pi * np.rint(phase_rad / np.pi)


def centred(phase_rad: Floats) -> Floats:
    """Less their circular mean."""
    return wrap(phase_rad - np.angle(np.exp(2j * phase_rad).sum()) / 2)


def unwrap(phase_rad: Floats) -> Floats:
    """A continuous curve. It follows a local mean, so one bad read leaves no step of pi."""
    doubled = 2 * phase_rad
    sine, cosine = moving_sum(np.array([np.sin(doubled), np.cos(doubled)]), GUIDE_READS)
    guide = np.arctan2(sine, cosine) / 2
    guide[1:] = guide[0] + np.cumsum(wrap(np.diff(guide)))
    return np.asarray(guide + wrap(phase_rad - guide))


def channel_means(channel: Ints, phase_rad: Floats) -> Floats:
    """The circular mean on each channel, for channels numbered from 0."""
    doubled = 2 * phase_rad
    sine = np.bincount(channel, np.sin(doubled))
    cosine = np.bincount(channel, np.cos(doubled))
    return np.asarray(np.arctan2(sine, cosine) / 2)
