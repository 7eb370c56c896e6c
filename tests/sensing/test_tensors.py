import numpy as np
import pytest
import tensorly as tl
from tensorly.decomposition import parafac

from firmware_agent.sensing.belt import cpd
from firmware_agent.sensing.belt import vibration as belt
from firmware_agent.sensing.belt.completion import halrtc
from firmware_agent.sensing.belt.hankel import hankel, signals_of


def low_rank(shape, rank, seed=0):
    rng = np.random.default_rng(seed)
    return tl.cp_to_tensor((None, [rng.normal(size=(size, rank)) for size in shape]))


def misfit(estimate, tensor):
    return np.linalg.norm(estimate - tensor) / np.linalg.norm(tensor)


def test_halrtc_recovers_a_rank_2_tensor_from_40_per_cent_of_it():
    tensor = low_rank((20, 30, 8), 2)
    known = np.random.default_rng(1).random(tensor.shape) < 0.4
    filled = halrtc(tensor * known, known, threshold=10, iterations=150, decay=0.97)
    assert misfit(tensor * known, tensor) > 0.7
    assert misfit(filled, tensor) < 0.01
    assert np.array_equal(filled[known], tensor[known])


def test_a_hankel_tensor_gives_its_signals_back():
    signals = np.random.default_rng(0).normal(size=(3, 25))
    tensor = hankel(signals, 6)
    assert tensor[2, 7, 1] == signals[1, 9]
    assert signals_of(tensor) == pytest.approx(signals)


def test_our_sweeps_match_tensorlys_from_the_same_start():
    tensor = low_rank((12, 20, 6), 4) + 0.2 * np.random.default_rng(2).normal(size=(12, 20, 6))
    rng = np.random.default_rng(3)
    lag, time, pair = (rng.normal(size=(size, 4)) for size in tensor.shape)
    ours = tl.cp_to_tensor((None, list(cpd.refine(tensor, lag, pair, sweeps=8))))
    # tensorly updates the modes in order, and we start with time.
    start = tl.cp_tensor.CPTensor((np.ones(4), [time, lag, pair]))
    theirs = tl.cp_to_tensor(parafac(tensor.swapaxes(0, 1), 4, n_iter_max=8, init=start, tol=0))
    assert misfit(ours, theirs.swapaxes(0, 1)) < 1e-3


def test_read_noise_is_no_vibration():
    rng = np.random.default_rng(0)
    noise, shared = rng.normal(0, 0.08, (5, 400)), rng.normal(0, 0.1, 400)
    assert belt.vibration_rad(noise, 20) < 0.01
    assert belt.vibration_rad(noise + shared, 20) == pytest.approx(0.1 * 0.14**0.5, rel=0.3)
