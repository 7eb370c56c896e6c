"""`breathwatch simulate`: the demo's story as a file, or as a reader to connect to."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import count
from pathlib import Path

import click

from firmware_agent.cli.live import stop_on_signals
from firmware_agent.clock import Clock
from firmware_agent.errors import ReaderError, SettingsError
from firmware_agent.readers.recordings.writer import RecordingWriter
from firmware_agent.records import Reads
from firmware_agent.regions import FIXED
from firmware_agent.simulation.devices.catalogue import device_maker
from firmware_agent.simulation.devices.server import Server
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.scene import Scene
from firmware_agent.simulation.stories import drowsy_drive, knitted_night, night


def write_story(in_car: bool, seed: int, output: Path, seconds: float | None) -> None:
    scene = drowsy_drive(seed) if in_car else night(seed)
    with closing(RecordingWriter(output)) as writer:
        for reads in _on_a_loop(scene, seconds or scene.seconds):
            writer.write(reads)
    _print_settings(scene, f"file:{output.resolve()}", "fcc")
    click.echo(f"Wrote {writer.count} reads to {output}.", err=True)


def serve_story(in_car: bool, seed: int, scheme: str, port: int, seconds: float | None) -> None:
    scene = drowsy_drive(seed) if in_car else night(seed)
    region = "fcc"
    if scheme == "m100":
        if in_car:
            raise SettingsError(
                "an M100 has no phase, which a seat belt needs; serve another reader"
            )
        scene = replace(knitted_night(seed), plan=FIXED)
        region = "etsi"
    stop = stop_on_signals()
    reads = (read for batch in _on_a_loop(scene, float("inf")) for read in batch.rows())
    with tempfile.TemporaryDirectory(prefix="breathwatch-") as folder:
        where = port if scheme == "llrp" else Path(folder, scheme)
        try:
            with Server(device_maker(scheme, scene.plan), reads, Clock(), where) as server:
                host = "127.0.0.1:" if scheme == "llrp" else ""
                _print_settings(scene, f"{scheme}://{host}{server.where}", region)
                click.echo(
                    "Serving; use those settings in another terminal. Ctrl+C stops.", err=True
                )
                stop.wait(seconds)
        except OSError as error:
            raise ReaderError(f"cannot serve at {where} ({error.strerror}); try --port 0") from None


def _on_a_loop(scene: Scene, seconds: float) -> Iterator[Reads]:
    for start_s in count(0, scene.seconds):
        if start_s >= seconds:
            return
        for reads in simulate(scene):
            yield replace(reads, time_s=reads.time_s + start_s).split(seconds)[0]


def _print_settings(scene: Scene, url: str, region: str) -> None:
    quoted = json.dumps(url, ensure_ascii=False)
    click.echo(f'{scene.settings_file()}\n[reader]\nurl = {quoted}\nregion = "{region}"')
