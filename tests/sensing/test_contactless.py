import tomllib
from dataclasses import replace

import numpy as np
import pytest
from helpers import alarm_times, alarms, always_breathing, breathwatch, readings, watch

from firmware_agent.config import Settings
from firmware_agent.monitor import Monitor
from firmware_agent.planning import fresnel, search
from firmware_agent.planning.layout import Bed, Layout
from firmware_agent.regions import FCC, FIXED
from firmware_agent.sensing.breathing import detector
from firmware_agent.sensing.published import published_pipeline
from firmware_agent.simulation.bed import Occupant, TaggedBed
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.scene import Scene, epc_of

SINGLE = Layout(
    Bed(0.9, 2),
    np.array([0.5, 1.01, 0.81]),
    np.array(
        [
            [-0.1, 0.5, 0.06],
            [0.43, -0.1, 0.53],
            [-0.1, 0.83, 0.41],
            [1, 0.83, 0.08],
            [1, 0.44, 0.11],
        ]
    ),
)
DOUBLE = Layout(
    Bed(1.6, 2, 2),
    np.array([0.8, 1.5, 1.0]),
    np.array(
        [
            [x, y, z]
            for y, z in ((0.3, 0.5), (0.55, 0.15), (0.7, 0.3), (0.9, 0.2))
            for x in (-0.1, 1.7)
        ]
    ),
)
LEFT, RIGHT, MIDDLE = ((0.3, 0.7, 0),), ((1.3, 0.75, 0),), ((0.45, 0.65, 0),)


def steady(rate_bpm, seed=0):
    return Breathing.synthetic(160, rate_bpm, seed)


def scene(layout, seconds, *occupants, **more):
    return Scene(
        (), seconds, reads_per_s=28 * len(layout.tags), bed=TaggedBed(layout, occupants), **more
    )


def test_a_pause_alarms_in_time():
    breathing = steady(14).with_pause(50, 30)
    records = watch(scene(SINGLE, 95, Occupant("a", breathing, MIDDLE)))
    assert readings(records, 45, 45)[0].rate_bpm == pytest.approx(14, abs=0.7)
    assert alarms(records) == [("a", "apnea", True), ("a", "apnea", False)]
    assert alarm_times(records)[0] <= breathing.pauses[0][0] + 23


def test_the_backstop_hears_an_echo_stop_whatever_the_model_says(monkeypatch):
    monkeypatch.setattr(detector, "Network", lambda _: always_breathing)
    breathing = steady(14).with_pause(50, 60)
    records = watch(scene(SINGLE, 95, Occupant("a", breathing, MIDDLE)))
    assert alarms(records) == [("a", "apnea", True)]
    assert 20 < alarm_times(records)[0] - breathing.pauses[0][0] <= 30


def test_a_sleeper_who_turns_into_the_best_tags_dead_zone_is_still_seen():
    places = SINGLE.bed.random_chests(0, 400, np.random.default_rng(0))
    parts = SINGLE.hearing(SINGLE.bed.chest(*places.centre.T[:2], np.array(0.0))).parts
    poses = tuple((*places.centre[pick(parts[0]), :2], 0) for pick in (np.argmax, np.argmin))
    assert parts[0].min() < 0.01 < 0.2 < parts[0].max()
    records = watch(scene(SINGLE, 100, Occupant("a", steady(14), poses, turns=((45, 51),))))
    assert "moving" in {r.state for r in readings(records, 45, 55)}
    assert readings(records)[-1].rate_bpm == pytest.approx(14, abs=0.7)
    assert alarms(records) == []


def test_an_empty_bed_shows_no_rate():
    records = watch(scene(SINGLE, 120, Occupant("a", Breathing.absent(120), MIDDLE)))
    assert not any(r.rate_bpm or r.state == "breathing" for r in readings(records))
    assert alarms(records) == [("a", "no_signal", True)]


def test_walking_away_is_cannot_see_until_the_sleeper_returns():
    records = watch(scene(SINGLE, 160, Occupant("a", steady(14), MIDDLE, away=((40, 125),))))
    assert alarms(records) == [("a", "no_signal", True), ("a", "no_signal", False)]


def test_a_stop_straight_after_turning_over_is_an_apnea():
    occupant = Occupant("a", steady(14).with_pause(44, 70), MIDDLE + LEFT, turns=((45, 51),))
    assert alarms(watch(scene(SINGLE, 100, occupant))) == [("a", "apnea", True)]


@pytest.mark.parametrize("other_bpm", [14, 18])
def test_one_sleepers_breathing_does_not_hide_the_others_apnea(other_bpm):
    stopping = steady(14).with_pause(70, 60)
    couple = Occupant("a", stopping, LEFT), Occupant("b", steady(other_bpm, 5).after(1), RIGHT)
    records = watch(scene(DOUBLE, 125, *couple))
    assert alarms(records) == [("a", "apnea", True)]
    assert alarm_times(records)[0] <= stopping.pauses[0][0] + 23
    assert readings(records)[-1].rate_bpm == pytest.approx(other_bpm, abs=1)


