"""Lets a filter's state grow as links and channels appear."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

_Array = TypeVar("_Array", bound=NDArray[Any])


def padded(array: _Array, *shape: int, fill: float = 0) -> _Array:
    """The array with its first axes lengthened to `shape`."""
    if array.shape[: len(shape)] == shape:
        return array
    larger = np.full(shape + array.shape[len(shape) :], fill, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger  # type: ignore[return-value]
