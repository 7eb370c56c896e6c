"""`breathwatch demo --ward`: a broker, a few real units on simulated reads, and the station."""

import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import click

from firmware_agent.cli.station import serve_station
from firmware_agent.config import Broker
from firmware_agent.errors import UplinkError
from firmware_agent.readers.recordings.writer import RecordingWriter
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.stories import night

BEDS = 3
STORY = (
    "Three simulated sleepers breathe, turn over and stop breathing for a while. When their story"
    " ends, their readers fall silent. Ctrl+C stops."
)


def show_ward(port: int | None) -> None:
    if not (mosquitto := shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")):
        raise UplinkError("the ward needs a broker; install the package mosquitto")
    with socket.create_server(("127.0.0.1", 0)) as free:
        broker_port = free.getsockname()[1]
    url = f"mqtt://127.0.0.1:{broker_port}"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="breathwatch-")))

        def start(*command: str) -> None:
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            stack.enter_context(child)
            stack.callback(child.terminate)

        start(mosquitto, "-p", str(broker_port))  # without a file it listens on loopback only
        for number in range(1, BEDS + 1):
            start(
                sys.executable,
                "-m",
                "firmware_agent",
                "run",
                "--config",
                str(_bed(folder, number, url)),
            )
        click.echo(STORY)
        serve_station(Broker(url=url), folder / "station", port, None, None)


def _bed(folder: Path, number: int, url: str) -> Path:
    scene = night(number)
    with closing(RecordingWriter(folder / f"bed-{number}.csv")) as writer:
        for reads in simulate(scene):
            writer.write(reads)
    path = folder / f"bed-{number}.toml"
    path.write_text(
        f'{scene.settings_file()}\n[reader]\nurl = "file:bed-{number}.csv"\n'
        f'[uplink]\nurl = "{url}"\ndevice = "bed-{number}"\n'
    )
    return path
