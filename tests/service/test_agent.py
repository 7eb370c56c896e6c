import math
from threading import Event

import pytest
from helpers import Collected, agent, alarm_times, alarms, readings, save, wait_for
from recording_pins import RecordingPins

from firmware_agent.clock import Clock
from firmware_agent.outputs import sink
from firmware_agent.readers.playback import Playback
from firmware_agent.readers.timebase import Timebase
from firmware_agent.records import Alarm, Breath
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.car import Driver
from firmware_agent.simulation.scene import Scene, Sleeper

SCENE = Scene((Sleeper("bed1", Breathing.synthetic(25, 20)),), 25)


class Stuck(Collected):
    def __init__(self):
        self.release = Event()

    def write(self, record):
        self.release.wait()
        self.append(record)


class Broken(Collected):
    def write(self, record):
        raise OSError("no space left")


def test_a_reader_that_goes_away_sounds_whatever_the_outputs_do(tmp_path):
    recording, _ = save(SCENE, tmp_path)
    clock, stuck = Clock(speed=8), Stuck()
    pins = RecordingPins(clock.now)
    driver = Playback(recording, clock)
    with agent(SCENE.settings(), driver, clock, pins, [stuck, Broken()]) as records:
        wait_for(lambda: len(alarms(records)) == 2 and pins.pulses()[-1][0] > 30)
        stuck.release.set()
    assert set(alarms(records)) == {(None, "reader_fault", True), ("bed1", "no_signal", True)}
    assert all(25 < t <= 37 for t in alarm_times(records))
    assert [r.t for r in readings(records)] == list(range(1, readings(records)[-1].t + 1))
    assert not any(pins.changes[-1][1])


def test_a_full_output_drops_other_records_before_alarms(monkeypatch):
    monkeypatch.setattr(sink, "MAX_WAITING", 10)
    stuck, alarm = Stuck(), Alarm(99, "bed1", "apnea", True)
    detached = sink.Detached(stuck)
    for record in [*(Breath(t, "bed1", t) for t in range(50)), alarm]:
        detached.write(record)
    stuck.release.set()
    detached.close()
    assert len(stuck) <= 12
    assert stuck[-1] == alarm


def placed(reader_s):
    """Reads made every 0.1 s, arriving with up to 80 ms of delay."""
    timebase = Timebase()
    arrivals = [k / 10 + 0.08 * (k * 7 % 5) / 4 for k in range(len(reader_s))]
    return [timebase.place([t], a)[0] for t, a in zip(reader_s, arrivals, strict=True)]


@pytest.mark.parametrize("jump_s", [0, 1e9, -1e9, 5, -5])
def test_reads_keep_their_spacing_when_the_readers_clock_jumps(jump_s):
    times_s = placed([946e6 + k / 10 + jump_s * (k >= 50) for k in range(100)])
    assert times_s == pytest.approx([k / 10 for k in range(100)], abs=0.002)


def test_a_clock_that_stalls_briefly_is_caught_up_with():
    times_s = placed([k / 10 - min(max(k - 50, 0), 10) / 10 for k in range(120)])
    assert times_s[-1] == pytest.approx(11.9, abs=0.1)


def test_reads_without_a_time_are_spread_out_before_their_arrival():
    assert Timebase().place([math.nan, math.nan], 7.0) == [6.975, 7.0]


def test_a_wired_input_starts_a_trip_whose_summary_comes_at_the_stop(tmp_path):
    scene = Scene((), 20, driver=Driver("driver", Breathing.synthetic(20, 16), road="parked"))
    clock = Clock(speed=8)
    pins = RecordingPins(clock.now)
    pins.moving = True
    with agent(scene.settings(), Playback(save(scene, tmp_path)[0], clock), clock, pins) as records:
        wait_for(lambda: readings(records, 5))
    assert records[-1].moving_s >= 4
