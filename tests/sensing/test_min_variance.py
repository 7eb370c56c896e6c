"""Weights for a belt's tags that cancel what is not the breath."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from firmware_agent.sensing.belt.min_variance import MinVariance

HZ, WINDOW = 5, 150
BREATH_GAINS, ECHO_GAINS = np.array([0.2, 0.8, 1, 0.7, 0.2]), np.array([0, 1, 0.8, -0.6, 0.3])


def belt(seed):
    """Two minutes of a breath, and of an echo that is as large and covers the same rates."""
    rng = np.random.default_rng(seed)
    breath = np.sqrt(2) * np.sin(2 * np.pi * 0.27 * np.arange(120 * HZ) / HZ)
    echo = gaussian_filter1d(rng.normal(size=len(breath)), 0.7)
    swings = np.outer(BREATH_GAINS, breath) + np.outer(ECHO_GAINS, echo / echo.std())
    return swings + rng.normal(0, 0.1, swings.shape)


def followed(swings, rough):
    follower, ends = MinVariance(HZ), range(WINDOW, swings.shape[1], 3 * HZ)
    return np.array(
        [follower.step(rough(i), swings[:, end - WINDOW : end], 0.15) for i, end in enumerate(ends)]
    )


def leak(weights):
    return np.abs(weights @ ECHO_GAINS / (weights @ BREATH_GAINS))


@pytest.mark.parametrize("seed", range(3))
def test_an_echo_that_the_rough_weights_let_through_is_cancelled(seed):
    weights = followed(belt(seed), lambda _: BREATH_GAINS)[-1]
    assert leak(weights) < 0.2 * leak(BREATH_GAINS)


def test_rough_weights_that_go_over_to_the_echo_neither_lose_the_breath_nor_turn_it_over():
    every = followed(belt(0), lambda step: BREATH_GAINS if step < 10 else -ECHO_GAINS)
    assert leak(every[10:]).max() < 0.2
    assert (every @ BREATH_GAINS > 0).all()


@pytest.mark.parametrize("tags", [1, 5])
def test_tags_that_do_not_move_keep_the_rough_weights(tags):
    rough = np.eye(tags)[0]
    assert followed(np.zeros((tags, 200)), lambda _: rough)[-1].tolist() == rough.tolist()
