"""The unit as a service, against a mosquitto of its own on loopback.

delay: how late the buzzer is while the broker is frozen and the disk blocks, or the page is flooded
station: 1,000 simulated units, each on its own connection, into one `breathwatch station`
week: memory, disk use and bytes written over a simulated week
"""

import getpass
import json
import logging
import math
import resource
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from multiprocessing import Process
from pathlib import Path
from threading import Event, Thread
from types import SimpleNamespace
from typing import Any
from unittest import mock
from urllib.request import ProxyHandler, build_opener

import tomli_w

from bench.shared import (
    chosen_part,
    options,
    table_head,
    table_row,
)
from firmware_agent.alarms.arbiter import Levels
from firmware_agent.alarms.situation import Situation
from firmware_agent.clock import Clock
from firmware_agent.config import Settings
from firmware_agent.monitor import Monitor
from firmware_agent.outputs.reporter import Reporter
from firmware_agent.outputs.store.database import Database
from firmware_agent.records import Alarm, Kind, Reading, Reads, Record, State
from firmware_agent.regions import FIXED
from firmware_agent.service.main import run_unit
from firmware_agent.service.unit import TRANSIT_S
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.devices.catalogue import device_maker
from firmware_agent.simulation.devices.server import Server
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.scene import Scene, Sleeper

UNITS = 1000
UNITS_PER_PROCESS = 250
WARD_S = 60
HOUR_S = 3600


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def flood(port: int) -> None:
    """200 clients of the status page. Every tenth never finishes its request."""

    def client(request: bytes) -> None:
        while True:
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as connection:
                connection.sendall(request)
                while connection.recv(65_536):
                    pass

    for number in range(200):
        request = b"GET /state.json HTTP/1.0\r\nHost: localhost\r\n" + b"\r\n" * bool(number % 10)
        Thread(target=client, args=(request,)).start()


@contextmanager
def mosquitto(folder: Path) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    port = free_port()
    (folder / "broker.conf").write_text(
        f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\nallow_anonymous true\n"
        "max_queued_messages 100000\n"
    )
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with subprocess.Popen(
        [program, "-c", folder / "broker.conf"], stderr=subprocess.DEVNULL
    ) as broker:
        time.sleep(0.5)
        try:
            yield f"mqtt://127.0.0.1:{port}", broker
        finally:
            broker.kill()


def configured(scene: Scene, **tables: Any) -> Settings:
    return Settings(**{**scene.settings().model_dump(exclude_unset=True), **tables})


class Alarms(list[Alarm]):
    def write(self, record: Record) -> None:
        if isinstance(record, Alarm):
            self.append(record)

    def close(self) -> None:
        pass


def delays_ms(folder: Path, stuck: bool, flooded: bool) -> list[float]:
    """From the moment each apnea's second is due to be judged, to the buzzer's first edge."""
    breathing = Breathing.synthetic(60, 24)
    for start_s in (18, 42, 66):
        breathing = breathing.with_pause(start_s, 13)
    scene = Scene((Sleeper("bed1", breathing),), 85)
    clock = Clock()
    stop = Event()
    alarms = Alarms()
    beeps_s: list[float] = []

    def write(levels: Levels) -> None:
        if levels.buzzer:
            beeps_s.append(clock.now())

    quiet = dict.fromkeys(("button_down", "car_moving", "problem", "close"), lambda: None)
    pins: Any = SimpleNamespace(write=write, **quiet)
    with ExitStack() as stack:
        url, broker = stack.enter_context(mosquitto(folder))
        reads = (read for batch in simulate(scene) for read in batch.rows())
        reader = stack.enter_context(Server(device_maker("llrp", scene.plan), reads, clock, 0))
        tables = {
            "alarms": {"apnea_after_s": 10},
            "reader": {"url": f"llrp://127.0.0.1:{reader.where}", "region": "fcc"},
            "gpio": {"chip": "none", "buzzer": 17},
            "uplink": {"url": url},
            "storage": {"directory": "."},
            "page": {"port": (page_port := free_port())},
        }
        config = Path(tempfile.mkdtemp(dir=folder), "unit.toml")
        config.write_text(scene.settings_file() + tomli_w.dumps(tables))
        agent = Thread(
            target=run_unit, args=(config, False, lambda: [alarms], stop, clock, lambda _: pins)
        )
        agent.start()
        time.sleep(5)
        if flooded:
            clients = Process(target=flood, args=(page_port,))
            clients.start()
            stack.callback(clients.kill)
        if stuck:
            broker.send_signal(signal.SIGSTOP)
            stack.enter_context(
                mock.patch.object(Database, "write", side_effect=lambda *_: stop.wait())
            )
        time.sleep(scene.seconds - clock.now())
        stop.set()
        agent.join()
    due_s = [alarm.t + TRANSIT_S for alarm in alarms if alarm.active]
    return [1000 * (min(on for on in beeps_s if on >= t) - t) for t in due_s]


