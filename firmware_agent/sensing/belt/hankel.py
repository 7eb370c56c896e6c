"""Signals side by side, as a tensor of their Hankel matrices."""

from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from firmware_agent.records import Floats

_T = TypeVar("_T", bound=np.generic)


def hankel(signals: NDArray[_T], rows: int) -> NDArray[_T]:
    """A read-only view in which [i, j, k] is sample i + j of signal k."""
    return sliding_window_view(signals, rows, axis=1).T


def unfolded(tensor: Floats, mode: int) -> Floats:
    """A row for each index of that mode."""
    return tensor.swapaxes(0, mode).reshape(tensor.shape[mode], -1)


def signals_of(tensor: Floats) -> Floats:
    """The signals nearest to a tensor that is only roughly Hankel: its anti-diagonal means."""
    rows, columns, count = tensor.shape
    sums = np.zeros((rows + columns - 1, count))
    for row in range(rows):
        sums[row : row + columns] += tensor[row]
    return np.asarray(sums.T / np.convolve(np.ones(rows), np.ones(columns)))
