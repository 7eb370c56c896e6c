"""`breathwatch demo`: the real monitor on simulated reads."""

import sys
import time
from collections.abc import Iterable, Iterator

import click

from firmware_agent.cli.show import show
from firmware_agent.monitor import Monitor
from firmware_agent.records import Record
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.stories import drowsy_drive, night

WATCHING_S = 30.0  # how long the story takes on a terminal
NIGHT_STORY = "A simulated sleeper breathes, turns over, stops breathing for a while, and recovers."
DRIVE_STORY = "A simulated driver sets off at 17 breaths a minute, and slows to 12 after 6 minutes."


def show_demo(in_car: bool, as_json: bool) -> None:
    scene, story = (drowsy_drive(), DRIVE_STORY) if in_car else (night(), NIGHT_STORY)
    settings = scene.settings()
    speed = scene.seconds / WATCHING_S if sys.stdout.isatty() and not as_json else float("inf")
    click.echo(story, err=as_json)
    pace = _Pace(speed)
    records = pace.of(Monitor(settings).replay(simulate(scene)))
    show(records, settings, as_json, lambda: min((pace.t + 1) / scene.seconds, 1.0))


class _Pace:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self.t = 0

    def of(self, records: Iterable[Record]) -> Iterator[Record]:
        start_s = time.monotonic()
        for record in records:
            self.t = record.t
            time.sleep(max(start_s + record.t / self._speed - time.monotonic(), 0))
            yield record