def test_the_empty_half_of_a_bed_does_not_show_the_other_sleepers_rate():
    couple = Occupant("a", Breathing.absent(90), LEFT), Occupant("b", steady(15), RIGHT)
    records = watch(scene(DOUBLE, 90, *couple))
    assert not any(r.rate_bpm for r in readings(records) if r.subject == "a")
    assert alarms(records) == [("a", "no_signal", True)]


def test_a_bedfellows_turn_does_not_end_an_apnea():
    turning = Occupant("b", steady(17), (*RIGHT, (1.2, 0.6, 0)), turns=((85, 91),))
    records = watch(scene(DOUBLE, 125, Occupant("a", steady(13).with_pause(50, 90), LEFT), turning))
    assert {r.state for r in readings(records, 80) if r.subject == "a"} <= {"apnea", "no_signal"}


@pytest.mark.slow
def test_breathing_in_step_with_the_hop_cycle_is_followed_and_does_not_delay_the_alarm():
    cycle_s = FCC.dwell_s * len(FCC.frequencies_mhz)
    paced = Breathing.synthetic(160, 3 * 60 / cycle_s, variation=0).with_pause(80, 40)
    couple = scene(DOUBLE, 120, Occupant("a", paced, LEFT), Occupant("b", steady(13), RIGHT))
    nights = [watch(replace(couple, seed=seed)) for seed in range(4)]
    assert all(alarms(records) == [("a", "apnea", True)] for records in nights)
    delays_s = sorted(alarm_times(records)[0] - paced.pauses[0][0] for records in nights)
    assert 16 <= delays_s[0] <= delays_s[-1] <= 23


def test_one_of_two_who_breathe_exactly_in_step_is_named_when_they_stop():
    in_step = steady(14).with_pause(70, 60), steady(14)
    records = watch(
        scene(DOUBLE, 125, Occupant("a", in_step[0], LEFT), Occupant("b", in_step[1], RIGHT))
    )
    assert {r.state for r in readings(records, 100) if r.subject == "a"} <= {"apnea", "no_signal"}


def test_a_tag_that_drops_out_does_not_disturb_a_couple():
    stopping = steady(14).with_pause(60, 60)
    night = scene(DOUBLE, 110, Occupant("a", stopping, LEFT), Occupant("b", steady(17), RIGHT))
    batches = (reads[(reads.epc != epc_of(2)) | (reads.time_s < 15)] for reads in simulate(night))
    records = list(Monitor(night.settings()).replay(batches))
    assert alarms(records) == [("a", "apnea", True)]
    assert all(r.rate_bpm for r in readings(records, 45) if r.subject == "b")


def test_the_published_chain_counts_breaths_on_a_fixed_channel():
    night = scene(SINGLE, 50, Occupant("a", steady(16), MIDDLE, depth=4), plan=FIXED)
    records = list(Monitor(night.settings(), published_pipeline).replay(simulate(night)))
    assert readings(records)[-1].rate_bpm == pytest.approx(16, abs=2.1)


def test_a_thin_chest_on_the_line_of_sight_is_two_knife_edges():
    antenna, tag = np.zeros(3), np.array([2.0, 0, 0])

    def gain(y_m, thickness_m):
        chest = fresnel.Chest(np.array([[1.0, y_m, 0]]), np.array([0, -1.0, 0]), thickness_m)
        return abs(fresnel.round_trip(antenna, tag, chest, 0.0)[0])

    assert gain(0.001, 0.0) == pytest.approx(1, abs=0.01)
    # A half-plane that just touches the line leaves half the field, each way.
    assert gain(100, 200.0) == pytest.approx(0.25, abs=0.01)


def test_a_plan_prints_places_and_writes_a_map_and_settings(tmp_path):
    result = breathwatch("plan", "--tags", 3, "--antenna", 45, 100, 90, "--output", tmp_path)
    assert result.returncode == 0, result.stderr
    assert [cell.strip() for cell in result.stdout.splitlines()[3].split("│")[3:6]] == [
        "45",
        "100",
        "90",
    ]
    assert (tmp_path / "coverage.png").read_bytes().startswith(b"\x89PNG")
    text = (tmp_path / "breathwatch.toml").read_text().replace("# region", "region")
    assert len(Settings(**tomllib.loads(text)).contactless[0].tags) == 3
    assert "exists already" in breathwatch("plan", "--output", tmp_path).stderr


def test_a_plan_covers_more_than_random_layouts(monkeypatch):
    monkeypatch.setattr(search, "GENERATIONS", 40)
    rng, bed = np.random.default_rng(0), SINGLE.bed
    random = [search.coverage(search.layout_of(bed, rng.random(13)), 0).clear for _ in range(10)]
    planned = search.plan(bed, 5)
    assert search.misplacement(planned) == 0
    assert search.coverage(planned, 0).clear > np.quantile(random, 0.8)


def test_a_plan_for_two_gives_each_their_own_side(monkeypatch):
    monkeypatch.setattr(search, "GENERATIONS", 10)
    planned = search.plan(DOUBLE.bed, 4)
    left, right = (planned.tags[planned.tags_of(sleeper)] for sleeper in (0, 1))
    assert search.misplacement(planned) == 0
    assert (left[:, 0] < 0.8).all()
    assert right == pytest.approx(left * [-1, 1, 1] + [1.6, 0, 0])
