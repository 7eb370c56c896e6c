"""Keeps one sleeper's breathing out of the other's pause, however badly the two were parted.

Two who breathe in step cannot be parted well. But when one stops, their side of the bed falls
quiet, and what is left of their waveform follows the bedfellow's. Arrays have a row a sleeper.
"""

import numpy as np

from firmware_agent.records import Floats
from firmware_agent.sensing.radio.grid import GRID_HZ, band, moving_sum, smooth

# Two breaths, nearly all ahead, so that a pause is clean from its start.
SPAN_S = 8
BEHIND_S = 1
FALLEN_SHARE = 0.7  # of a side's usual power; the bedfellow alone gives it under half
USUAL_QUANTILE = 0.75  # above a pause of half a minute, and below a sigh
FOLLOWING_SHARE = 0.5  # of a waveform's power, which the bedfellow's must explain
# It may be shallow breathing in step. What this leaves of it proves no life, but counts for a rate.
REMOVED_SHARE = 0.65
BAND_S = (0.15, 2.5)
FADE_S = 0.5


def leaks(waveforms: Floats, side_powers: Floats, mean_side_powers: Floats) -> Floats:
    """What to take out of each waveform. The means reach further back than the window."""
    powers = _local(side_powers)
    usual = np.maximum(mean_side_powers, np.quantile(powers, USUAL_QUANTILE, axis=1))
    level = powers / (usual[:, None] + 1e-9)
    fallen = level < np.minimum(FALLEN_SHARE, level[::-1])

    bandpassed = band(waveforms, *BAND_S)
    own = _local(bandpassed**2)
    shared = _local(bandpassed[0] * bandpassed[1])
    following = shared**2 > FOLLOWING_SHARE * own[0] * own[1]
    ratios = (fallen & following) * shared / (own[::-1] + 1e-9)
    return np.asarray(REMOVED_SHARE * smooth(ratios, FADE_S) * bandpassed[::-1])


def _local(values: Floats) -> Floats:
    samples = SPAN_S * GRID_HZ
    return moving_sum(values, samples, BEHIND_S * GRID_HZ) / samples
