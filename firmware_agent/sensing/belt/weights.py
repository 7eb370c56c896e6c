"""Finds how to mix a belt's tags so that the driver's breath stays and all other motion goes.

The differences between tags are whitened, so that a faint breath counts as much as a strong sway.
A CPD of their Hankel tensor then parts them into rhythms, each with its own pattern on the tags.
The steadiest rhythm is the breath. Its pattern, whitened once more, gives MVDR weights.
"""

import numpy as np

from firmware_agent.records import Floats, Ints
from firmware_agent.sensing.belt import cpd, vibration
from firmware_agent.sensing.belt.gaps import BIN_HZ
from firmware_agent.sensing.belt.hankel import hankel
from firmware_agent.sensing.radio import grid

# The lags hold one breath at 6/min.
CPD_HZ = 5
SPAN_S = 30
LAGS_S = 10
RANK = 4  # two rhythms, each of which takes two components
SWEEPS = 2
TREND_S = 1.6  # smoothing that keeps a lean or a turn of the wheel, and little of a breath
MEMORY_S = 60.0  # longer than a bend or a held breath
YOUNG_MEMORY_S = 3.0  # while the window fills, each estimate is much better than the last
EVERY_S = 3  # once it is full, the weights change only slowly
CALM_S = 1.0
BREATH_HZ = (0.09, 0.65)
SPECTRUM_POINTS = 256
PREFERENCE = 8  # a rhythm with half the best one's line counts 2 to this power less


class TagWeights:
    """Decides how much each tag counts in the mix."""

    def __init__(self, pairs: bool, decompose: bool) -> None:
        self._pairs = pairs
        self._decompose = decompose
        self._weights: dict[int, float] = {}
        self._waited_s = 0
        self._forget()

    def _forget(self) -> None:
        self._factors: cpd.Factors | None = None
        # Covariances between the tags: of all motion, and of the breath.
        self._motion: Floats = np.zeros((1, 1))
        self._breath: Floats = np.zeros((1, 1))
        self._learnt_s = 0.0

    def step(self, tags: Ints, signals: Floats) -> Floats:
        """One weight for each tag, of unit length in all."""
        self._waited_s += 1
        young = signals.shape[1] < SPAN_S * BIN_HZ
        if other_tags := tags.tolist() != list(self._weights):
            self._forget()
        if young or other_tags or self._waited_s >= EVERY_S:
            self._learnt_s = SPAN_S / 2 if young else self._learnt_s + self._waited_s
            memory_s = YOUNG_MEMORY_S if young else min(self._learnt_s, MEMORY_S)
            self._renew(tags.tolist(), signals, self._waited_s / max(memory_s, self._waited_s))
            self._waited_s = 0
        return np.array(list(self._weights.values()))

    def _renew(self, tags: list[int], signals: Floats, share: float) -> None:
        """`share` is how much this window counts beside earlier ones."""
        pairs = np.eye(len(tags))
        if self._pairs:
            pairs = vibration.pair_matrix(len(tags)) / vibration.vibration_gains(signals, BIN_HZ)
        step = BIN_HZ // CPD_HZ
        slow = grid.smooth(signals, 0.2, BIN_HZ)[:, (signals.shape[1] - 1) % step :: step]
        differences = pairs @ (slow - grid.smooth(slow, TREND_S, CPD_HZ))
        differences *= _calmness(differences)
        # Each tag against all the others, which is all that the many pairs hold.
        motions = _unit(pairs.T @ differences)
        # Each window counts alike, so that one rough stretch of road does not fill the memory.
        self._motion = (1 - share) * self._motion + share * motions @ motions.T
        whitener = _whitener(self._motion)
        white = _unit(whitener @ motions)
        patterns = self._parted(white) if self._decompose else white @ differences.T
        patterns = patterns / (np.linalg.norm(patterns, axis=0) + 1e-30)
        lines = _strongest_lines(patterns.T @ white)
        merits = lines.max() * (lines / lines.max()) ** PREFERENCE
        on_tags = np.linalg.solve(whitener, patterns)
        self._breath = (1 - share) * self._breath + share * (on_tags * merits) @ on_tags.T

        pattern = np.linalg.eigh(whitener @ self._breath @ whitener)[1][:, -1]
        weights = _unit(pattern @ whitener @ pairs.T @ pairs)
        before = [self._weights.get(tag, 0.0) for tag in tags]
        weights *= np.copysign(1, weights @ self._motion @ before)  # the mix must not turn over
        self._weights = dict(zip(tags, weights.tolist(), strict=True))

    def _parted(self, white: Floats) -> Floats:
        """A column for each component: how it lies on the signals."""
        tensor = hankel(white, min(LAGS_S * CPD_HZ, white.shape[1] // 2))
        if self._factors is None or len(self._factors.lag) != len(tensor):
            lag, pair = cpd.cold_start(tensor, RANK)
        else:
            lag, _, pair = self._factors
        self._factors = cpd.refine(tensor, lag, pair, SWEEPS)
        return self._factors.pair


def _whitener(covariance: Floats) -> Floats:
    """With diagonal loading at the size of the tags' own motion, which must not be raised."""
    powers, axes = np.linalg.eigh(covariance)
    # Differences leave nothing in the first direction, and the last hold what the tags share.
    own = powers[1 : (len(powers) + 1) // 2] if len(powers) > 2 else powers
    return np.asarray(axes / np.sqrt(np.abs(powers) + own.mean() + 1e-12) @ axes.T)


def _strongest_lines(rhythms: Floats) -> Floats:
    """The power of each at its strongest rate of breathing."""
    power = grid.smooth(np.abs(np.fft.rfft(rhythms, SPECTRUM_POINTS)) ** 2, 1, hz=1)
    low, high = (round(hz * SPECTRUM_POINTS / CPD_HZ) for hz in BREATH_HZ)
    return np.asarray(power[:, low : high + 1].max(axis=1) + 1e-30)


def _calmness(differences: Floats) -> Floats:
    """A weight for each moment, so that one pull at the wheel cannot outweigh many breaths."""
    power = grid.smooth(np.sum(differences**2, axis=0), CALM_S, CPD_HZ) + 1e-12
    return np.asarray(np.minimum(np.median(power) / power, 1) ** 2)


def _unit(values: Floats) -> Floats:
    return np.asarray(values / max(float(np.linalg.norm(values)), 1e-30))
