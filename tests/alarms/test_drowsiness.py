"""Stories about a driver, on scripted evidence."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from pydantic import TypeAdapter

from firmware_agent.alarms import body_clock, car
from firmware_agent.alarms.driver import Driver
from firmware_agent.alarms.motion import CarInputs
from firmware_agent.alarms.watch import Carryover
from firmware_agent.config import Alarms
from firmware_agent.sensing.evidence import Evidence
from firmware_agent.service.carryover import Saved, parse_saved

CUT = [None]  # of the power


def stretch(minutes, rate=17, moving=True, quality=0.8, talking=False, seen=True, **inputs):
    rates = np.linspace(*np.broadcast_to(rate, 2), int(minutes * 60)).tolist()
    evidence = Evidence(tags_read=True, quality=quality, vibration_rad=0.05 * moving)
    return [
        (evidence if seen else Evidence(), r * seen, talking, CarInputs(**inputs)) for r in rates
    ]


def story(*stretches, earlier_bpm=(), **alarms):
    """Each change of level as (minute, level), the trips, and the judge."""
    judge, levels, trips, breaths = (
        Driver("driver", Alarms(**alarms), None, earlier_bpm),
        [],
        [],
        0.0,
    )
    t = 0
    for second, step in enumerate((s for x in stretches for s in x), 1):
        if step is None:
            kept = Saved({"driver": Carryover(baselines_bpm=judge.earlier_bpm, shift=judge.kept)})
            carried = parse_saved(TypeAdapter(Saved).dump_json(kept)).people["driver"]
            trips.append(judge.draft(t))
            judge, t = Driver("driver", Alarms(**alarms), carried.shift, carried.baselines_bpm), 0
            continue
        evidence, rate, talking, inputs = step
        t += 1
        rate /= 2.5 if talking and int(breaths) % 2 else 1  # every other breath is a sentence
        before, breaths = breaths, breaths + rate / 60
        if int(breaths) > int(before):
            evidence = replace(evidence, new_peaks_s=(t - breaths % 1 * 60 / rate,))
        trips.append(judge.step(evidence, inputs, t))
        levels.append((second / 60, judge.status.level))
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
    assert (trip.baseline_bpm, trip.lowest_bpm) == pytest.approx((17, 13.8), abs=0.02)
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
    assert judge.shift.remembered(judge.earlier_bpm) == (*earlier_bpm, 13)


def test_a_break_is_due_after_the_set_time_and_until_a_real_stop():
    def due(*stretches, **alarms):
        return story(*stretches, **alarms)[2].break_due

    assert not due(stretch(119))
    assert due(stretch(121))
    assert not due(stretch(121), break_after_min=0)
    assert not due(stretch(29), break_after_min=30)
    assert due(stretch(31), stretch(3, moving=False), break_after_min=30)
    assert not due(stretch(31), stretch(16, moving=False), stretch(1), break_after_min=30)


def test_the_baseline_learns_nothing_from_drowsy_poor_or_standing_stretches():
    _, (trip,), _ = story(
        stretch(5, 12, moving=False), stretch(5, 25, quality=0.05), stretch(8), stretch(20, 13)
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
        stretch(10, 11, quality=0.05),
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
    "spell", [stretch(40, seen=False), stretch(2, moving=False), stretch(20, quality=0.05)]
)
def test_losing_the_signal_or_a_red_light_never_lowers_a_warning(spell):
    assert levels_of(AWAKE, DROWSY, spell) == [1, 2, 3]


def test_a_rest_lets_the_warning_fade():
    assert levels_of(AWAKE, DROWSY, stretch(8, moving=False))[-1] == 0


@pytest.mark.parametrize(
    ("between", "baseline_bpm"),
    [
        (stretch(16, moving=False), 17),
        (stretch(0.3, moving=False) + stretch(1, seen=False), 17),
        (CUT, 17),
        (stretch(0.3, moving=False) + stretch(0.02, moving=False, rested=True), 12),
        (stretch(0.02, rested=True) + CUT, 17),
        (stretch(301, moving=False), 12),
    ],
    ids=["a break", "unbuckled", "a cut", "a new driver", "said on the move", "a long rest"],
)
def test_a_slow_stretch_becomes_the_baseline_only_in_a_new_shift(between, baseline_bpm):
    changes, trips, _ = story(AWAKE, between, stretch(15, 12))
    assert [trip.baseline_bpm for trip in trips] == [17, baseline_bpm]
    assert bool(changes) == (baseline_bpm == 17)


def ten_legs(whole, seed):
    cuts = np.sort(np.random.default_rng(seed).choice(np.arange(30, len(whole) - 30, 37), 9, False))
    return [[*whole[a:b], *CUT] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]


@pytest.mark.parametrize("seed", range(5))
def test_ten_legs_with_cuts_at_random_moments_are_one_shift(seed):
    changes, trips, judge = story(*ten_legs(stretch(20) + stretch(12, 13.8), seed))
    assert 22 < changes[0][0] < 28
    assert judge.status.level == 3
    assert len(trips) == 10
    assert trips[-1].baseline_bpm == pytest.approx(17, abs=0.1)
    assert 32 * 60 - 10 * 20 < judge.status.wheel_s <= 32 * 60


@pytest.mark.parametrize("seed", range(3))
def test_cuts_neither_hasten_the_break_reminder_nor_delay_it_by_over_20_s_each(seed):
    assert causes(*ten_legs(stretch(120), seed)) == {}
    assert causes(*ten_legs(stretch(120 + 10 * 20 / 60), seed)) == {"break_due": "at_the_wheel"}


@pytest.mark.parametrize(
    ("off_s", "wheel_min", "baseline_bpm"),
    [(None, 11, 17), (60, 11, 17), (1200, 1, 17), (30_000, 1, None)],
)
@pytest.mark.parametrize("clock_after_min", [0, 0.5], ids=["a hardware clock", "set on the road"])
def test_only_a_trusted_clock_makes_a_cut_a_break(off_s, wheel_min, baseline_bpm, clock_after_min):
    later = off_s and 1000.0 + off_s
    after = stretch(clock_after_min), stretch(1 - clock_after_min, unix_s=later)
    *_, judge = story(stretch(10, unix_s=1000.0), CUT, *after)
    assert judge.status.wheel_s / 60 == pytest.approx(wheel_min, abs=0.5)
    assert judge.shift.drowsiness.baseline_bpm == baseline_bpm


def test_the_body_clock_is_lowest_in_the_small_hours():
    by_hour = [body_clock.sleepiness_kss(hour, 1) for hour in range(24)]
    assert [hour for hour, kss in enumerate(by_hour) if kss >= body_clock.HIGH_KSS] == [2, 3, 4]
    assert by_hour[15] == pytest.approx(3.1, abs=0.1)  # worked by hand from the paper's constants


def causes(*stretches):
    return {kind: cause for kind, (_, cause) in car.alarms({}, story(*stretches)[2]).items()}


def test_a_sleepy_hour_brings_the_break_forward_and_each_warning_has_its_reason():
    assert causes(stretch(61, hour=15)) == causes(stretch(61)) == {}
    assert causes(stretch(61, hour=3)) == {"break_due": "body_clock"}
    assert causes(stretch(121)) == {"break_due": "at_the_wheel"}
    assert causes(AWAKE, DROWSY) == {"drowsiness": "slowed"}


def test_a_sleepy_hour_makes_a_smaller_fall_enough():
    assert causes(AWAKE, stretch(7, 15.47)) == {}
    assert causes(AWAKE, stretch(7, 15.47, hour=3)) == {"drowsiness": "slowed_at_risk"}


def test_the_driver_is_told_whether_it_judges():
    def judging(*stretches):
        return story(*stretches)[2].status.judging

    poor = stretch(7, quality=0.05)
    assert [judging(stretch(3)), judging(AWAKE), judging(AWAKE, poor)] == [
        "learning",
        "judging",
        "cannot_judge",
    ]
    assert causes(AWAKE, poor) == {"no_signal": "unjudged"}
    assert causes(AWAKE, poor, stretch(2)) == {}
