"""Weights for a belt's tags that cancel what is not the driver's breath."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from firmware_agent.sensing.belt.gaps import BIN_HZ
from firmware_agent.sensing.belt.weights import SPAN_S, TagWeights

TIME_S = np.arange(120 * BIN_HZ) / BIN_HZ
BREATH_GAINS = np.array([0.2, 0.8, 1, 0.7, 0.2])
OTHER_GAINS = np.array([0, 1, 0.8, -0.6, 0.3])


def belt(seed, kind):
    """A breath, the car's bounce, and something else that is twice as large."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=len(TIME_S))
    other = {
        "echo": gaussian_filter1d(noise, 0.14 * BIN_HZ),
        "sway": gaussian_filter1d(noise, 0.4 * BIN_HZ) * np.sin(2 * np.pi * 0.3 * TIME_S),
    }[kind]
    breath = np.sqrt(2) * np.sin(2 * np.pi * 0.27 * TIME_S)
    motions = np.outer(BREATH_GAINS, breath) + np.outer(OTHER_GAINS, 2 * other / other.std())
    return motions + 3 * np.sin(2 * np.pi * 1.5 * TIME_S) + rng.normal(0, 0.2, motions.shape)


def followed(signals):
    """The weights of each second."""
    weights = TagWeights(pairs=True, decompose=True)
    tags = np.arange(len(signals))
    ends = range(6 * BIN_HZ, signals.shape[1], BIN_HZ)
    return np.array([weights.step(tags, signals[:, :end][:, -SPAN_S * BIN_HZ :]) for end in ends])


@pytest.mark.parametrize("kind", ["echo", "sway"])
@pytest.mark.parametrize("seed", range(3))
def test_the_breath_is_parted_from_a_larger_motion_and_never_turns_over(seed, kind):
    weights = followed(belt(seed, kind))[SPAN_S:]
    gains = weights @ BREATH_GAINS
    assert np.abs(weights @ OTHER_GAINS / gains)[-30:].max() < 0.25
    assert len(set(np.sign(gains))) == 1


@pytest.mark.parametrize("tags", [1, 2, 3, 8])
def test_tags_that_do_not_move_give_a_flat_mix(tags):
    assert np.isfinite(followed(np.zeros((tags, 40 * BIN_HZ)))).all()
