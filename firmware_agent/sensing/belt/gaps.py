"""Fills the bins in which a belt's tag was not read, from its own past and from the other tags."""

import numpy as np

from firmware_agent.records import Floats, Ints, Mask
from firmware_agent.sensing.belt.completion import halrtc
from firmware_agent.sensing.belt.hankel import hankel, signals_of

BIN_HZ = 20  # follows the bounce, and most bins hold a read
# The span holds a breath or two on either side of the longest gap, from which to learn how the
# missing tag follows the others. Short lags suffice for that, and cost little.
ROWS = 4
SPAN_S = 14
RENEWED_S = 7
# It starts far above the noise, since a gap is filled only by what is taken off the tensor.
THRESHOLD_RAD = 2.5
DECAY = 0.68
ROUNDS = 9
LEAST_GAP_S = 0.25  # across less, a straight line is as good


class GapFiller:
    """Decides what a hidden tag did, from the tags that were read."""

    def __init__(self) -> None:
        # What HaLRTC adds to a straight line across each gap.
        self._detail: dict[int, Floats] = {}

    def step(self, tags: Ints, signals: Floats, in_gaps: Mask) -> Floats:
        """Complete the last seconds."""
        detail = np.zeros_like(signals)
        for row, tag in zip(detail, tags.tolist(), strict=True):
            row[:-BIN_HZ] = self._detail.get(tag, row)[BIN_HZ:]
        last = np.s_[:, -SPAN_S * BIN_HZ :]
        newer = np.s_[:, -RENEWED_S * BIN_HZ :]
        if in_gaps[newer].any():
            detail[newer] = _beyond_lines(signals[last], ~in_gaps[last])[newer]
        self._detail = dict(zip(tags.tolist(), detail, strict=True))
        return np.asarray(signals + detail * in_gaps)


def _beyond_lines(lines: Floats, known: Mask) -> Floats:
    centred = lines - np.sum(lines * known, axis=1)[:, None] / (known.sum(axis=1)[:, None] + 1e-9)
    tensor = hankel(centred, ROWS)
    mask = hankel(known, ROWS)
    filled = halrtc(tensor, mask, threshold=THRESHOLD_RAD, iterations=ROUNDS, decay=DECAY)
    return np.asarray(signals_of(filled) - centred)