def delay(folder: Path) -> None:
    for label, stuck, flooded in (
        ("Healthy", False, False),
        ("Frozen broker and blocked disk", True, False),
        ("Status page flooded", False, True),
    ):
        late_ms = ", ".join(f"{ms:.0f}" for ms in delays_ms(folder, stuck, flooded))
        print(f"{label}: {late_ms} ms", flush=True)


def simulated_units(url: str, first: int) -> dict[str, float]:
    """Their real uplinks. Each has one apnea of 10 s, and this gives when that began."""
    names = [f"unit-{number}" for number in range(first, first + UNITS_PER_PROCESS)]
    began: dict[str, float] = {}
    with ExitStack() as stack:
        tables = ({"subjects": [{"name": "a"}], "uplink": {"url": url, "device": n}} for n in names)
        units = [stack.enter_context(Reporter(Settings.model_validate(t), Clock())) for t in tables]
        situations = [Situation() for _ in units]
        start_s = time.monotonic()
        for t in range(WARD_S):
            for number, unit in enumerate(units):
                records: list[Record] = [Reading(t, "a", State.BREATHING, 14, 1)]
                if (into_s := t - 15 - number % 30) in (0, 10):
                    records.append(Alarm(t, "a", Kind.APNEA, into_s == 0))
                    began.setdefault(names[number], time.monotonic())
                situations[number] = situations[number].after(records)
                unit.report(Reads.of(), records, situations[number], list)
            time.sleep(max(start_s + t + 1 - time.monotonic(), 0))
    return began


def station(folder: Path) -> None:
    port = free_port()
    shown = dict[str, float]()
    with mosquitto(folder) as (url, _):
        call = [sys.executable, "-m", "firmware_agent", "station", url, "--storage", str(folder)]
        with (
            subprocess.Popen([*call, "--port", str(port)]) as process,
            ProcessPoolExecutor(4) as pool,
        ):
            time.sleep(4)
            wards = [
                pool.submit(simulated_units, url, n) for n in range(0, UNITS, UNITS_PER_PROCESS)
            ]
            while not all(ward.done() for ward in wards):  # as one screen asks
                with build_opener(ProxyHandler({})).open(
                    f"http://127.0.0.1:{port}/state.json"
                ) as answer:
                    for unit in json.load(answer)["units"]:
                        if any(alarm["kind"] == "apnea" for alarm in unit["alarms"]):
                            shown.setdefault(unit["device"], time.monotonic())
                time.sleep(0.5)
            peak_kb = (
                Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
            )
            process.terminate()
    began = {name: at for ward in wards for name, at in ward.result().items()}
    delays_s = sorted(shown.get(name, math.inf) - at for name, at in began.items())
    with closing(Database(folder, read_only=True)) as database:
        ids = [alarm["id"] for alarm in database.records("alarm") if alarm["kind"] == "apnea"]
    print(f"On the board after {delays_s[UNITS // 2]:.1f} s, and at worst {delays_s[-1]:.1f} s")
    print(f"{len(ids)} records stored, {len(set(ids))} of them different, of {2 * UNITS} sent")
    print(f"Peak memory: {int(peak_kb) * 1024 / 1e6:.0f} MB")


def week(folder: Path) -> None:
    """Nine hours a day in bed, with one apnea an hour. The cap is reached within the week."""
    breathing = Breathing.synthetic(HOUR_S, 15).with_pause(1800, 30)
    scene = Scene((Sleeper("bed1", breathing),), HOUR_S, plan=FIXED, reads_per_s=70)
    hour = Reads.join(list(simulate(scene)))
    seconds = [hour.split(t + 1)[0].split(t)[1] for t in range(HOUR_S)]
    print(table_head("Day", "Resident memory", "Store", "Written that day"))
    with mosquitto(folder) as (url, _):
        storage = {"directory": folder / "store", "max_mb": 4}
        settings = configured(scene, uplink={"url": url}, storage=storage)
        monitor = Monitor(settings)
        situation = Situation()
        written = _written_bytes()
        with Reporter(settings, Clock()) as reporter:
            for t in range(7 * 24 * HOUR_S):
                in_bed = t // HOUR_S % 24 < 9
                reads = seconds[t % HOUR_S] if in_bed else Reads.of()
                reads = replace(reads, time_s=reads.time_s + t // HOUR_S * HOUR_S)
                records = monitor.advance(reads, t + 1)
                situation = situation.after(records)
                reporter.report(reads, records, situation, monitor.drafts)
                if (t + 1) % (24 * HOUR_S) == 0:
                    pages = int(Path("/proc/self/statm").read_text().split()[1])
                    resident = pages * resource.getpagesize()
                    size = sum(path.stat().st_size for path in (folder / "store").iterdir())
                    before = written
                    written = _written_bytes()
                    figures = (f"{b / 1e6:.1f} MB" for b in (resident, size, written - before))
                    print(table_row((t + 1) // (24 * HOUR_S), *figures), flush=True)


def _written_bytes() -> int:
    """What this process has sent toward the disk, in whole pages."""
    counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counts["write_bytes"])


def main() -> None:
    part, _ = chosen_part(options(__doc__), delay, station, week)
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        part(Path(folder))


if __name__ == "__main__":
    main()
