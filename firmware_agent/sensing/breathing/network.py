"""A small causal network with memory, which is asked once a second what the links show.

The first layers are shared among the links and pooled, so that it takes any number of them. An
LSTM then remembers how this person breathes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from firmware_agent.records import Floats
from firmware_agent.sensing.breathing.features import (
    LINK_FEATURES,
    MIX_FEATURES,
    SHAPE_FEATURES,
    Features,
    Singles,
)
from firmware_agent.sensing.radio.grid import GRID_HZ

QUIET_STEPS_S = np.arange(2.0, 26.0, 2.0)
MARK_LAG_S = 3  # a breath is sure only once the chest has fallen again
# Widths.
LINK = 32
SHAPE = 80
MEMORY = 64
# The inputs and outputs of each layer.
LAYERS = {
    "link1": (LINK_FEATURES, 48),
    "link2": (48, LINK),
    "attention": (LINK, 1),
    "shape1": (SHAPE_FEATURES + MIX_FEATURES, 128),
    "shape2": (128, SHAPE),
    "merge": (2 * LINK + SHAPE + MIX_FEATURES, MEMORY),
    "lstm": (2 * MEMORY, 4 * MEMORY),
    "head": (SHAPE + 2 * MEMORY, 96),
    "out": (96, len(QUIET_STEPS_S) + 4 + 2 * GRID_HZ),
}
MOST_CELL = 30.0  # beyond what training reaches, a cell could take hours to forget


@dataclass(frozen=True, eq=False)
class Prediction:
    """Probabilities, for one second."""

    quiet: Floats  # that each of `QUIET_STEPS_S` has passed without a breath or a gross movement
    moving: float  # grossly, as in turning over
    restless: float  # the person fidgets, but stays as they lie
    sight: float  # their usual breathing would show
    upright: float  # the mix rises on the breath in
    # That a breath turns at the top of the mix, and at its bottom, in each sample of the second
    # that ended `MARK_LAG_S` ago.
    marks: Floats


class Model(Protocol):
    """One person's. It may remember what it has been shown."""

    def __call__(self, features: Features, now_s: float) -> Prediction: ...


class ModelError(Exception):
    """The model cannot be loaded, or gave nonsense."""


class Network:
    def __init__(self, weights: Mapping[str, Singles]) -> None:
        """Each layer's matrix has a row for each input, and then one of biases."""
        for name, (inputs, outputs) in LAYERS.items():
            if name not in weights or weights[name].shape != (inputs + 1, outputs):
                raise ModelError(f"layer {name!r} of the breathing model is missing or misshapen")
        self._weights = weights
        self._hidden = np.zeros(MEMORY, np.float32)
        self._cell = np.zeros(MEMORY, np.float32)

    def __call__(self, features: Features, now_s: float) -> Prediction:
        with np.errstate(all="ignore"):
            logits = self.logits(features)
        if not np.isfinite(logits).all():
            raise ModelError("the breathing model gave values that are not numbers")
        chances = _sigmoid(logits.astype(float))
        quiet, others, marks = np.split(chances, [len(QUIET_STEPS_S), -2 * GRID_HZ])
        moving, restless, sight, upright = others.tolist()
        return Prediction(quiet, moving, restless, sight, upright, marks.reshape(2, GRID_HZ))

    def logits(self, features: Features) -> Singles:
        mix = features.mix[0]
        pooled = self._pooled(features.links[0, features.in_sight[0]])
        shape = self._relu("shape2", self._relu("shape1", features.shape[0], mix))
        merged = self._relu("merge", pooled, shape, mix)
        admit, keep, news, show = self._linear("lstm", merged, self._hidden).reshape(4, -1)
        cell = _sigmoid(keep) * self._cell + _sigmoid(admit) * np.tanh(news)
        self._cell = np.minimum(np.maximum(cell, -MOST_CELL), MOST_CELL)
        self._hidden = _sigmoid(show) * np.tanh(self._cell)
        return self._linear("out", self._relu("head", shape, merged, self._hidden))

    def _pooled(self, links: Singles) -> Singles:
        """The links' mean, weighted by attention, and their maximum."""
        if not len(links):
            return np.zeros(2 * LINK, np.float32)
        embedded = self._relu("link2", self._relu("link1", links))
        scores = self._linear("attention", embedded)[:, 0]
        attention = np.exp(scores - scores.max())
        return np.concatenate([attention @ embedded / attention.sum(), embedded.max(axis=0)])

    def _linear(self, name: str, *inputs: Singles) -> Singles:
        matrix = self._weights[name]
        return np.asarray(np.concatenate(inputs, axis=-1) @ matrix[:-1] + matrix[-1])

    def _relu(self, name: str, *inputs: Singles) -> Singles:
        return np.maximum(self._linear(name, *inputs), 0)


def _sigmoid(logits: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(0.5 + 0.5 * np.tanh(logits / 2))


@cache
def shipped_weights() -> dict[str, Singles]:
    try:
        with files(__package__).joinpath("weights.npz").open("rb") as file:
            stored = np.load(file, allow_pickle=False)
            return {name: stored[name].astype(np.float32) for name in stored}
    except Exception as error:  # a damaged archive raises errors of many unrelated kinds
        raise ModelError(f"the breathing model cannot be read ({error}); reinstall") from error
