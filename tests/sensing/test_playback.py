"""A waveform that only repeats with the hop cycle."""

import numpy as np
import pytest

from firmware_agent.sensing.breathing.playback import Playback

SAMPLES, NOISE = 384, 0.25


def seconds_told(waves_a_cycle, size=0.7, channels=50, dwell=2, known=True):
    """What three seconds on end give, for a wave of that RMS. A dwell is in samples."""
    sample = np.arange(SAMPLES + 20)
    wave = size * np.sqrt(2) * np.sin(2 * np.pi * waves_a_cycle * sample / (channels * dwell))
    swing = wave + np.random.default_rng(0).normal(0, NOISE, len(sample))
    channel, playback = sample // dwell % channels, Playback()
    noise = np.full(SAMPLES, NOISE)
    windows = (slice(first, first + SAMPLES) for first in (0, 10, 20))
    return [playback.step(swing[w], noise, channel[w] if known else None) for w in windows]


def test_a_light_wave_in_step_counts_as_flat_from_the_start_of_the_window():
    assert seconds_told(3) == [38, 39, 40]


@pytest.mark.parametrize(
    "options",
    [
        {"waves_a_cycle": 3.2},
        {"waves_a_cycle": 3, "size": 2.0},
        {"waves_a_cycle": 3, "size": 0.0},
        {"waves_a_cycle": 3, "known": False},
        {"waves_a_cycle": 8, "channels": 16, "dwell": 20},
        {"waves_a_cycle": 1, "channels": 1, "dwell": 40},
    ],
    ids=["drifting", "deep", "only noise", "channels unknown", "a slow cycle", "one channel"],
)
def test_these_are_no_playback(options):
    assert seconds_told(**options) == [0, 0, 0]
