"""How much of a breath each of the model's marks is. A doubtful one counts in part."""

import numpy as np

from firmware_agent.records import Floats, Ints

# A mark counts from nothing to a whole breath between these heights. So it does between these
# shares of its neighbours' depth, as a ripple between two breaths is none.
DOUBTFUL_MARKS, DOUBTFUL_SHARES = (0.2, 0.5), (0.3, 0.6)
RHYTHM_HEIGHT = 0.25  # gained by a mark that the rhythm needs, and lost by one that breaks it
LEAST_MARKS = 5  # to tell a rhythm
# In the logarithm of a breath's length: half or twice the usual is as odd as any can be.
MOST_ODD, CLEARLY_ODDER = 0.7, 0.5


def counts_of(swing: Floats, at: Ints, heights: Floats) -> Floats:
    """From 0 to 1, for the marks at those samples of a swing that rises on the breath in."""
    counts = np.interp(heights + RHYTHM_HEIGHT * _need(at), DOUBTFUL_MARKS, (0, 1))
    if len(at) < 2:
        return counts
    return np.asarray(counts * np.interp(_depth_shares(swing, at), DOUBTFUL_SHARES, (0, 1)))


def _need(at: Ints) -> Floats:
    """1 where the breaths would be uneven without a mark, and -1 where they are so with it."""
    need = np.zeros(len(at))
    if len(at) >= LEAST_MARKS:
        lengths = np.diff(at)
        lengths = lengths / np.sort(lengths)[len(lengths) // 2]
        apart, joined = (
            np.minimum(np.abs(np.log(each)), MOST_ODD)
            for each in (lengths, lengths[:-1] + lengths[1:])
        )
        need[1:-1] = (joined - (apart[:-1] + apart[1:]) / 2) / CLEARLY_ODDER
    return need.clip(-1, 1)


def _depth_shares(swing: Floats, at: Ints) -> Floats:
    """Each breath's depth, beside that of its shallower neighbour."""
    lows = np.minimum.reduceat(swing, np.append(0, at))
    tops = swing[np.clip(at[:, None] + np.arange(-3, 4), 0, len(swing) - 1)].max(axis=1)
    depths = tops - (lows[:-1] + lows[1:]) / 2
    beside = np.concatenate([depths[1:2], depths, depths[-2:-1]])
    return np.asarray(depths / np.maximum(np.minimum(beside[:-2], beside[2:]), 1e-6))
