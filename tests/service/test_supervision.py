"""The agent and the sounder as real processes. The test plays systemd's part, as the units say."""

import configparser
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import (
    COMMAND,
    FAKE_KERNEL,
    PROJECT,
    agent,
    alarm_times,
    alarms,
    reads_of,
    save,
    wait_for,
)
from recording_pins import RecordingPins

from firmware_agent.alarms.sounds import NOT_BREATHING
from firmware_agent.clock import Clock
from firmware_agent.monitor import Monitor
from firmware_agent.readers.playback import Playback
from firmware_agent.service.sounder import START_S, AgentWatchdog
from firmware_agent.service.wiring import salvage_gpio
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper
from firmware_agent.supervision import ALIVE, CLAIM, FAILED

UNITS = PROJECT / "systemd"
SOUNDER = [sys.executable, "-m", "firmware_agent.service.sounder"]
SCENE = Scene((Sleeper("bed1", Breathing.synthetic(90, 18)),), 90)
TABLES = '[reader]\nurl = "file:reads.csv"\n[gpio]\nchip = "fake"\nbuzzer = 17\n'


class Rig:
    def __init__(self, folder):
        self.chip = folder / "gpiochip0"
        self.chip.touch()
        self.config = save(SCENE, folder, TABLES)[1]
        self.wiring = ["--config", self.config, "--memory", folder / "pins.json"]
        self.systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.systemd.bind(f"\0breathwatch-test-{os.getpid()}")
        self.systemd.settimeout(30)
        self.sounders_systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.sounders_systemd.bind(f"\0breathwatch-test-sounder-{os.getpid()}")
        self.sounders_systemd.settimeout(30)
        self.env = os.environ | {
            "PYTHONPATH": str(FAKE_KERNEL),
            "FAKE_KERNEL": str(folder),
            "BREATHWATCH_SOUNDER": str(folder / "socket"),
            "NOTIFY_SOCKET": f"@breathwatch-test-{os.getpid()}",
        }

    @contextmanager
    def running(self, *command, **env):
        with subprocess.Popen(command, env=self.env | env, stdout=subprocess.DEVNULL) as process:
            try:
                yield process
            finally:
                process.kill()

    def agent(self):
        return self.running(*COMMAND, "run", "--config", self.config, "--json")

    def call(self, action):
        subprocess.run([*SOUNDER, action, *self.wiring], env=self.env, check=True)

    def edges(self, process=None):
        """(time, level) for each change of the buzzer's line."""
        rows = (line.split() for line in self.chip.read_text().splitlines())
        return [(float(t), int(v)) for t, pid, v in rows if not process or int(pid) == process.pid]


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    own = {"NOTIFY_SOCKET": f"@breathwatch-test-sounder-{os.getpid()}"}
    with (
        rig.systemd,
        rig.sounders_systemd,
        rig.running(*SOUNDER, "run", *rig.wiring, **own) as rig.sounder,
    ):
        assert rig.sounders_systemd.recv(99) == b"READY=1"
        yield rig


def first_tone_s(rig):
    """When the sounder's first long tone began."""
    wait_for(lambda: len(rig.edges(rig.sounder)) >= 3)
    _, (on_s, on), (off_s, off), *_ = rig.edges(rig.sounder)
    assert (on, off) == (1, 0)
    assert off_s - on_s == pytest.approx(0.9, abs=0.3)
    return on_s


@pytest.mark.slow
def test_a_crash_sounds_and_the_next_start_gets_the_pin_back(rig):
    with rig.agent() as first:
        assert rig.systemd.recv(99) == b"READY=1\nWATCHDOG=1"
        assert rig.edges(rig.sounder) == []
        first.kill()
    died_s = time.monotonic()
    assert first_tone_s(rig) - died_s < 10  # even though nobody told it
    with rig.agent() as second:
        wait_for(lambda: [level for _, level in rig.edges(second)] == [0, 1, 0])
        assert rig.edges(rig.sounder)[-1][1] == 0
        assert rig.edges(rig.sounder)[-1][0] < rig.edges(second)[0][0]


@pytest.mark.slow
def test_a_hung_agent_stops_feeding_the_watchdog_and_then_sounds(rig):
    watchdog_s = float(service("breathwatch")["watchdogsec"])
    with rig.agent() as hung:
        rig.systemd.recv(99)
        hung.send_signal(signal.SIGSTOP)
        hung_s = time.monotonic()
        rig.systemd.settimeout(watchdog_s)
        with pytest.raises(TimeoutError):
            [rig.systemd.recv(99) for _ in range(4)]
    rig.call("failed")
    assert first_tone_s(rig) - hung_s < 10


@pytest.mark.parametrize("lost", [False, True], ids=["a mistake", "the file is gone"])
def test_bad_settings_sound(rig, lost):
    if lost:
        with rig.agent():
            wait_for(rig.wiring[-1].exists)
        rig.config.unlink()
    else:
        rig.config.write_text("apnea after = twenty\n" + rig.config.read_text())
    with rig.agent() as refused:
        assert refused.wait() == 1
    failed_s = time.monotonic()
    rig.call("failed")
    assert first_tone_s(rig) - failed_s < 10


def test_no_pin_stays_on_when_the_sounder_itself_is_killed(rig):
    rig.call("failed")
    wait_for(lambda: rig.edges()[-1:] and rig.edges()[-1][1] == 1)
    rig.sounder.kill()
    rig.sounder.wait()
    rig.call("off")
    assert rig.edges()[-1][1] == 0


