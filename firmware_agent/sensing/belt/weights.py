"""Finds how to mix a belt's tags so that the breath stays and the car's motion goes."""

import numpy as np

from firmware_agent.records import Floats, Ints
from firmware_agent.sensing.belt import cpd, vibration
from firmware_agent.sensing.belt.gaps import BIN_HZ
from firmware_agent.sensing.belt.hankel import hankel
from firmware_agent.sensing.belt.min_variance import MinVariance
from firmware_agent.sensing.radio import grid

# The lags hold one breath at 6/min.
CPD_HZ = 5
SPAN_S = 30
LAGS_S = 10
RANK = 4
SWEEPS = 3
TREND_S = 1.6  # smoothing that keeps a lean or a turn of the wheel, and little of a breath
MEMORY_S = 20.0  # longer than a turn of the wheel, shorter than a change of seat
YOUNG_MEMORY_S = 3.0  # while the window fills, each estimate is much better than the last
EVERY_S = 3  # once it is full, the weights change only slowly
CALM_S = 1.0
CALM_RATIO = 1.0
CALM_POWER = 2


class TagWeights:
    """Decides how much each tag counts in the mix."""

    def __init__(self, pairs: bool, decompose: bool, min_variance: bool) -> None:
        self._pairs = pairs
        self._decompose = decompose
        self._cancels = min_variance
        self._min_variance = MinVariance(CPD_HZ)
        self._factors: cpd.Factors | None = None
        self._weights: dict[int, float] = {}
        self._latest: Floats = np.zeros(0)
        self._waited_s = 0

    def step(self, tags: Ints, signals: Floats) -> Floats:
        """One weight for each tag, of unit length in all."""
        self._waited_s += 1
        young = signals.shape[1] < SPAN_S * BIN_HZ
        if other_tags := tags.tolist() != list(self._weights):
            self._min_variance = MinVariance(CPD_HZ)
            self._factors = None
        if young or other_tags or self._waited_s >= EVERY_S:
            share = 1 / YOUNG_MEMORY_S if young else self._waited_s / MEMORY_S
            self._latest = self._renewed(tags, signals, share)
            self._waited_s = 0
        return self._latest

    def _renewed(self, tags: Ints, signals: Floats, share: float) -> Floats:
        pairs = np.eye(len(tags))
        if self._pairs:
            pairs = vibration.pair_matrix(len(tags)) / vibration.vibration_gains(signals, BIN_HZ)
        step = BIN_HZ // CPD_HZ
        slow = grid.smooth(signals, 0.2, BIN_HZ)[:, (signals.shape[1] - 1) % step :: step]
        bandpassed = slow - grid.smooth(slow, TREND_S, CPD_HZ)
        bandpassed *= _calmness(pairs @ bandpassed)
        differences = pairs @ bandpassed
        if self._decompose:
            pair_weights = vibration.breathing_weights(self._refined(differences), CPD_HZ)
        else:
            pair_weights = np.eye(len(pairs))[np.argmax(differences.var(axis=1))]

        # Weights are remembered by pair, so that those left still cancel when a tag drops out.
        before = np.array([self._weights.get(tag, 0.0) for tag in tags.tolist()])
        before = _unit(np.linalg.lstsq(pairs.T, before)[0] @ pairs)
        found = _unit(pair_weights @ pairs)
        weights = _unit((1 - share) * before + share * np.copysign(1, found @ before) * found)
        self._weights = dict(zip(tags.tolist(), weights.tolist(), strict=True))
        return self._min_variance.step(weights, bandpassed, share) if self._cancels else weights

    def _refined(self, differences: Floats) -> cpd.Factors:
        tensor = hankel(differences, min(LAGS_S * CPD_HZ, differences.shape[1] // 2))
        last = self._factors
        if last is None or len(last.lag) != len(tensor):
            lag, pair = cpd.cold_start(tensor, RANK)
        else:
            lag = last.lag
            pair = last.pair
        self._factors = cpd.refine(tensor, lag, pair, SWEEPS)
        return self._factors


def _calmness(differences: Floats) -> Floats:
    """A weight for each moment, so that one pull at the wheel cannot outweigh many breaths."""
    power = grid.smooth(np.sum(differences**2, axis=0), CALM_S, CPD_HZ) + 1e-12
    return np.asarray(np.minimum(CALM_RATIO * np.median(power) / power, 1) ** CALM_POWER)


def _unit(vector: Floats) -> Floats:
    return np.asarray(vector / max(float(np.linalg.norm(vector)), 1e-9))
