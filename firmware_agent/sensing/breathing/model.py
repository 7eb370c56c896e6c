"""A small convolutional network that labels each moment of the last 38 s.

It has no memory, and sees nothing later than the present. It halves the time axis three times
and builds it up again, so each label rests on both the fine shape and the whole window.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any, Protocol, TypeAlias

import numpy as np

from firmware_agent.records import Floats
from firmware_agent.sensing.breathing.features import CONTEXT, ROWS, Features, Singles
from firmware_agent.sensing.breathing.mixing import SAMPLES
from firmware_agent.sensing.radio.grid import GRID_HZ

STATES, OUTPUTS = 4, 8
WIDTHS = (24, 32, 48, 48)  # at 5 Hz, and at each halving
REACHES = (1, 2, 4)  # of the layers at the coarsest level
# The share that the earlier labels keep. Those of the newest seconds had little to go on.
_KEPT = np.interp(np.arange(GRID_HZ - SAMPLES, 0), [-4 * GRID_HZ, 0], [0.6, 0.1])
_SHIFTED = np.minimum(np.arange(SAMPLES) + GRID_HZ, SAMPLES - 1)


@dataclass(frozen=True, eq=False)
class Labels:
    """Probabilities, one for each sample. The first four add up to 1."""

    breathing: Floats
    moving: Floats  # grossly, as in turning over
    still: Floats
    unseen: Floats
    top: Floats  # a breath turns here, at the top of the waveform
    bottom: Floats
    upright: Floats  # the waveform rises on the breath in
    restless: Floats  # the person fidgets, but stays as they lie

    def later(self) -> "Labels":
        """A second on, if nothing has changed."""
        return Labels(*np.array(list(vars(self).values())).take(_SHIFTED, axis=1))

    def after(self, earlier: "Labels") -> "Labels":
        """Averaged with the labels of a second ago, so that one odd window decides nothing."""
        rows = np.array(list(vars(self).values()))
        before = np.array(list(vars(earlier).values()))[:, GRID_HZ:]
        rows[:, :-GRID_HZ] += _KEPT * (before - rows[:, :-GRID_HZ])
        return Labels(*rows)


class Model(Protocol):
    def __call__(self, features: Features, now_s: float) -> Labels: ...


class ModelError(Exception):
    """The model cannot be loaded, or gave nonsense."""


# Training runs `forward` on its own arrays and layers, so that there is only one definition.
Array: TypeAlias = Any
Layer: TypeAlias = Callable[[str, Array, int], Array]


def layer_shapes() -> dict[str, tuple[int, int, int]]:
    """The taps, inputs and outputs of each layer."""
    first, last = WIDTHS[0], WIDTHS[-1]
    shapes = {"in": (3, 2 * ROWS, first), "out": (1, first, 2 * OUTPUTS)}
    shapes |= {"context": (1, CONTEXT, first), "coarse_context": (1, CONTEXT, last)}
    shapes |= {f"coarse{reach}": (3, last, last) for reach in REACHES}
    for level, (fine, coarse) in enumerate(pairwise(WIDTHS)):
        shapes[f"shape{level}"] = shapes[f"merge{level}"] = (3, fine, fine)
        shapes[f"down{level}"], shapes[f"up{level}"] = (1, 2 * fine, coarse), (1, coarse, 2 * fine)
    return shapes


def forward(layer: Layer, relu: Callable[[Array], Array], rows: Array, context: Array) -> Array:
    """From (window, sample, feature) and (window, 1, context) to (window, sample, logit)."""

    def halved(x: Array) -> Array:
        return x.reshape(len(x), x.shape[1] // 2, -1)

    def doubled(x: Array) -> Array:
        return x.reshape(len(x), x.shape[1] * 2, -1)

    def refined(name: str, x: Array, reach: int = 1) -> Array:
        return x + relu(layer(name, x, reach))

    x = relu(layer("in", halved(rows), 1) + layer("context", context, 1))
    finer = []
    for level in range(len(WIDTHS) - 1):
        finer.append(x := refined(f"shape{level}", x))
        x = relu(layer(f"down{level}", halved(x), 1))
    x = x + layer("coarse_context", context, 1)
    for reach in REACHES:
        x = refined(f"coarse{reach}", x, reach)
    for level in reversed(range(len(WIDTHS) - 1)):
        x = refined(f"merge{level}", finer[level] + doubled(layer(f"up{level}", x, 1)))
    return doubled(layer("out", x, 1))


class Network:
    def __init__(self, weights: Mapping[str, Singles]) -> None:
        """Each layer's matrix has a row for each tap and input, and then one of biases."""
        for name, (taps, inputs, outputs) in layer_shapes().items():
            if name not in weights or weights[name].shape != (taps * inputs + 1, outputs):
                raise ModelError(f"layer {name!r} of the breathing model is missing or misshapen")
        self._weights = weights

    def __call__(self, features: Features, now_s: float) -> Labels:
        rows, context = features.rows.T[None], features.context[None, None]
        with np.errstate(all="ignore"):
            logits = forward(self._layer, lambda x: np.maximum(x, 0), rows, context)
        if not np.isfinite(logits).all():
            raise ModelError("the breathing model gave values that are not numbers")
        odds = np.exp(logits[0].T.astype(float).clip(-50, 50))
        states, others = odds[:STATES], odds[STATES:]
        return Labels(*(states / states.sum(axis=0)), *(others / (1 + others)))

    def _layer(self, name: str, x: Singles, reach: int) -> Singles:
        matrix, (_, samples, inputs) = self._weights[name], x.shape
        if len(matrix) > inputs + 1:
            taps = np.zeros((1, samples, 3 * inputs), np.float32)
            taps[:, reach:, :inputs] = x[:, :-reach]
            taps[:, :, inputs:-inputs] = x
            taps[:, :-reach, -inputs:] = x[:, reach:]
            x = taps
        return np.asarray(x @ matrix[:-1] + matrix[-1])


@cache
def shipped_model() -> Network:
    try:
        with files(__package__).joinpath("weights.npz").open("rb") as file:
            stored = np.load(file, allow_pickle=False)
            return Network({name: stored[name].astype(np.float32) for name in stored})
    except ModelError:
        raise
    except Exception as error:  # a damaged archive raises errors of many unrelated kinds
        raise ModelError(f"the breathing model cannot be read ({error}); reinstall") from error
