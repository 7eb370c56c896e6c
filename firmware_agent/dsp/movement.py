"""Tells gross movement from breathing, and notices when hop offsets have gone stale."""

import numpy as np

from firmware_agent.dsp.phase import wrap
from firmware_agent.records import Floats, Ints

STRETCH_S = 0.3  # a turning body keeps a steady speed for about this long
SURE_RATIO = 4.0  # the slopes must explain this many times what noise would
RECENT_S = 5.0
SETTLED_S = 11.0  # one FCC hop cycle
SETTLED_RATIO = 6.0  # breathing about the new level would give less


def speed_rad_per_s(time_s: Floats, channel: Ints, phase_rad: Floats, noise_sd: float) -> float:
    """A tag's RMS speed, or 0 if noise could explain it.

    It comes from the slope within each dwell, so it needs no hop offsets.
    """
    if len(time_s) < 4:
        return 0.0
    hopped = np.diff(channel, prepend=channel[0] - 1) != 0
    since_hop_s = time_s - np.maximum.accumulate(np.where(hopped, time_s, -np.inf))
    stretch = np.cumsum(hopped | (np.diff(since_hop_s // STRETCH_S, prepend=0) != 0)) - 1
    counts = np.bincount(stretch)

    def centred(values: Floats) -> Floats:
        return np.asarray(values - (np.bincount(stretch, values) / counts)[stretch])

    t = centred(since_hop_s)
    path = centred(np.cumsum(wrap(np.diff(phase_rad, prepend=0))))
    leverage = np.bincount(stretch, t * t)
    sloped = leverage > 1e-6
    slopes = int(sloped.sum())
    if slopes < 2:
        return 0.0
    explained = np.sum(np.bincount(stretch, t * path)[sloped] ** 2 / leverage[sloped])
    # A tag that has just grown faint is noisier than its record says.
    spare_reads = len(t) - len(counts) - slopes
    variance = max(noise_sd**2, float(path @ path - explained) / max(spare_reads, 1))
    if explained < SURE_RATIO * slopes * variance:
        return 0.0
    return float(np.sqrt((explained - slopes * variance) / leverage.sum()))


def offsets_stale(time_s: Floats, channel: Ints, corrected: Floats, least_jump: float) -> bool:
    """Whether the corrected values have begun to jump at hops far more than they used to."""
    hops = np.flatnonzero((np.diff(channel) != 0) & (np.diff(time_s) < STRETCH_S))
    jumps = (corrected[hops + 1] - corrected[hops]) ** 2
    count = max(int(np.sum(time_s[hops] > time_s[-1] - RECENT_S)), 2)
    earlier = jumps[:-count]
    if len(earlier) < 3:
        return False
    # Both halves must jump: a sigh, which passes, also bends the offsets.
    recent = min(half.mean() for half in np.array_split(jumps[-count:], 2))
    # Fewer hops need a wider margin to rule out chance.
    return bool(recent > max(least_jump**2, (4 + 20 / count) * earlier.mean()))


def settled_elsewhere(time_s: Floats, corrected: Floats, least_shift: float) -> int:
    """How many reads precede a still spell at a new level; 0 if there is no such spell.

    A tag that has shifted by a centimetre or two has other echoes, and so slightly other offsets.
    """
    first = int(np.searchsorted(time_s, time_s[-1] - SETTLED_S))
    if first == 0:
        return 0
    shift = abs(corrected[first:].mean() - corrected[:first].mean())
    return first if shift > max(least_shift, SETTLED_RATIO * corrected[first:].std()) else 0
