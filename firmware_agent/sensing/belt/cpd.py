"""Canonical polyadic decomposition by alternating least squares, from a warm start."""

from typing import NamedTuple

import numpy as np

from firmware_agent.records import Floats
from firmware_agent.sensing.belt.hankel import unfolded

RIDGE = 1e-6  # keeps two components from growing to cancel each other


class Factors(NamedTuple):
    """One column to a component. `lag` and `pair` have unit length, so `time` holds the size."""

    lag: Floats
    time: Floats
    pair: Floats


def cold_start(tensor: Floats, rank: int) -> tuple[Floats, Floats]:
    """Lag and pair factors from the leading singular vectors of the unfoldings."""

    def leading(mode: int) -> Floats:
        rows = unfolded(tensor, mode)
        return np.asarray(np.linalg.eigh(rows @ rows.T)[1][:, ::-1])

    # A wave takes two components with one set of pair weights.
    pair = leading(2)
    return leading(0)[:, :rank], pair[:, np.arange(rank) // 2 % len(pair)]


def refine(tensor: Floats, lag: Floats, pair: Floats, sweeps: int) -> Factors:
    """Improve the decomposition of a lag x time x pair tensor.

    The time factor is solved first, as it alone changes when the window slides. Each sweep
    contracts the tensor twice, where a general routine would unfold it three times.
    """
    lags, times, pairs = tensor.shape
    by_pair = tensor.transpose(2, 0, 1).reshape(pairs, lags * times)
    for _ in range(sweeps):
        mixed = (pair.T @ by_pair).reshape(-1, lags, times)
        time = _solve(np.einsum("rlt,lr->tr", mixed, lag), lag, pair)
        lag = _unit(_solve(np.einsum("rlt,tr->lr", mixed, time), time, pair))
        over_time = (by_pair.reshape(-1, times) @ time).reshape(pairs, lags, -1)
        sized = _solve(np.einsum("plr,lr->pr", over_time, lag), lag, time)
        pair = _unit(sized)
    return Factors(lag, time * np.linalg.norm(sized, axis=0), pair)


def _solve(projection: Floats, first: Floats, second: Floats) -> Floats:
    gram = (first.T @ first) * (second.T @ second)
    gram += np.diag(RIDGE * gram.diagonal() + 1e-30)
    return np.asarray(np.linalg.solve(gram, projection.T).T, dtype=float)


def _unit(factor: Floats) -> Floats:
    return np.asarray(factor / np.maximum(np.linalg.norm(factor, axis=0), 1e-30))
