"""Two sleepers on eight made-up traces, of which the first four lie by the first sleeper."""

import numpy as np
import pytest

from firmware_agent.sensing.contactless.separation import EVERY_S, Separator
from firmware_agent.sensing.radio.grid import GRID_HZ, grid_times
from firmware_agent.simulation.breathing import Breathing

LEFT = np.array([4, -3, 2, 3, 1.5, 1, -1, 1])
RIGHT = np.array([1, 1.5, 1, -1, 3, -3, 4, 2])
# Each lies facing the other, whose tags then hear them better.
LEFT_FACING_IN = np.array([1, 2, -2, 1, 3, 3, 1, -3])
RIGHT_FACING_IN = np.array([3, 3, 2, -3, -2, 1, 1, 1])
SLOW, QUICK = Breathing.synthetic(300, 13, 1), Breathing.synthetic(300, 17, 2)
NOISE_SD = 0.6


def separator(alike=None):
    return Separator(np.arange(8) < 4, np.zeros((8, 0), bool) if alike is None else alike)


def follow(separator, now_s, *sources):
    """Each output's correlation with each source, over the last 20 s; None without an output."""
    heights = np.array([breathing.at(grid_times(now_s)) for _, breathing in sources])
    values = np.transpose([direction for direction, _ in sources]) @ heights
    values += np.random.default_rng(now_s).normal(0, NOISE_SD, values.shape)
    noise_density = np.full(len(values), NOISE_SD**2 / GRID_HZ)
    for _ in range(EVERY_S):
        parted = separator.apart(values, np.ones(values.shape, bool), noise_density)
    if parted is None:
        return [None, None]
    return [
        np.abs(np.corrcoef(waveform[-200:], heights[:, -200:])[0, 1:]) if known else None
        for waveform, known in zip(parted.waveforms, parted.known, strict=True)
    ]


def test_each_waveform_is_its_own_sleepers():
    left, right = follow(separator(), 60, (LEFT, SLOW), (RIGHT, QUICK))
    assert min(left[0], right[1]) > 0.95


def test_one_motion_is_one_sleeper():
    left, right = follow(separator(), 60, (RIGHT, QUICK))
    assert left is None
    assert right[0] > 0.95


def test_one_motion_heard_alike_on_both_sides_is_nobodys():
    assert follow(separator(), 60, (LEFT + RIGHT, QUICK)) == [None, None]


@pytest.mark.parametrize(("alike", "sleepers"), [(None, 2), (np.ones((8, 1), bool), 1)])
def test_an_error_that_all_traces_share_is_no_second_sleeper(alike, sleepers):
    found = follow(separator(alike), 60, (RIGHT, QUICK), (np.ones(8), SLOW))
    assert sum(each is not None for each in found) == sleepers


def test_sleepers_who_turn_to_face_each_other_keep_their_names():
    face_to_face = (LEFT_FACING_IN, SLOW), (RIGHT_FACING_IN, QUICK)
    assert follow(separator(), 60, *face_to_face)[0][1] > 0.95  # the sides alone mislead

    watching = separator()
    follow(watching, 60, (LEFT, SLOW), (RIGHT, QUICK))
    watching.moved(0)
    follow(watching, 130, (LEFT_FACING_IN, SLOW), (RIGHT, QUICK))
    watching.moved(1)
    left, right = follow(watching, 200, *face_to_face)
    assert min(left[0], right[1]) > 0.95
