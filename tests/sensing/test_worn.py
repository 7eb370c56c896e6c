"""Stories about sleepers, from simulated reads to records."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import alarm_times, alarms, readings, reads_of, shared, watch

from firmware_agent.config import Alarms
from firmware_agent.monitor import Monitor
from firmware_agent.records import Breath, Event, Summary
from firmware_agent.regions import FIXED, PLANS
from firmware_agent.sensing.worn.published import ChestAndAbdomen
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

ONE_APNEA = [("bed1", "apnea", True), ("bed1", "apnea", False)]


def night(breathing, seconds=None, scene=None, **sleeper):
    return Scene(
        (Sleeper("bed1", breathing, **sleeper),), seconds or breathing.seconds, **scene or {}
    )


def assert_alarmed_in_time(records, breathing, after_s=20):
    ((start_s, end_s),) = breathing.pauses
    assert alarms(records) == ONE_APNEA
    raised, cleared = alarm_times(records)
    assert start_s + after_s - 5 <= raised <= start_s + after_s + 3
    assert end_s <= cleared <= end_s + 15


def median_rate(records, start=45, end=np.inf):
    return np.median([r.rate_bpm or 0 for r in readings(records, start, end)])


@pytest.mark.parametrize("reports_frequency", [True, False])
@pytest.mark.parametrize("plan", PLANS)
def test_a_pause_alarms_under_every_channel_plan(plan, reports_frequency):
    breathing = Breathing.synthetic(100, 15).with_pause(70, 30)
    options = {"plan": PLANS[plan], "reports_frequency": reports_frequency, "pi_flip_share": 0.33}
    records = watch(night(breathing, scene=options))
    assert_alarmed_in_time(records, breathing)
    assert median_rate(records, end=70) == pytest.approx(15, abs=0.7)


@pytest.mark.parametrize("rate_bpm", [5, 9, 17.7, 29.6, 48, 70])
def test_the_whole_range_of_rates(rate_bpm):
    depths = {"chest_mm": 2, "abdomen_mm": 3} if rate_bpm > 40 else {}
    records = watch(night(Breathing.synthetic(100, rate_bpm, variation=0.01), **depths))
    assert alarms(records) == []
    assert median_rate(records) == pytest.approx(rate_bpm, rel=0.015, abs=0.15)


def test_the_first_rate_comes_within_30_s_and_single_breaths_are_timed():
    breathing = Breathing.synthetic(90, 14)
    records = watch(night(breathing))
    assert readings(records, 30, 30)[0].rate_bpm is not None
    peaks_s = [r.peak_t for r in records if isinstance(r, Breath) and 20 < r.peak_t < 80]
    assert peaks_s == pytest.approx([t for t in breathing.peaks_s if 20 < t < 80], abs=0.35)


def test_a_sudden_change_from_slow_to_fast_breathing_is_followed():
    records = watch(night(Breathing.synthetic(80, 9).then(Breathing.synthetic(70, 45))))
    assert alarms(records) == []
    assert median_rate(records, start=130) == pytest.approx(45, abs=2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("depths_mm", [(5, 9), (2.2, 4), (1.65, 3)])
def test_breathing_in_step_with_the_hop_cycle_is_not_played_back_in_a_pause(depths_mm, seed):
    breathing = Breathing.synthetic(138, 3 * 60 / 10.15, seed, variation=0.004).with_pause(120, 45)
    scene = night(breathing, scene={"seed": seed}, chest_mm=depths_mm[0], abdomen_mm=depths_mm[1])
    records = watch(scene)
    assert alarms(records) == ONE_APNEA
    assert 0 < alarm_times(records)[0] - breathing.pauses[0][0] <= 24


def test_light_breathing_that_has_long_kept_in_step_with_the_hops_alarms_in_time():
    breathing = Breathing.synthetic(270, 3 * 60 / 10.15, 1, variation=0.002).with_pause(250, 40)
    scene = night(breathing, scene={"seed": 1}, chest_mm=2.2, abdomen_mm=4)
    assert_alarmed_in_time(watch(scene), breathing)


def test_offsets_that_play_a_breath_back_cannot_hide_a_long_pause():
    breathing = Breathing.synthetic(130, 3 * 60 / 10.15, 10, variation=0.004).with_pause(120, 70)
    scene = night(breathing, 185, {"seed": 10}, chest_mm=1.65, abdomen_mm=3)
    assert {r.state for r in readings(watch(scene), 165)} == {"apnea"}


def test_errors_in_the_offsets_do_not_pass_for_light_breathing_in_a_pause():
    breathing = Breathing.synthetic(170, 14.5, 7, variation=0.08).with_pause(150, 30)
    scene = night(breathing, scene={"seed": 7, "creep_mm": 0.05}, chest_mm=2.2, abdomen_mm=4)
    assert_alarmed_in_time(watch(scene), breathing)


def test_a_wrong_hop_table_does_no_harm():
    breathing = Breathing.synthetic(100, 15).with_pause(70, 30)
    scene = night(breathing)
    reads = reads_of(scene)
    wrong = replace(reads, frequency_mhz=902.75 + 0.5 * (reads.channel - 1))
    assert_alarmed_in_time(list(Monitor(scene.settings()).replay([wrong])), breathing)


def test_breathing_that_never_resumes_alarms_for_good():
    records = watch(night(Breathing.synthetic(70, 15).with_pause(60, 900), seconds=700))
    assert alarms(records) == ONE_APNEA[:1]
    assert {r.state for r in readings(records, 90)} == {"apnea"}


def test_a_short_pause_is_recorded_and_summarised_but_stays_silent():
    breathing = Breathing.synthetic(115, 15).with_pause(70, 13)
    records = watch(night(breathing))
    (pause,) = (r for r in records if isinstance(r, Event))
    assert alarms(records) == []
    assert pause.start_t == pytest.approx(breathing.pauses[0][0], abs=2)
    assert pause.duration_s == pytest.approx(13, abs=2.5)
    assert [(r.t, r.pauses) for r in records if isinstance(r, Summary)] == [(60, 0), (120, 1)]


def test_shallow_breathing_is_no_apnea():
    assert alarms(watch(night(Breathing.synthetic(150, 15).scaled([70, 75], [1, 0.35])))) == []


def test_a_pause_soon_after_turning_over_is_caught():
    breathing = Breathing.synthetic(120, 15).with_pause(85, 30)
    records = watch(night(breathing, turns=((60, 67),)))
    assert {r.state for r in readings(records, 65, 67)} == {"moving"}
    assert_alarmed_in_time(records, breathing)


def test_turning_over_in_a_pause_restarts_the_timer_once():
    breathing = Breathing.synthetic(70, 15).with_pause(60, 200)
    records = watch(night(breathing, 130, turns=((72, 78),)))
    assert alarm_times(records)[0] == pytest.approx(98, abs=3)
    # Until the offsets have settled, it cannot be sure that the breath would show.
    assert {r.state for r in readings(records, alarm_times(records)[0])} <= {"no_signal", "apnea"}
    assert readings(records)[-1].state == "apnea"


@pytest.mark.parametrize("seed", range(4))
def test_movement_that_never_gives_way_to_a_breath_ends_in_no_signal(seed):
    turns = tuple((t, t + 5) for t in range(62, 200, 12))
    breathing = Breathing.synthetic(70, 15).with_pause(55, 200)
    records = watch(night(breathing, 150, turns=turns, scene={"seed": seed}))
    assert alarms(records) == [("bed1", "no_signal", True)]


def test_with_the_abdomen_covered_the_faint_chest_tag_always_alarms_and_mostly_in_time():
    breathing = Breathing.synthetic(130, 15).with_pause(100, 30)
    delays_s = []
    for seed in range(5):
        records = watch(night(breathing, scene={"seed": seed}, abdomen_covered=((60, 200),)))
        assert alarms(records) == ONE_APNEA
        delays_s.append(alarm_times(records)[0] - breathing.pauses[0][0])
    assert sorted(delays_s)[-2] <= 23
    assert 15 <= min(delays_s) <= max(delays_s) <= 27


def test_leaving_the_bed_is_no_signal_and_not_apnea():
    scene = night(
        Breathing.synthetic(170, 15),
        scene={"foreign_tags": 1},
        turns=((60, 66), (120, 127)),
        away=((65, 122),),
    )
    records = watch(scene)
    assert alarms(records) == [("bed1", "no_signal", True), ("bed1", "no_signal", False)]
    raised, cleared = alarm_times(records)
    assert 65 < raised <= 77
    assert 127 < cleared <= 150


@pytest.mark.parametrize("plan", PLANS)
def test_a_pulse_and_noise_are_never_breathing(plan):
    records = watch(night(Breathing.absent(150), scene={"plan": PLANS[plan]}, rssi_dbm=-42))
    assert {(r.state, r.rate_bpm) for r in readings(records)} == {
        ("warming_up", None),
        ("no_signal", None),
    }
    assert alarm_times(records) == [44]


def test_of_four_people_only_the_one_who_stops_alarms():
    breathing = Breathing.synthetic(90, 15).with_pause(60, 30)
    others = (Sleeper(f"bed{n}", Breathing.synthetic(120, 9 + 3 * n, seed=n)) for n in (2, 3, 4))
    scene = Scene((Sleeper("bed1", breathing), *others), 120, reads_per_s=200, foreign_tags=2)
    assert_alarmed_in_time(watch(scene), breathing)


def test_with_few_reads_a_stop_sounds_as_cannot_see():
    breathing = Breathing.synthetic(100, 15).with_pause(70, 30)
    records = watch(night(breathing, 102, scene={"reads_per_s": 6}))
    assert alarms(records) == [("bed1", "no_signal", True)]
    assert 15 <= alarm_times(records)[0] - breathing.pauses[0][0] <= 26


def test_two_antennas_and_a_visitor():
    breathing = Breathing.synthetic(100, 15).with_pause(70, 30)
    options = {"antennas": 2, "reads_per_s": 100, "visitor": ((50, 130),)}
    assert_alarmed_in_time(watch(night(breathing, scene=options)), breathing)


def test_a_knitted_tag_works_from_rssi_alone():
    breathing = Breathing.synthetic(100, 30).with_pause(70, 30)
    scene = night(breathing, scene={"reports_phase": False})
    reads = reads_of(scene)
    stretched = replace(reads, rssi_dbm=np.round(reads.rssi_dbm - 3 * breathing.at(reads.time_s)))
    records = list(Monitor(scene.settings()).replay([stretched]))
    assert_alarmed_in_time(records, breathing)
    assert median_rate(records, end=70) == pytest.approx(30, abs=1)


def test_rate_limits_come_and_go():
    slow, fast = Breathing.synthetic(70, 15), Breathing.synthetic(70, 32)
    records = watch(night(slow.then(fast).then(slow)), Alarms(rate_low_bpm=8, rate_high_bpm=25))
    assert alarms(records) == [("bed1", "rate_high", True), ("bed1", "rate_high", False)]


def test_a_real_waveform_drives_the_simulator():
    values = np.loadtxt(shared("data/waveforms/bidmc12.csv.gz"), delimiter=",", skiprows=1)[:, 1]
    breathing = Breathing.recorded(values[:1000], 10).with_pause(70, 30)
    assert_alarmed_in_time(watch(night(breathing)), breathing)


def test_the_published_chain_works_on_the_fixed_channel_that_it_assumes():
    scene = night(Breathing.synthetic(90, 18).with_pause(70, 40), 108, scene={"plan": FIXED})
    records = list(Monitor(scene.settings(), ChestAndAbdomen).replay([reads_of(scene)]))
    assert median_rate(records, end=70) == pytest.approx(18, abs=1)
    assert alarms(records)[0] == ONE_APNEA[0]
    # Late, since its filter rings into the pause, as the paper reports.
    assert 85 < alarm_times(records)[0] < 108
