"""The shared detector, and what happens when its model is wrong."""

import numpy as np
import pytest
from helpers import alarm_times, alarms, always_breathing, of_type, readings, watch

from firmware_agent.config import Alarms
from firmware_agent.records import Breath
from firmware_agent.sensing.breathing import detector, network, rate
from firmware_agent.sensing.breathing.rate import Mark
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

BREATHING = Breathing.synthetic(60, 15).with_pause(50, 90)
SCENE = Scene((Sleeper("a", BREATHING),), 135)
STOP_S = BREATHING.pauses[0][0]


def unreadable():
    raise network.ModelError("the breathing model cannot be read")


def nonsense():
    return {name: np.full((i + 1, o), np.nan, "f") for name, (i, o) in network.LAYERS.items()}


@pytest.mark.parametrize("after_s", [10, 20, 40, 60])
def test_every_setting_alarms_in_time(after_s):
    records = watch(SCENE, Alarms(apnea_after_s=after_s))
    assert alarms(records) == [("a", "apnea", True)]
    assert alarm_times(records)[0] - STOP_S == pytest.approx(after_s, abs=3)


@pytest.mark.parametrize("after_s", [10, 60])
def test_the_backstop_sounds_on_a_flat_signal_whatever_the_model_says(monkeypatch, after_s):
    monkeypatch.setattr(detector, "Network", lambda _: always_breathing)
    records = watch(SCENE, Alarms(apnea_after_s=after_s))
    assert alarms(records) == [("a", "apnea", True)]
    assert after_s < alarm_times(records)[0] - STOP_S <= after_s + 10


@pytest.mark.sensing_fails
@pytest.mark.parametrize("broken", [unreadable, nonsense])
def test_a_broken_model_ends_in_no_signal(monkeypatch, broken):
    monkeypatch.setattr(detector, "shipped_weights", broken)
    records = watch(Scene(SCENE.sleepers, 20))
    assert alarms(records) == [("a", "no_signal", True)]
    assert "breathing" not in {r.state for r in readings(records)}


def test_weights_of_another_shape_are_refused():
    with pytest.raises(network.ModelError, match="misshapen"):
        network.Network({"in": np.zeros((2, 2), "f")})


def test_each_breath_is_reported_once():
    told_s = np.array([r.peak_t for r in of_type(Breath, watch(SCENE))])
    nearest = np.abs(told_s[:, None] - BREATHING.peaks_s).argmin(axis=1)
    assert len(told_s) >= 10
    assert set(np.diff(nearest)) == {1}


def marks(*times_s):
    return list(map(Mark, times_s))


def test_the_rate_is_60_over_the_mean_interval_of_30_s():
    assert rate.rate_bpm(marks(1, 40, 43, 47, 52), 60) == 15
    assert rate.rate_bpm(marks(1, 40), 60) is None


def test_an_interval_that_was_not_seen_is_left_out_of_the_rate():
    assert rate.rate_bpm([*marks(30, 34), Mark(46, after_gap=True), Mark(50)], 55) == 15


def test_a_doubtful_mark_counts_where_the_rhythm_needs_it_and_not_where_it_breaks_it():
    assert rate.counts_of([*marks(4, 8), Mark(12, 0.3), *marks(16, 20)]) == [1] * 5
    assert rate.counts_of([*marks(4, 8, 12), Mark(14, 0.3), *marks(16, 20, 24)])[3] == 0


def test_doubtful_marks_between_slow_breaths_do_not_make_a_rhythm_of_their_own():
    between = [Mark(time_s, 0.3) for time_s in (3, 9, 21)]
    mixed = sorted([*marks(0, 6, 12, 18, 24, 30), *between])
    assert sum(rate.counts_of(mixed)) == 6
