"""What counts as a flat waveform, whatever the model says."""

import numpy as np
import pytest

from firmware_agent.sensing.breathing.backstop import SPAN_S, Backstop
from firmware_agent.sensing.breathing.features import NOISE_IN_BAND
from firmware_agent.sensing.radio.grid import GRID_HZ

TIME_S = np.arange(200 * GRID_HZ) / GRID_HZ
STOP_S = 100


def breaths(rms, bpm):
    return rms * np.sqrt(2) * np.sin(2 * np.pi * bpm / 60 * TIME_S)


def flat_s(after, noise_sd, seed=0):
    """In each second from the stop of deep breathing, which `after` follows."""
    waveform = np.where(TIME_S < STOP_S, breaths(4, 15), after)
    waveform += np.random.default_rng(seed).normal(0, noise_sd, len(waveform))
    backstop, seconds = Backstop(), range(SPAN_S, int(TIME_S[-1]))
    every = [backstop.step(waveform[: t * GRID_HZ], NOISE_IN_BAND * noise_sd) for t in seconds]
    return np.array(every[STOP_S - SPAN_S :])


@pytest.mark.parametrize("noise_sd", [0.05, 1, 3])
def test_noise_and_a_steady_drift_are_flat_from_the_stop(noise_sd):
    flat = flat_s(0.2 * (TIME_S - STOP_S), noise_sd)[20:]
    assert flat == pytest.approx(20 + np.arange(len(flat)), abs=4)


@pytest.mark.parametrize("bpm", [5, 7, 12, 30, 70])
def test_breaths_that_are_no_larger_than_the_noise_on_a_sample_are_not_flat(bpm):
    assert flat_s(breaths(0.7, bpm), 1).max() < 20


def test_clear_breaths_of_a_tenth_of_the_usual_depth_are_not_flat():
    assert flat_s(breaths(0.4, 15), 0.2).max() == 0


def test_flatness_counts_from_the_last_movement():
    backstop, still = Backstop(), np.zeros(SPAN_S * GRID_HZ)
    for _ in range(30):
        backstop.step(still, 1)
    backstop.moved()
    assert [backstop.step(still, 1) for _ in range(3)] == [1, 2, 3]
