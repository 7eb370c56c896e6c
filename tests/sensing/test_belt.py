"""Drives, from simulated reads to records."""

import functools
import subprocess
import sys

import numpy as np
import pytest
from helpers import alarms, readings, reads_of, watch
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_agent.monitor import Monitor
from firmware_agent.records import Alarm, Trip
from firmware_agent.regions import ETSI
from firmware_agent.sensing.belt.published import SeatBelt
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.car import Driver
from firmware_agent.simulation.scene import Scene


def drive(seconds=80, rate_bpm=16, breathing=None, scene=None, **driver):
    breathing = breathing or Breathing.synthetic(seconds, rate_bpm, variation=0.02)
    options = {"reads_per_s": 200, **(scene or {})}
    return Scene((), seconds, driver=Driver("driver", breathing, **driver), **options)


def trips(records):
    return [r for r in records if isinstance(r, Trip)]


@pytest.mark.parametrize(
    "options",
    [
        {"road": "city"},
        {"tags": 3},
        {"tags": 8, "scene": {"reads_per_s": 100}},
        {"rate_bpm": 8},
        {"rate_bpm": 28},
        {"scene": {"plan": ETSI}},
        {"scene": {"reports_frequency": False}},
        {"lost_tag": ((40, 65),)},
    ],
    ids=str,
)
def test_the_rate_is_found_through_the_vibration(options):
    records = watch(drive(**options))
    rates = [r.rate_bpm for r in readings(records, 45)]
    assert rates == pytest.approx([options.get("rate_bpm", 16)] * len(rates), abs=1)
    assert alarms(records) == []


@pytest.mark.parametrize("seed", range(3))
def test_under_a_coat_the_rate_is_right_or_not_given(seed):
    depth_mm = 0.3 * Driver.depth_mm
    records = watch(drive(120, road="city", depth_mm=depth_mm, scene={"seed": seed}))
    wrong = [abs((r.rate_bpm or 16) - 16) > 3 for r in readings(records, 30)]
    assert np.mean(wrong) <= 0.1


def test_only_the_time_on_the_move_counts_toward_the_trip():
    (trip,) = trips(watch(drive(150, stops=((0, 40), (100, 150)))))
    assert trip.start_t == pytest.approx(46, abs=6)
    assert trip.moving_s == pytest.approx(60, abs=10)


def test_a_parked_car_makes_no_trip():
    assert trips(watch(drive(road="parked"))) == []


def test_holding_the_breath_is_no_apnea_in_a_car():
    assert alarms(watch(drive(100, breathing=Breathing.synthetic(90, 16).with_pause(50, 27)))) == []


def test_a_belt_on_an_empty_seat_shows_no_breathing():
    records = watch(drive(150, breathing=Breathing.absent(150)))
    assert {r.state for r in readings(records)} == {"warming_up", "no_signal"}


@pytest.mark.parametrize(("stops", "level"), [((), 2), (((35, 200),), 1)])
def test_unbuckling_gives_a_cue_that_repeats_only_while_driving(stops, level):
    records = watch(drive(120, away=((55, 80),), stops=stops))
    raised, cleared = (r for r in records if isinstance(r, Alarm))
    assert (raised.kind, raised.level, cleared.active) == ("no_signal", level, False)
    assert 55 < raised.t <= 67


@functools.cache
def short_drive():
    scene = drive(30)
    reads = reads_of(scene)
    return scene, reads, readings(list(Monitor(scene.settings()).replay([reads])))


@settings(max_examples=8)
@given(st.lists(st.integers(0, 5000), min_size=1, max_size=30))
def test_batching_and_truncation_never_change_earlier_readings(cuts):
    scene, reads, expected = short_drive()
    batches = (reads[a:b] for a, b in zip([0, *sorted(cuts)], sorted(cuts), strict=False))
    got = readings(list(Monitor(scene.settings()).replay(batches)))
    assert got == expected[: len(got)]


def test_the_published_chain_finds_a_strong_breath_in_a_parked_car():
    scene = drive(36, 18, road="parked", depth_mm=20, rssi_dbm=-40, scene={"reads_per_s": 120})
    records = list(Monitor(scene.settings(), SeatBelt).replay([reads_of(scene)]))
    assert np.median([r.rate_bpm for r in readings(records, 30)]) == pytest.approx(18, abs=1.5)


def test_the_live_path_leaves_tensorly_and_its_20_mb_unloaded():
    probe = "import sys, firmware_agent.monitor; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert "firmware_agent.sensing.belt.cpd" in modules
    assert "tensorly" not in modules
