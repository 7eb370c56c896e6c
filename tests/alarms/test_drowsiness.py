"""Stories about a driver, on scripted evidence."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from firmware_agent.alarms.trips import CarInputs, Trips
from firmware_agent.config import Alarms
from firmware_agent.sensing.evidence import Evidence


def stretch(minutes, rate=17, moving=True, quality=0.8, talking=False, seen=True, **inputs):
    rates = np.linspace(*np.broadcast_to(rate, 2), int(minutes * 60)).tolist()
    evidence = Evidence(tags_read=True, quality=quality, vibration_rad=0.05 * moving)
    return [
        (evidence if seen else Evidence(), r * seen, talking, CarInputs(**inputs)) for r in rates
    ]


def story(*stretches, earlier_bpm=(), **alarms):
    """Each change of level as (minute, level), the trips, and the judge."""
    judge, levels, trips, breaths = Trips("driver", Alarms(**alarms), earlier_bpm), [], [], 0.0
    for t, (evidence, rate, talking, car) in enumerate((s for x in stretches for s in x), 1):
        rate /= 2.5 if talking and int(breaths) % 2 else 1  # every other breath is a sentence
        before, breaths = breaths, breaths + rate / 60
        if int(breaths) > int(before):
            evidence = replace(evidence, new_peaks_s=(t - breaths % 1 * 60 / rate,))
        trips.append(judge.step(evidence, car, t))
        levels.append((t / 60, judge.level))
    changes = [next(same) for _, same in groupby(levels, key=lambda item: item[1])]
    return changes[1:], [trip for trip in [*trips, judge.draft(t)] if trip], judge


def levels_of(*stretches, **options):
    return [level for _, level in story(*stretches, **options)[0]]


AWAKE, DROWSY = stretch(10), stretch(7, 13.8)


def test_a_sustained_fall_climbs_three_levels_and_recovery_is_gradual():
    changes, (trip,), _ = story(AWAKE, DROWSY, stretch(8))
    minutes, levels = zip(*changes, strict=True)
    assert levels == (1, 2, 3, 2, 1, 0)
    assert minutes[0] == pytest.approx(13, abs=0.5)
    assert min(np.diff(minutes)) >= 0.95
    assert (trip.baseline_bpm, trip.lowest_bpm) == pytest.approx((17, 13.8))
    assert (trip.warnings, trip.highest_level) == (1, 3)


def test_the_fall_is_configurable():
    assert levels_of(AWAKE, DROWSY, drowsy_fall_bpm=7) == []


def test_the_first_six_minutes_are_not_judged():
    assert levels_of(stretch(4, 22), stretch(2, 16)) == []


def test_a_slow_slide_over_half_an_hour_is_caught():
    assert levels_of(AWAKE, stretch(30, (17, 13.7)), stretch(2, 13.7))[:1] == [1]


def test_the_same_dip_warns_a_steady_driver_but_not_one_whose_pace_always_wanders():
    wandering = [stretch(2, rate) for rate in (17, 19, 14.5, 17, 17) * 2]
    assert levels_of(stretch(20), stretch(3.2, 14.4))[:1] == [1]
    assert levels_of(*wandering, stretch(3.2, 14.4)) == []


def test_a_driver_whose_pace_wanders_is_warned_of_a_lasting_fall_but_not_of_a_deep_dip():
    wandering = [stretch(2, rate) for rate in (17, 19, 14.5, 17, 17) * 2]
    assert levels_of(*wandering, stretch(6, 13.8))[:1] == [1]
    assert levels_of(*wandering, stretch(3, 11), AWAKE) == []


@pytest.mark.parametrize(
    ("earlier_bpm", "levels"),
    [((17, 18, 17), [1, 0]), ((17, 13, 17), []), ((17,), [])],
    ids=["slower than ever", "a slow driver is known", "too few trips"],
)
def test_setting_off_slowly_gets_one_chirp_at_most(earlier_bpm, levels):
    changes, _, judge = story(stretch(20, 13), earlier_bpm=earlier_bpm)
    assert [level for _, level in changes] == levels
    assert judge.baselines_bpm == (*earlier_bpm, 13)


def test_a_break_is_due_after_the_set_time_and_until_a_real_stop():
    def due(*stretches, **alarms):
        return story(*stretches, **alarms)[2].break_due

    assert not due(stretch(40))
    assert not due(stretch(29), break_after_min=30)
    assert due(stretch(31), stretch(3, moving=False), break_after_min=30)
    assert not due(stretch(31), stretch(16, moving=False), stretch(1), break_after_min=30)


def test_the_baseline_learns_nothing_from_drowsy_poor_or_standing_stretches():
    _, (trip,), _ = story(
        stretch(5, 12, moving=False), stretch(5, 25, quality=0.1), stretch(8), stretch(20, 13)
    )
    assert trip.baseline_bpm == 17
    assert trip.warnings == 1


@pytest.mark.parametrize(
    "spell",
    [
        stretch(10, talking=True),
        stretch(0.6, 9),
        stretch(1.25, 13),
        stretch(3, 30) + stretch(10),
        stretch(10, 11, quality=0.1),
        stretch(10, 12, moving=False),
        stretch(10, 12, wired=False),
    ],
    ids=[
        "talking",
        "a long bend",
        "a dip",
        "a scare",
        "a poor signal",
        "a jam",
        "the car says it stands",
    ],
)
def test_these_raise_nothing(spell):
    assert levels_of(AWAKE, spell, AWAKE) == []


@pytest.mark.parametrize("inputs", [{"wired": True}, {"told_moving": True}])
def test_the_car_may_say_that_it_moves(inputs):
    smooth = {"moving": False, **inputs}
    assert levels_of(stretch(10, **smooth), stretch(7, 13, **smooth)) == [1, 2, 3]


@pytest.mark.parametrize(
    "spell", [stretch(40, seen=False), stretch(2, moving=False), stretch(20, quality=0.1)]
)
def test_losing_the_signal_or_a_red_light_never_lowers_a_warning(spell):
    assert levels_of(AWAKE, DROWSY, spell) == [1, 2, 3]


def test_a_rest_lets_the_warning_fade():
    assert levels_of(AWAKE, DROWSY, stretch(8, moving=False))[-1] == 0


@pytest.mark.parametrize(
    "between",
    [stretch(16, moving=False), stretch(0.3, moving=False) + stretch(1, seen=False)],
    ids=["a long break", "a change of driver"],
)
def test_a_new_trip_has_a_new_baseline(between):
    changes, trips, _ = story(AWAKE, between, stretch(15, 12))
    assert changes == []
    assert [trip.baseline_bpm for trip in trips] == [17, 12]
