"""The safety rules, on scripted evidence."""

import pytest

from firmware_agent.alarms.conditions import Conditions
from firmware_agent.config import Alarms
from firmware_agent.sensing.evidence import Evidence

SEEN = {"tags_read": True, "can_see": True}


def story(script, in_car=False, **alarms):
    """One letter a second. Returns each time at which the set of active alarms changed."""
    conditions, changes, active = Conditions(Alarms(**alarms), in_car), [], frozenset()
    for t, letter in enumerate(script, 1):
        evidence = {
            "b": Evidence(**SEEN, new_peaks_s=(t - 1.0,), rate_bpm=15),
            "f": Evidence(**SEEN, new_peaks_s=(t - 1.0,), rate_bpm=40),
            ".": Evidence(**SEEN),
            "w": Evidence(**SEEN, breathing_s=(2.0, 20.4)),
            "o": Evidence(**SEEN, new_peaks_s=(t - 30.0, t - 26.0)),
            "x": Evidence(**SEEN, new_peaks_s=(t - 1.0,), rate_bpm=15, flat_s=t - 20),
            "m": Evidence(tags_read=True, moving=True),
            "r": Evidence(**SEEN, relearning=True),
            "h": Evidence(**SEEN, inhaling=True, hinted=True),
            "p": Evidence(**SEEN, hinted=True, new_peaks_s=(t - 30.0,)),
            "n": Evidence(tags_read=True),
            " ": Evidence(),
        }[letter]
        verdict = conditions.step(evidence, t)
        if verdict.active != active:
            active = verdict.active
            changes.append((t, *sorted(active)))
    return changes


BREATHING = "...b" * 5  # the last peak is at 19 s, and that breath is out at 20.4 s


def test_only_a_driver_gets_longer_to_be_found_and_only_while_there_are_hints():
    assert story("h" * 130) == story("." * 130, in_car=True) == [(44, "no_signal")]
    assert story("h" * 130, in_car=True) == [(120, "no_signal")]
    assert story("h" * 60 + "." * 9, in_car=True) == [(61, "no_signal")]
    assert story("h" * 60 + "b" + BREATHING, in_car=True) == []
    assert story("h" * 50 + "phhb" + BREATHING, in_car=True) == []  # found in hindsight


def test_apnea_follows_the_setting():
    assert story(BREATHING + "." * 60) == [(41, "apnea")]
    assert story(BREATHING + "." * 60, apnea_after_s=10) == [(31, "apnea")]


def test_losing_sight_never_clears_an_apnea():
    assert story(BREATHING + "." * 30 + " " * 60) == [(41, "apnea"), (58, "apnea", "no_signal")]


def test_one_gasp_does_not_end_an_apnea_but_two_breaths_do():
    assert story(BREATHING + "." * 30 + "b" + "." * 30 + "b...b") == [(41, "apnea"), (86,)]


def test_tags_that_give_only_noise_sound_by_the_apnea_deadline():
    assert story(BREATHING + "n" * 60) == [(42, "no_signal")]


def test_glimpses_are_no_ground_for_an_apnea_but_still_sound():
    assert story(BREATHING + "     ." * 10) == [(42, "no_signal")]


def test_a_pause_that_is_seen_again_after_an_outage_becomes_an_apnea():
    assert story(BREATHING + " " * 15 + "." * 30) == [(28, "no_signal"), (55, "apnea")]


def test_movement_ends_an_apnea_and_restarts_its_timer():
    changes = story(BREATHING + "." * 25 + "mmm" + "." * 30)
    assert changes == [(41, "apnea"), (46,), (68, "apnea")]


def test_relearning_delays_the_alarm_by_a_bounded_time():
    assert story(BREATHING + "mmm" + "r" * 100) == [(58, "apnea")]


def test_a_withdrawn_breath_does_not_delay_the_alarm():
    assert story(BREATHING + "....b.w" + "." * 30) == [(41, "apnea")]


def test_back_dated_breaths_never_end_an_alarm():
    assert story(BREATHING + "." * 30 + "o" + "." * 5) == [(41, "apnea")]


@pytest.mark.parametrize("after_s", [10, 20, 60])
def test_a_flat_signal_sounds_whatever_breaths_are_claimed_in_it(after_s):
    assert story(BREATHING + "x" * 90, apnea_after_s=after_s) == [(24 + after_s, "apnea")]


def test_a_rate_alarm_outlasts_a_loss_of_signal():
    changes = story("f" * 20 + " " * 10 + "b" * 20, rate_high_bpm=30)
    assert changes == [(15, "rate_high"), (28, "no_signal", "rate_high"), (31, "rate_high"), (45,)]
