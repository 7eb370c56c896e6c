"""Leaving the bed, and standby. `scripted` explains the letters."""

import pytest
from helpers import alarms, of_type, readings
from scripted import Night

from firmware_agent.alarms.standby import Request
from firmware_agent.records import Alarm, Presence

ASLEEP = "b" * 100
GETS_UP = ASLEEP + "mmmm"
BUTTON, PAGE = Request(True, "button"), Request(True, "page")
ALWAYS = range(10**6)


def first_alarm(night):
    alarm = of_type(Alarm, night.records)[0]
    return alarm.t, alarm.kind, alarm.cause


def test_a_trip_to_the_toilet_is_recorded_and_does_not_sound():
    records = Night(away_after_s=300).live(GETS_UP + " " * 200 + "mmm" + ASLEEP).records
    assert alarms(records) == []
    assert [(r.in_bed, r.since_t) for r in of_type(Presence, records)] == [
        (False, 104),
        (True, 312),
    ]


@pytest.mark.parametrize(
    ("script", "away_after_s", "kind", "sounds_t"),
    [
        (GETS_UP + " " * 400, 300, "no_signal", 410),
        (GETS_UP + " " * 400, 0, "no_signal", 110),
        (ASLEEP + " " * 400, 300, "no_signal", 108),
        (ASLEEP + "." * 15 + "mmmm" + " " * 400, 300, "no_signal", 127),
        (ASLEEP + "M" * 20 + " " * 400, 300, "no_signal", 128),
        (GETS_UP + "." * 400, 300, "apnea", 124),
    ],
    ids=["too long", "by default", "unmoved", "after a pause", "a seizure", "tags still read"],
)
def test_without_bed_tags_every_other_absence_sounds(script, away_after_s, kind, sounds_t):
    assert first_alarm(Night(away_after_s=away_after_s).live(script))[:2] == (sounds_t, kind)


@pytest.mark.parametrize("empty", ["e", "p"], ids=["in pyjamas", "with them left on the bed"])
def test_an_empty_bed_is_silent_and_is_watched_again_by_itself(empty):
    night = Night(bed_tags=True).live(GETS_UP + empty * 3000 + "mmmm" + ASLEEP + "." * 30)
    assert readings(night.records, 2000)[0].state == "away"
    assert night.changes == [(3228, "apnea")]


def test_someone_who_lies_down_and_shows_no_breath_is_not_taken_to_be_away():
    assert first_alarm(Night(bed_tags=True).live(GETS_UP + "e" * 96 + " " * 99))[0] <= 200 + 70


def test_someone_who_stays_out_of_bed_too_long_is_missed():
    night = Night(bed_tags=True, away_after_s=300).live(GETS_UP + "e" * 400)
    assert first_alarm(night) == (405, "no_signal", "away")


@pytest.mark.parametrize(
    "before", ["." * 15 + "mmmm", "m" * 30, "M" * 12], ids=["a pause", "a struggle", "a seizure"]
)
def test_a_bed_that_empties_after_these_may_be_a_fall(before):
    night = Night(bed_tags=True).live(ASLEEP + before + "e" * 60, hours=ALWAYS)
    assert first_alarm(night) == (100 + len(before) + 8, "no_signal", "fall")
    assert len(night.changes) == 1


@pytest.mark.parametrize("bed_tags", [False, True])
def test_rolling_onto_the_tags_starts_no_standby_and_the_hours_silence_nothing(bed_tags):
    night = Night(bed_tags=bed_tags).live(GETS_UP + " " * 900, hours=range(200, 9999))
    assert night.standbys == []
    assert [kinds for _, *kinds in night.changes] == [["no_signal"]]


def test_within_the_hours_an_empty_bed_starts_standby_but_the_clock_alone_never_does():
    options = {"bed_tags": True, "away_after_s": 60}
    left = Night(**options).live(GETS_UP + "e" * 999, hours=ALWAYS)
    assert (left.standbys, left.changes) == ([(105, True, "schedule")], [])
    stays = Night(**options).live(ASLEEP + "." * 99, hours=ALWAYS)
    assert (stays.standbys, stays.changes) == ([], [(120, "apnea")])


def test_from_the_morning_to_the_evenings_return_nobody_touches_the_unit_twice():
    night = Night().live(GETS_UP + " " * 3000 + "mmm" + ASLEEP + "." * 30, asked={95: BUTTON})
    assert night.standbys == [(95, True, "button"), (3141, False, "breathing")]
    assert alarms(night.records) == [("a", "apnea", True)]


def test_tidying_an_empty_bed_does_not_end_standby():
    script = GETS_UP + "p" * 900 + "mmbbbbbmm" + "p" * 900
    night = Night(bed_tags=True).live(script, asked={99: PAGE})
    assert (night.changes, readings(night.records)[-1].state) == ([], "standby")


@pytest.mark.parametrize("bed_tags", [False, True])
@pytest.mark.parametrize("stop", ["." * 400, " " * 400, "mmmm" + "." * 400], ids=repr)
def test_a_stop_during_standby_is_no_departure(stop, bed_tags):
    night = Night(bed_tags=bed_tags).live(ASLEEP + stop, asked={90: BUTTON})
    assert night.standbys == [(90, True, "button"), (390, False, "timeout")]
    assert night.changes[0][0] == 390
    assert of_type(Presence, night.records) == []


def test_a_short_outage_of_the_reader_marks_nobody_as_out_of_bed():
    night = Night().live(ASLEEP + " " * 12 + ASLEEP, asked={90: BUTTON}, dead=range(107, 113))
    assert of_type(Presence, night.records) == []


def test_a_reader_that_dies_ends_even_the_standby_of_someone_who_has_left():
    night = Night().live(GETS_UP + " " * 900, asked={99: BUTTON}, dead=range(200, 9999))
    assert night.standbys[-1] == (499, False, "reader_fault")


def test_one_of_two_leaves_and_the_other_is_still_watched():
    scripts = GETS_UP + " " * 126, 2 * ASLEEP + "." * 30
    night = Night("ab").live(*scripts, asked={99: Request(True, "page", "a")})
    assert alarms(night.records) == [("b", "apnea", True)]


def test_standby_for_everyone_is_for_all_or_for_nobody():
    assert Night("ab").live(2 * ASLEEP, ASLEEP + "." * 100, asked={150: PAGE}).standbys == []


@pytest.mark.parametrize("power_cut", [False, True])
def test_it_outlasts_a_restart_and_still_ends_by_itself(power_cut):
    night = Night().live(GETS_UP + " " * 50, asked={99: BUTTON}).restart(power_cut)
    night.live(" " * 600 + ASLEEP)
    assert [by for *_, by in night.standbys] == ["button", "restart", "breathing"]
    assert night.changes == []


@pytest.mark.parametrize("power_cut", [False, True])
def test_restarts_do_not_lengthen_it(power_cut):
    night = Night().live(ASLEEP, asked={100: BUTTON})
    for _ in range(10):
        night.restart(power_cut).live("." * 40)
    assert max(r.t for r in readings(night.records) if r.state == "standby") < 400


def test_during_an_apnea_only_the_button_starts_it():
    asked = {115: PAGE, 130: Request(True, "command"), 140: BUTTON}
    assert Night().live(ASLEEP + "." * 99, asked=asked).standbys == [(140, True, "button")]
