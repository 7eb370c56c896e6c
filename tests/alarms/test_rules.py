"""The safety rules for one person who stays in bed. `scripted` explains the letters."""

import pytest
from helpers import alarms, of_type, readings
from scripted import Night

from firmware_agent.alarms import transitions
from firmware_agent.alarms.limits import Limits
from firmware_agent.alarms.pauses import PauseTimer
from firmware_agent.alarms.person import Person, Phase
from firmware_agent.alarms.watch import Inputs, Watch
from firmware_agent.config import Alarms
from firmware_agent.records import Alarm, Event
from firmware_agent.sensing.evidence import Evidence

BREATHING = "b" * 20  # the last peak is at 19 s, and that breath is out at 20.4 s


def story(script, **options):
    return Night(**options).live(script).changes


def test_only_a_driver_gets_longer_to_be_found_and_only_while_there_are_hints():
    assert story("h" * 130) == story("." * 130, in_car=True) == [(44, "no_signal")]
    assert story("h" * 130, in_car=True) == [(120, "no_signal")]
    assert story("h" * 60 + "." * 9, in_car=True) == [(61, "no_signal")]
    assert story("h" * 63 + BREATHING, in_car=True) == []


def test_apnea_follows_the_setting():
    assert story(BREATHING + "." * 60) == [(40, "apnea")]
    assert story(BREATHING + "." * 60, apnea_after_s=10) == [(30, "apnea")]


def test_losing_sight_never_clears_an_apnea():
    assert story(BREATHING + "." * 30 + " " * 60) == [(40, "apnea"), (58, "apnea", "no_signal")]


def test_one_gasp_does_not_end_an_apnea_but_two_breaths_do():
    assert story(BREATHING + "." * 31 + "b" + "." * 28 + "b" * 8) == [(40, "apnea"), (88,)]


@pytest.mark.parametrize("unseen", ["n", "     ."], ids=["noise", "glimpses"])
def test_a_poor_signal_is_no_ground_for_an_apnea_but_sounds_by_its_deadline(unseen):
    assert story(BREATHING + (unseen * 60)[:60]) == [(41, "no_signal")]


def test_a_pause_that_is_seen_again_after_an_outage_becomes_an_apnea():
    assert story(BREATHING + " " * 15 + "." * 30) == [(28, "no_signal"), (55, "apnea")]


def test_movement_ends_an_apnea_and_restarts_its_timer():
    assert story(BREATHING + "." * 25 + "mmm" + "." * 30) == [(40, "apnea"), (46,), (68, "apnea")]


def test_movement_that_never_gives_way_to_a_breath_sounds():
    assert story(BREATHING + ("mmm" + "." * 9) * 12) == [(81, "no_signal")]


def test_relearning_delays_the_alarm_by_a_bounded_time_that_shows():
    night = Night().live(BREATHING + "mmm" + "r" * 100)
    assert night.changes == [(59, "no_signal")]
    (excuse,) = readings(night.records, 50)[0].excuses
    assert (excuse.reason, excuse.left_s) == ("relearning", 9)


def watched(evidence_by_second, seconds):
    watch, seen = Watch("a", Alarms(), in_car=False), {"tags_read": True, "can_see": True}
    steps = (Evidence(**seen, **evidence_by_second(t)) for t in range(1, seconds + 1))
    records = [r for t, each in enumerate(steps, 1) for r in watch.step(each, Inputs(), t)]
    return [(alarm.t, alarm.kind, alarm.active) for alarm in of_type(Alarm, records)]


def breaths_until(stop_t, t):
    return {"new_peaks_s": (t - 1.0,)} if t <= stop_t and t % 4 == 0 else {}


def test_a_breath_that_is_taken_back_does_not_delay_the_alarm():
    assert watched(lambda t: {"breathed_s": 20} if t > 26 else breaths_until(24, t), 60) == [
        (40, "apnea", True)
    ]


def test_back_dated_breaths_never_end_an_alarm():
    late = {"new_peaks_s": (24.0, 28.0)}
    assert watched(lambda t: late if t == 50 else breaths_until(20, t), 55) == [(40, "apnea", True)]


def test_a_rhythm_far_fainter_than_the_breath_does_not_end_an_alarm():
    def evidence(t):
        return breaths_until(99, t) | {"faint": True} if t > 45 else breaths_until(20, t)

    assert watched(evidence, 70) == [(40, "apnea", True)]


@pytest.mark.parametrize("after_s", [10, 20, 60])
def test_a_flat_signal_sounds_whatever_breaths_are_claimed_in_it(after_s):
    assert story(BREATHING + "x" * 90, apnea_after_s=after_s) == [(24 + after_s, "apnea")]


def test_a_rate_alarm_outlasts_a_loss_of_signal():
    kinds = [kinds for _, *kinds in story("f" * 20 + " " * 10 + "b" * 25, rate_high_bpm=25)]
    assert kinds == [["rate_high"], ["no_signal", "rate_high"], ["rate_high"], []]


