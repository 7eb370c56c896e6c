import errno
from itertools import pairwise

import gpiod
import pytest
from gpiod.line import Bias, Direction, Value
from helpers import wait_for
from recording_pins import RecordingPins

from firmware_agent.alarms.arbiter import Arbiter, Levels
from firmware_agent.alarms.situation import Situation
from firmware_agent.clock import Clock
from firmware_agent.config import Gpio
from firmware_agent.errors import PinError
from firmware_agent.outputs import lines
from firmware_agent.outputs.panel import Panel
from firmware_agent.outputs.pins import GpiodPins
from firmware_agent.records import Alarm, Reading, State


def play(seconds, *alarms, presses=(), held_s=0.2, judged_until=None):
    """The pins after the given alarms and button presses."""
    now_s, arbiter, situation = 0.0, Arbiter(), Situation()
    pins = RecordingPins(lambda: now_s)
    for tick in range(seconds * 100):
        now_s = tick / 100
        if tick % 100 == 0 and now_s <= (judged_until or seconds):
            reading = Reading(tick // 100, "a", State.BREATHING, 15, 1)
            situation = situation.after([reading, *(a for a in alarms if a.t == now_s)])
        down = any(t <= now_s < t + held_s for t in presses)
        pins.write(arbiter.step(situation, down, now_s))
    pins.close()
    return pins


def beeps(pins, start=1, end=1000):
    return [(on, off) for on, off in pins.pulses() if start <= on < end]


def lengths(pulses):
    return [off - on for on, off in pulses]


def test_a_healthy_night_has_one_chirp_a_lamp_test_and_a_steady_light():
    pins = play(30)
    assert pins.pulses() == [(0, 0.08)]
    assert pins.pulses("ok_light") == [(0, 29.99)]
    assert all(pins.pulses(f"{name}_light") == [(0, 1)] for name in ("alarm", "fault", "silenced"))


def test_apnea_is_ten_pulses_in_the_high_priority_timing():
    pulses = beeps(play(16, Alarm(5, "a", "apnea", True)))
    gaps = [b[0] - a[1] for a, b in pairwise(pulses)]
    assert pulses[0][0] == 5
    assert lengths(pulses) == pytest.approx([0.15] * 20, abs=0.015)
    half = [0.1, 0.1, 0.35, 0.1]
    assert gaps == pytest.approx([*half, 0.6, *half, 2.5, *half, 0.6, *half], abs=0.015)


@pytest.mark.parametrize(
    ("kind", "burst"),
    [("no_signal", [0.9] * 2), ("reader_fault", [0.9] * 2), ("rate_low", [0.2] * 3)],
)
def test_other_alarms_sound_different(kind, burst):
    assert lengths(beeps(play(10, Alarm(5, "a", kind, True)))) == pytest.approx(burst, abs=0.015)


def test_apnea_takes_over_at_once_and_the_lesser_alarm_returns_after_it():
    pins = play(
        30,
        Alarm(5, "b", "no_signal", True),
        Alarm(6, "a", "apnea", True),
        Alarm(16, "a", "apnea", False),
    )
    assert lengths(beeps(pins, 6, 16)) == pytest.approx([0.15] * 20, abs=0.015)
    assert lengths(beeps(pins, 16)) == pytest.approx([0.9] * 4, abs=0.015)


def test_a_brief_apnea_plays_a_whole_burst_and_leaves_a_light_until_the_button():
    pins = play(40, Alarm(5, "a", "apnea", True), Alarm(6, "a", "apnea", False), presses=[30])
    assert len(beeps(pins, 1, 30)) == 10
    flashes_s = [on for on, _ in pins.pulses("alarm_light")]
    assert 28 in flashes_s
    assert max(flashes_s) < 31


def test_the_button_pauses_the_sound_for_120_s_with_a_light():
    pins = play(140, Alarm(5, "a", "apnea", True), presses=[10])
    assert beeps(pins, 10)[0][0] == pytest.approx(130, abs=0.1)
    assert pins.pulses("silenced_light")[1:] == [pytest.approx((10, 130), abs=0.1)]


@pytest.mark.parametrize(
    "later",
    [
        [Alarm(20, "b", "apnea", True)],
        [Alarm(20, "a", "no_signal", True)],
        [Alarm(15, "a", "apnea", False), Alarm(20, "a", "apnea", True)],
    ],
)
def test_a_new_alarm_sounds_through_the_pause(later):
    assert beeps(play(25, Alarm(5, "a", "apnea", True), *later, presses=[10]), 10)[0][0] == 20


def test_a_jammed_button_silences_only_once():
    pins = play(150, Alarm(5, "a", "apnea", True), presses=[10], held_s=1000)
    assert len(beeps(pins, 130)) > 30


def test_waking_only_at_the_edges_plays_the_same_sound():
    alarm, arbiter, now_s = Alarm(0, "a", "apnea", True), Arbiter(), 0.0
    pins = RecordingPins(lambda: now_s)
    while now_s < 4:
        pins.write(arbiter.step(Situation().after([alarm]), False, now_s))
        now_s += arbiter.steady_s(now_s) + 1e-6
    assert lengths(pins.pulses()) == pytest.approx([0.15] * 10, abs=1e-4)
    assert len(pins.changes) == 20


def test_a_glitch_on_the_button_is_no_press():
    pins = play(20, Alarm(5, "a", "apnea", True), presses=[10], held_s=0.015)
    assert pins.pulses("silenced_light") == [(0, 1)]


def test_a_hung_monitor_sounds_as_cannot_see():
    pulses = beeps(play(19, judged_until=10))
    assert pulses[0][0] == pytest.approx(15, abs=0.02)
    assert lengths(pulses) == pytest.approx([0.9] * 2, abs=0.015)


class FakeChip:
    """Stands in for the kernel: gpiod's own settings classes are used as they are."""

    def __init__(self, path):
        self.label = {"0": "raspberrypi-exp-gpio", "4": "pinctrl-rp1"}[path[-1]]
        self.num_lines = 54
        self.values = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def get_info(self):
        return self

    def set_values(self, values):
        self.values = values

    def get_value(self, line):
        return Value.ACTIVE

    def release(self):
        self.released = True


@pytest.fixture
def claims(tmp_path, monkeypatch):
    made = []

    def request_lines(path, config, consumer):
        made.append((path, config, FakeChip(path)))
        return made[-1][2]

    for number in (0, 4):
        (tmp_path / f"gpiochip{number}").touch()
    monkeypatch.setattr(lines, "DEVICES", tmp_path)
    monkeypatch.setattr(gpiod, "Chip", FakeChip)
    monkeypatch.setattr(gpiod, "request_lines", request_lines)
    return made


def test_lines_are_claimed_on_the_labelled_chip_and_left_off(claims):
    pins = GpiodPins(Gpio(chip="pinctrl-rp1", buzzer=17, button=27, silenced_light=22))
    ((path, config, request),) = claims
    assert path.endswith("gpiochip4")
    assert (config[17].direction, config[17].output_value) == (Direction.OUTPUT, Value.INACTIVE)
    assert (config[27].bias, config[27].active_low) == (Bias.PULL_UP, True)
    pins.write(Levels(buzzer=True, ok_light=True))
    assert request.values == {17: Value.ACTIVE, 22: Value.INACTIVE}
    assert pins.button_down()
    pins.close()
    assert request.values == {17: Value.INACTIVE, 22: Value.INACTIVE}
    assert request.released


def test_a_wrong_label_lists_the_right_ones(claims):
    with pytest.raises(PinError, match="raspberrypi-exp-gpio, pinctrl-rp1"):
        GpiodPins(Gpio(chip="pinctrl-bcm2711", buzzer=17))


def test_a_busy_light_costs_only_that_light(claims, monkeypatch):
    free = gpiod.request_lines

    def request_lines(path, config, consumer):
        if 22 in config:
            raise OSError(errno.EBUSY, "Device or resource busy")
        return free(path, config, consumer)

    monkeypatch.setattr(gpiod, "request_lines", request_lines)
    pins = GpiodPins(Gpio(chip="pinctrl-rp1", buzzer=17, ok_light=22, alarm_light=23))
    pins.write(Levels(buzzer=True, alarm_light=True))
    assert [request.values for *_, request in claims] == [{17: Value.ACTIVE}, {23: Value.ACTIVE}]
    assert "not ok_light (line 22)" in pins.problem()


class FailingPins(RecordingPins):
    def __init__(self, now, error, mendable=False):
        super().__init__(now)
        self._error, self._mendable = error, mendable

    def write(self, levels):
        if self._error:
            raise self._error
        super().write(levels)

    def reclaim(self):
        self._error = None if self._mendable else self._error

    def close(self):
        pass


def test_lines_that_fail_are_asked_for_again():
    pins = FailingPins((clock := Clock()).now, OSError("gone"), mendable=True)
    with Panel(pins, clock) as panel:
        wait_for(lambda: pins.changes)
        panel.check()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("error", [OSError("gone"), KeyError("a bug")])
def test_a_buzzer_out_of_control_stops_the_agent(error, monkeypatch):
    monkeypatch.setattr("firmware_agent.outputs.panel.DEAD_S", 0.2)
    clock = Clock()
    with Panel(FailingPins(clock.now, error), clock) as panel, pytest.raises(PinError):
        wait_for(panel.check)


def test_the_heartbeat_pin_stops_with_the_judging():
    beats = play(30, judged_until=10).pulses("heartbeat")
    assert (beats[5], len(beats)) == ((5, 5.5), 16)


def drowsy(t, level):
    return Alarm(t, "a", "drowsiness", True, level)


def test_each_drowsiness_level_is_more_insistent():
    pins = play(185, drowsy(5, 1), drowsy(65, 2), drowsy(125, 3))
    chirp, warning, alarm = (sum(lengths(beeps(pins, t, t + 60))) for t in (5, 65, 125))
    assert 0 < 5 * chirp < warning < alarm / 5


def test_an_acknowledged_warning_sounds_again_when_it_rises_but_not_when_it_eases():
    pins = play(50, drowsy(5, 2), drowsy(20, 1), drowsy(40, 2), presses=[10])
    assert beeps(pins, 10)[0][0] == 40


@pytest.mark.parametrize(("level", "cues"), [(1, 1), (2, 3)])
def test_a_parked_car_does_not_nag(level, cues):
    assert len(beeps(play(150, Alarm(5, "a", "no_signal", True, level)))) == cues