def test_the_sounder_feeds_a_watchdog_of_its_own(rig):
    assert rig.sounders_systemd.recv(99) == b"WATCHDOG=1"
    assert float(service("breathwatch-sounder")["watchdogsec"]) <= 6


def test_the_sounder_takes_the_pins_that_the_agent_used_whatever_the_file_says_now(rig):
    with rig.agent():
        rig.systemd.recv(99)
        rig.config.write_text(rig.config.read_text().replace("buzzer = 17", "buzzer = 5"))
        wait_for(rig.wiring[-1].exists)
    rig.call("failed")
    first_tone_s(rig)


def test_the_sounder_goes_on_with_the_apnea_sound():
    watchdog = AgentWatchdog(0)
    watchdog.hear(ALIVE, 0, apnea=True)
    played = [watchdog.levels(False, k / 100, 9)["buzzer"] for k in range(300)]
    assert played == [NOT_BREATHING.is_on(k / 100) for k in range(300)]


def test_the_sounder_imports_nothing_heavy():
    probe = "import sys, firmware_agent.service.sounder; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert "firmware_agent.outputs.lines" in modules
    assert not {"numpy", "scipy", "pydantic", "click"} & set(modules)


def test_an_agent_that_never_reports_or_only_claims_ends_in_a_sound():
    watchdog = AgentWatchdog(0)
    assert not watchdog.failing(START_S - 1)
    assert watchdog.failing(START_S)
    watchdog.hear(CLAIM, 100)
    assert not watchdog.failing(105)
    assert watchdog.failing(106)


def test_the_button_pauses_the_sounder_until_120_s_or_a_new_failure():
    watchdog = AgentWatchdog(0)
    watchdog.hear(FAILED, 0)
    watchdog.levels(False, 0, 1)
    assert watchdog.levels(True, 0, 1.05)["buzzer"]  # it may yet be a glitch
    paused = {"buzzer": False, "fault_light": True, "silenced_light": True}
    assert watchdog.levels(True, 0, 1.1) == watchdog.levels(True, 0, 121) == paused
    assert watchdog.levels(True, 0, 122)["buzzer"]
    watchdog.levels(False, 0, 123)
    watchdog.levels(True, 0, 124)
    assert watchdog.levels(True, 0, 124.1) == paused
    watchdog.hear(ALIVE, 125)
    assert watchdog.levels(False, 0, 140)["buzzer"]


def test_the_pins_are_salvaged_from_a_broken_file():
    text = 'x ==\n[GPIO] # pins\nChip = "c"\nbuzzer = 17\nbutton = twenty\nok_light = 17'
    text += "\n[other]\nbuzzer = 2"
    assert salvage_gpio(text) == {"chip": "c", "buzzer": 17, "buzzer_active_low": None}
    assert salvage_gpio('[gpio]\nchip = "c"\nbuzzer = "17"') == {}
    assert salvage_gpio('[gpio]\nchip\xa0= "c"\nbuzzer =\xa017')["buzzer"] == 17


def test_a_restart_in_the_middle_of_an_apnea_ends_in_a_sound(tmp_path):
    scene, clock = Scene((Sleeper("bed1", Breathing.absent(60)),), 60), Clock(speed=10)
    pins = RecordingPins(clock.now)
    with agent(scene.settings(), Playback(save(scene, tmp_path)[0], clock), clock, pins) as records:
        wait_for(lambda: len(pins.pulses()) >= 3 and alarms(records))
    assert alarms(records) == [("bed1", "no_signal", True)]


def test_an_apnea_sounds_from_the_first_second_after_a_restart():
    scene = Scene((Sleeper("bed1", Breathing.synthetic(30, 18).with_pause(25, 60)),), 60)
    before = Monitor(scene.settings())
    before.advance(reads_of(scene), 60)
    after = Monitor(scene.settings(), carryover=before.carryover()).advance(reads_of(SCENE), 40)
    assert [active for _, kind, active in alarms(after) if kind == "apnea"] == [True, False]
    assert (alarms(after)[0], alarm_times(after)[0]) == (("bed1", "apnea", True), 1)


def service(name):
    parser = configparser.ConfigParser(strict=False, interpolation=None)
    parser.read(UNITS / f"{name}.service")
    return {**parser["Unit"], **parser["Service"]}


@pytest.mark.parametrize("name", ["breathwatch", "breathwatch-sounder"])
def test_the_units_restart_for_ever_unprivileged_and_wait_for_no_network(name):
    unit = service(name)
    assert (unit["restart"], unit["startlimitintervalsec"]) == ("always", "0")
    assert (unit["type"], unit["user"], unit["protectsystem"]) == (
        "notify",
        "breathwatch",
        "strict",
    )
    assert int(unit["nice"]) < 0 < 100 < int(unit["cpuweight"])
    assert "network" not in unit.get("after", "") + unit.get("wants", "")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units(tmp_path):
    for unit in (*UNITS.glob("*.service"), *UNITS.glob("*.target")):
        text = unit.read_text().replace("/opt/breathwatch/bin", str(Path(sys.executable).parent))
        (tmp_path / unit.name).write_text(text)
    done = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True)
    assert done.returncode == 0
    assert b"breathwatch" not in done.stderr
