"""What counts as no breath, whatever the network says."""

from itertools import count

import numpy as np
import pytest

from firmware_agent.sensing.breathing.backstop import Faintness, Flatness, Playback
from firmware_agent.sensing.breathing.bands import WINDOW, WINDOW_S, detrended
from firmware_agent.sensing.radio.grid import GRID_HZ

TIME_S = np.arange(200 * GRID_HZ) / GRID_HZ
STOP_S, USUAL_RAD = 100, 0.1


def breaths(rms_rad, bpm=15):
    return rms_rad * np.sqrt(2) * np.sin(2 * np.pi * bpm / 60 * TIME_S)


def counted(step, after, noise_sd):
    """In each second from the stop of usual breathing, which `after` follows."""
    waveform = np.where(TIME_S < STOP_S, breaths(USUAL_RAD), after)
    waveform += np.random.default_rng(0).normal(0, noise_sd, len(waveform))
    windows = (detrended(waveform[: t * GRID_HZ][-WINDOW:]) for t in range(WINDOW_S, 200))
    return np.array(list(map(step, windows))[STOP_S - WINDOW_S :])


def flat_s(after, noise_sd):
    flatness = Flatness()
    return counted(lambda window: flatness.step(window, noise_sd, 0), after, noise_sd)


def faint_s(after, movements=()):
    """`movements` gives the speed in some seconds from the stop."""
    faintness, speeds, seconds = Faintness(), dict(movements), count(WINDOW_S - STOP_S)
    return counted(lambda window: faintness.step(window, speeds.get(next(seconds), 0)), after, 0.01)


@pytest.mark.parametrize(("noise_sd", "lag_s"), [(0.002, 4), (0.03, 4), (0.08, 8)])
def test_noise_and_a_steady_drift_are_flat_from_the_stop(noise_sd, lag_s):
    flat = flat_s(0.005 * (TIME_S - STOP_S), noise_sd)[20:]
    assert flat == pytest.approx(20 + np.arange(len(flat)), abs=lag_s)


@pytest.mark.parametrize("bpm", [5, 7, 12, 30, 70])
def test_breaths_that_are_no_larger_than_the_noise_on_a_sample_are_not_flat(bpm):
    assert flat_s(breaths(0.02, bpm), 0.03).max() < 20


def test_flatness_counts_from_the_last_movement():
    flatness, still = Flatness(), np.zeros(WINDOW)
    for _ in range(30):
        flatness.step(still, 0.03, 0)
    assert [flatness.step(still, 0.03, movement) for movement in (2, 0, 0)] == [1, 2, 3]


@pytest.mark.parametrize(
    "after", [breaths(0.015, 12), breaths(0.05, 70)], ids=["a bedfellow", "a pulse"]
)
def test_a_rhythm_far_smaller_than_the_breath_never_comes_to_look_usual(after):
    faint = faint_s(after)[20:]
    assert faint == pytest.approx(18 + np.arange(len(faint)), abs=4)


def test_a_bedfellow_at_a_quarter_of_the_breath_delays_the_count_and_cannot_stop_it():
    uneven = breaths(0.025, 12) * (1 + 0.4 * np.sin(2 * np.pi * TIME_S / 23))
    faint = faint_s(uneven)
    assert faint[40:].min() >= 24


@pytest.mark.parametrize("second", [-10, 15])
def test_the_speed_of_a_quick_breath_or_of_noise_does_not_erase_the_usual_depth(second):
    assert faint_s(breaths(0.015, 12), {second: 0.5})[30:].min() >= 24


def test_a_stir_lets_a_smaller_breath_become_the_usual():
    stir = breaths(3 * USUAL_RAD, 25) * (TIME_S < STOP_S + 4)
    assert faint_s(stir + breaths(0.25 * USUAL_RAD), {2: 0.5}).max() == 0


def test_a_full_breath_ends_the_count():
    resumed = faint_s(breaths(USUAL_RAD) * (TIME_S > STOP_S + 40))
    assert resumed[40] > 30
    assert resumed[45:].max() == 0


def test_shallow_breathing_is_not_faint():
    assert faint_s(breaths(0.45 * USUAL_RAD)).max() == 0


def played_s(breath, absorbed):
    """`absorbed` has been taken for the channels' ripple, and so out of the waveform."""
    playback = Playback()
    windows = (slice((t - WINDOW_S) * GRID_HZ, t * GRID_HZ) for t in range(WINDOW_S, 200))
    counts = [playback.step(detrended((breath - absorbed)[w]), absorbed[w], 0) for w in windows]
    return np.array(counts[STOP_S - WINDOW_S :])


def test_a_breath_that_the_offsets_give_back_after_a_stop_is_no_breath():
    played = played_s(breaths(USUAL_RAD, 18) * (TIME_S < STOP_S), breaths(0.05, 18))[20:]
    assert played == pytest.approx(25 + np.arange(len(played)), abs=2)


@pytest.mark.parametrize(("after", "absorbed_rad"), [(1, 0.05), (0.3, 0.005)])
def test_breathing_that_goes_on_is_no_playback(after, absorbed_rad):
    breath = breaths(USUAL_RAD, 18) * np.where(TIME_S < STOP_S, 1, after)
    assert played_s(breath, breaths(absorbed_rad, 18)).max() == 0
