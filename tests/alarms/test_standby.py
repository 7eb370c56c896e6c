"""A household's days, on scripted evidence: one letter a second for each sleeper."""

from itertools import pairwise

import pytest
from helpers import alarms, of_type, readings
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_agent.alarms.standby import STAYED_S, Request
from firmware_agent.alarms.watch import Inputs
from firmware_agent.config import Settings
from firmware_agent.monitor import Monitor
from firmware_agent.records import Alarm, Presence, Reads, Standby
from firmware_agent.sensing.evidence import Evidence

ASLEEP, STILL, AWAY = "b" * 100, ".", " "
GETS_UP = ASLEEP + "mmmm"
BUTTON, PAGE = Request(True, "button"), Request(True, "page")


class Script:
    def __init__(self, letters):
        self._letters = letters

    def step(self, reads, now_s):
        letter = self._letters[now_s - 1]
        peaks_s = (now_s - 1.0,) * (letter == "b" and now_s % 4 == 0)
        return Evidence(letter != AWAY, letter in "b.", moving=letter == "m", new_peaks_s=peaks_s)


def live(*scripts, asked=None, hours=range(0), dead=range(0), carried=None, **alarms):
    people = dict(zip("ab", scripts, strict=False))
    unit = Settings(subjects=[{"name": name} for name in people], alarms=alarms)
    live.monitor = Monitor(unit, lambda subject: Script(people[subject.name]), carried)
    records = []
    for t in range(1, len(scripts[0]) + 1):
        requests = (asked[t],) if t in (asked or {}) else ()
        inputs = Inputs(reader_fault=t in dead, requests=requests, standby_hours=t in hours)
        records += live.monitor.advance(Reads.of(), t, inputs)
    return records


def standbys(records):
    return [(r.t, r.subject, r.active, r.by) for r in of_type(Standby, records)]


def test_a_trip_to_the_toilet_is_recorded_and_does_not_sound():
    records = live(GETS_UP + AWAY * 200 + "mmm" + ASLEEP, away_after_s=300)
    assert alarms(records) == []
    assert [(r.in_bed, r.since_t) for r in of_type(Presence, records)] == [
        (False, 104),
        (True, 312),
    ]


@pytest.mark.parametrize(
    ("script", "away_after_s", "kind", "sounds_t"),
    [
        (GETS_UP + AWAY * 400, 300, "no_signal", 404),
        (GETS_UP + AWAY * 400, 0, "no_signal", 112),
        (ASLEEP + AWAY * 400, 300, "no_signal", 108),
        (ASLEEP + STILL * 15 + "mmmm" + AWAY * 400, 300, "no_signal", 127),
        (GETS_UP + STILL * 400, 300, "apnea", 124),
    ],
    ids=["too long", "by default", "without moving", "after a pause", "tags still read"],
)
def test_every_other_absence_sounds(script, away_after_s, kind, sounds_t):
    first, *_ = of_type(Alarm, live(script, away_after_s=away_after_s))
    assert (first.kind, first.t) == (kind, sounds_t)


def test_from_the_morning_to_the_evenings_return_nobody_touches_the_unit_twice():
    records = live(GETS_UP + AWAY * 3000 + "mmm" + ASLEEP + STILL * 30, asked={95: BUTTON})
    assert standbys(records) == [(95, "a", True, "button"), (3141, "a", False, "breathing")]
    assert alarms(records) == [("a", "apnea", True)]


def test_pyjamas_on_the_bed_are_quiet_and_tidying_does_not_end_it():
    records = live(GETS_UP + STILL * 900 + "mmbbbbbbbbbbmm" + STILL * 900, asked={99: PAGE})
    assert (alarms(records), readings(records)[-1].state) == ([], "standby")


def test_within_the_hours_leaving_starts_it_but_the_clock_alone_never_does():
    hours = range(50, 999)
    assert standbys(live(GETS_UP + AWAY * 99, hours=hours)) == [(112, "a", True, "schedule")]
    stays = live(ASLEEP + STILL * 99, hours=hours)
    assert (standbys(stays), alarms(stays)) == ([], [("a", "apnea", True)])


def test_one_of_two_leaves_and_the_other_is_still_watched():
    records = live(
        GETS_UP + AWAY * 126, 2 * ASLEEP + STILL * 30, asked={99: Request(True, "page", "a")}
    )
    assert alarms(records) == [("b", "apnea", True)]


def test_it_outlasts_a_restart_and_still_ends_by_itself():
    live(GETS_UP + AWAY * 50, asked={99: BUTTON})
    records = live(AWAY * 600 + ASLEEP, carried=live.monitor.carried())
    assert [news[2:] for news in standbys(records)] == [(True, "restart"), (False, "breathing")]
    assert alarms(records) == []


def test_during_an_apnea_only_the_button_starts_it():
    records = live(
        ASLEEP + STILL * 99, asked={115: PAGE, 130: Request(True, "command"), 140: BUTTON}
    )
    assert standbys(records) == [(140, "a", True, "button")]


def test_a_dead_reader_shows_in_standby_and_sounds_when_it_ends():
    records = live(ASLEEP + AWAY * 400, asked={90: BUTTON}, dead=range(105, 999))
    raised = [(alarm.t, alarm.kind) for alarm in of_type(Alarm, records)]
    assert raised == [(105, "reader_fault"), (90 + STAYED_S, "no_signal")]


ASKED = st.dictionaries(
    st.integers(1, 400),
    st.builds(Request, st.booleans(), st.sampled_from(["button", "page", "command"])),
    max_size=8,
)
HOURS = st.builds(range, st.integers(0, 400), st.integers(0, 900))
SPELLS = st.lists(st.tuples(st.sampled_from("bm. "), st.integers(1, 90)), max_size=8)


def written_out(spells, seconds):
    return "".join(letter * count for letter, count in spells)[:seconds].ljust(seconds, "b")


@settings(max_examples=40)
@given(SPELLS, ASKED, HOURS)
def test_nothing_leaves_a_breathing_sleeper_unwatched_for_over_five_minutes(spells, asked, hours):
    records = live(written_out(spells, 400) + "b" * (STAYED_S + 20), asked=asked, hours=hours)
    assert {r.state for r in readings(records, 400 + STAYED_S)} == {"breathing"}


@settings(max_examples=40)
@given(SPELLS, ASKED, HOURS)
def test_nothing_silences_an_apnea_from_afar(spells, asked, hours):
    afar = {t: request for t, request in asked.items() if request.by != "button"}
    records = live(ASLEEP + written_out(spells, 300), asked=afar, hours=hours)
    assert ("apnea", "standby") not in pairwise(r.state for r in readings(records))