@pytest.mark.parametrize("limits", [{}, {"rate_low_bpm": 8}], ids=["by default", "with a limit"])
def test_three_breaths_a_minute_sound_though_there_is_no_rate(limits):
    night = Night(apnea_after_s=25, **limits).live("b" * 100 + "s" * 120 + "b" * 60)
    raised, ended = of_type(Alarm, night.records)
    assert (raised.kind, raised.cause, ended.active) == ("rate_low", "too_few", False)
    assert raised.t <= 100 + 80 < 220 < ended.t


def test_a_blocked_airway_sounds_by_default_and_a_short_one_does_not():
    assert story(BREATHING + "o" * 50 + BREATHING) == []
    raised, ended = of_type(Alarm, Night().live(BREATHING + "o" * 90 + BREATHING).records)
    assert (raised.t, raised.kind, raised.cause, ended.t) == (80, "apnea", "obstructed", 116)


def test_two_breaths_on_one_persons_tags_sound_and_say_why():
    (alarm,) = of_type(Alarm, Night().live(BREATHING + "2" * 60).records)
    assert (alarm.kind, alarm.cause) == ("no_signal", "mixed_up")


@pytest.mark.parametrize("interrupt", [Night.restart, Night.save], ids=["restart", "save"])
def test_an_interruption_19_s_into_a_pause_delays_nothing(interrupt):
    night = interrupt(Night().live(BREATHING + "." * 19)).live("." * 5)
    assert night.changes == [(40, "apnea")]


@pytest.mark.parametrize("power_cut", [False, True])
@pytest.mark.parametrize("in_car", [False, True])
def test_an_apnea_sounds_again_at_once_after_a_restart(in_car, power_cut):
    night = Night(in_car=in_car, apnea=True).live(BREATHING + "." * 30).restart(power_cut)
    assert [(a.t, a.kind) for a in of_type(Alarm, night.live(".").records)][:2] == [
        (40, "apnea"),
        (51, "apnea"),
    ]


def test_the_length_of_an_apnea_goes_on_across_a_restart():
    night = Night().live(BREATHING + "." * 30).restart().live(".")
    assert [alarm.since_t for alarm in of_type(Alarm, night.records) if alarm.kind == "apnea"] == [
        20,
        20,
    ]


def pauses(records):
    return [(event.start_t, event.duration_s) for event in of_type(Event, records)]


def test_a_pause_that_is_still_going_at_a_stop_counts_from_the_last_breath():
    assert pauses(Night().live(BREATHING + "." * 27).monitor.finish()) == [(20, 27)]


def test_a_pause_that_began_unseen_leaves_the_unseen_time_out():
    ((start_t, lasted_s),) = pauses(
        Night().live(BREATHING + " " * 40 + "." * 25 + BREATHING).records
    )
    assert (start_t, lasted_s) == pytest.approx((60, 25), abs=1)
    assert PauseTimer().step(Person(), Evidence(), 99) is None


def test_a_pause_is_one_for_as_long_as_its_alarm_sounds():
    night = Night().live(BREATHING + "." * 30 + "u" * 9 + "." * 15 + BREATHING)
    assert pauses(night.records) == [pytest.approx((20, 54), abs=2)]


def test_one_gasp_does_not_end_an_apnea_by_following_a_breath_from_before_it():
    person = Person(Phase.APNEA, phase_s=3, peak_s=8, breathed_s=23)
    gasp = Evidence(tags_read=True, can_see=True, new_peaks_s=(98.0,))
    transitions.advance(person, gasp, Limits.of(Alarms()), 100)
    assert person.phase is Phase.APNEA


def test_each_person_has_their_own_limits():
    people = [
        {"name": "adult"},
        {"name": "baby", "preset": "infant"},
        {"name": "patient", "preset": "sleep_apnea"},
        {"name": "own", "preset": "sleep_apnea", "alarms": {"apnea_after_s": 40}},
    ]
    night = Night(people, apnea_after_s=25).live(*["f" * 20 + "." * 200] * 4)
    sounded_s = {alarm.subject: alarm.t - 20 for alarm in of_type(Alarm, night.records)}
    assert sounded_s == {"adult": 25, "baby": 15, "patient": 90, "own": 40}


def test_an_adults_rhythm_on_a_babys_tags_sounds():
    night = Night([{"name": "baby", "preset": "infant"}]).live("f" * 100 + "b" * 45)
    assert alarms(night.records) == [("baby", "rate_low", True)]


def test_someone_who_is_renamed_or_removed_has_their_alarm_ended_or_carried_on():
    night = Night(["a", "b"]).live(*[BREATHING + "." * 30] * 2)
    night.save(Night(["c"]).settings, renamed={"c": "a"}).live(".")
    assert alarms(night.records)[2:] == [
        ("a", "apnea", False),
        ("b", "apnea", False),
        ("c", "apnea", True),
    ]
