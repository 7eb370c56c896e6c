import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from threading import Event, Thread

import numpy as np
import pytest

from firmware_agent.alarms.situation import Situation
from firmware_agent.clock import Clock
from firmware_agent.config import Reader
from firmware_agent.monitor import Monitor
from firmware_agent.outputs.panel import Panel
from firmware_agent.outputs.reporter import Reporter
from firmware_agent.outputs.sink import Detached
from firmware_agent.readers.recordings.recording import Recording
from firmware_agent.readers.recordings.writer import RecordingWriter
from firmware_agent.records import Alarm, Reading, Reads
from firmware_agent.sensing.breathing.network import QUIET_STEPS_S, Prediction
from firmware_agent.service.unit import Unit
from firmware_agent.simulation.reader import simulate

PROJECT = Path(__file__).resolve().parents[2]
SHARED = PROJECT.parent / "shared"
FAKE_KERNEL = PROJECT / "tests/support/fake_kernel"
COMMAND = [sys.executable, "-m", "firmware_agent"]


def shared(relative):
    if not (SHARED / relative).exists():
        pytest.skip(f"needs shared/{relative}, which is not distributed with the project")
    return SHARED / relative


def watch(scene, alarms=None):
    return list(Monitor(scene.settings(alarms)).replay(simulate(scene)))


def reads_of(scene):
    return Reads.join(list(simulate(scene)))


def read_file(path):
    with Recording(path) as recording:
        return Reads.join(list(recording))


def save(scene, folder, extra=""):
    """The scene's recording and settings, as files."""
    with closing(RecordingWriter(folder / "reads.csv")) as writer:
        for reads in simulate(scene):
            writer.write(reads)
    (folder / "config.toml").write_text(scene.settings_file() + extra)
    return folder / "reads.csv", folder / "config.toml"


def report_through(settings, reads, seconds, each_second=lambda t: None, finish=False):
    """Judge and report the reads as the agent does, up to a power cut or a proper stop."""
    monitor, situation, everything = Monitor(settings), Situation(), []
    with Reporter(settings, Clock()) as reporter:
        for t in range(1, seconds + 1):
            each_second(t)
            second, reads = reads.split(t)
            everything += (records := monitor.advance(second, t))
            situation = situation.after(records)
            reporter.report(second, records, situation, monitor.drafts)
        if finish:
            reporter.report(Reads.of(), monitor.finish(), situation, monitor.drafts)
    return everything


def of_type(kind, records):
    return [r for r in records if isinstance(r, kind)]


def alarms(records):
    return [(r.subject, r.kind, r.active) for r in records if isinstance(r, Alarm)]


def alarm_times(records):
    return [r.t for r in records if isinstance(r, Alarm)]


def readings(records, start=0, end=float("inf")):
    return [r for r in records if isinstance(r, Reading) and start <= r.t <= end]


def breathwatch(*arguments):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True)


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.01)
    return result


class Collected(list):
    """A sink that keeps what it is given."""

    write = list.append

    def close(self):
        pass


def run_agent(settings, driver, pins, sinks, clock, stop):
    """The unit's loop, without a settings file or a page."""
    with ExitStack() as stack:
        panel = pins and stack.enter_context(Panel(pins, clock))
        sinks = [stack.enter_context(closing(Detached(sink))) for sink in sinks]
        unit = Unit(uuid.uuid4().hex, None, panel, sinks, clock, lambda *_: driver, stack)
        unit.apply(settings.model_copy(update={"reader": settings.reader or Reader(url="file:x")}))
        unit.run(stop, dict)


@contextmanager
def agent(settings, driver, clock, pins=None, sinks=()):
    """Runs the live agent on a thread, and yields the list that its records go to."""
    stop, records = Event(), Collected()
    thread = Thread(target=run_agent, args=(settings, driver, pins, [records, *sinks], clock, stop))
    thread.start()
    try:
        yield records
    finally:
        stop.set()
        thread.join()


def always_breathing(features, now_s):
    """A model that marks a breath every 4 s, whatever it is shown."""
    marks = np.zeros((2, 10))
    marks[0, 4:7] = now_s % 4 == 0
    return Prediction(np.zeros(len(QUIET_STEPS_S)), 0, 0, 1, 1, marks)
