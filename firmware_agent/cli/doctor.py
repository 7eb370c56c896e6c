"""`breathwatch doctor`: checks each part of a unit, or plays its sounds."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import click

from firmware_agent.alarms import sounds
from firmware_agent.alarms.arbiter import Levels
from firmware_agent.cli.live import each_second, stop_on_signals
from firmware_agent.config.file import load_reader, load_settings
from firmware_agent.errors import SettingsError
from firmware_agent.outputs.json_lines import encode
from firmware_agent.outputs.panel import PRESSED_TICK_S
from firmware_agent.outputs.pins import GpiodPins
from firmware_agent.service import checks
from firmware_agent.service.checks import Finding

LISTEN_S = 45  # a whole warm-up
BETWEEN_SOUNDS_S = 1.5
COLOURS = {"ok": "green", "warning": "yellow", "failed": "red"}
BEDSIDE_SOUNDS = (
    ("Self-test", sounds.CHIRP, Levels(False, True, True, True, True)),
    ("Not breathing", sounds.NOT_BREATHING, Levels(alarm_light=True)),
    ("Cannot see", sounds.CANNOT_SEE, Levels(fault_light=True)),
    ("Rate limit", sounds.RATE_LIMIT, Levels(alarm_light=True)),
    ("Standby", sounds.GOING_ON_STANDBY, Levels(silenced_light=True)),
)
CAR_SOUNDS = (
    ("Belt not seen", sounds.QUIET_CUE, Levels(fault_light=True)),
    ("Time for a break", sounds.BREAK_DUE, Levels()),
    ("Drowsy: chirp", sounds.DROWSY_CHIRP, Levels(alarm_light=True)),
    ("Drowsy: warning", sounds.DROWSY_WARNING, Levels(alarm_light=True)),
    ("Drowsy: alarm", sounds.DROWSY_ALARM, Levels(alarm_light=True)),
)


def examine(config: Path, seconds: int | None, notify: bool, as_json: bool) -> bool:
    """Show each finding as it is made; true if nothing failed."""
    healthy = True
    for finding in _tests(config) if notify else _findings(config, seconds or LISTEN_S):
        healthy &= finding.result != "failed"
        if as_json:
            click.echo(encode({"type": "finding", **asdict(finding)}))
        else:
            result = click.style(f"{finding.result:<8}", COLOURS[finding.result])
            click.echo(f"{result} {finding.check:<9}{finding.text}")
    return healthy


def play_sounds(config: Path) -> None:
    settings = load_settings(config)
    if settings.gpio is None:
        raise SettingsError(f"{config}: gpio: this table is missing, so nothing can sound; add it")
    stop = stop_on_signals()
    with closing(GpiodPins(settings.gpio)) as pins:
        for name, pattern, lights in BEDSIDE_SOUNDS + CAR_SOUNDS * settings.in_car:
            click.echo(name)
            began_s = time.monotonic()
            while (into_s := time.monotonic() - began_s) < pattern.length_s and not stop.is_set():
                pins.write(lights._replace(buzzer=pattern.is_on(into_s)))
                time.sleep(PRESSED_TICK_S)
            pins.write(Levels())
            if stop.wait(BETWEEN_SOUNDS_S):
                return


def _tests(config: Path) -> Iterator[Finding]:
    settings = load_settings(config)
    if not settings.notify:
        raise SettingsError(f"{config}: notify: there is no contact; add a [[notify]] table")
    return checks.check_contacts(settings, send=True)


def _findings(config: Path, seconds: int) -> Iterator[Finding]:
    try:
        settings = load_settings(config)
        reader = settings.reader or load_reader(config)
    except SettingsError as error:
        yield from (Finding("settings", "failed", line) for line in str(error).splitlines())
        return
    yield Finding("settings", "ok", f"{config} is valid")
    yield checks.check_pins(settings.gpio)
    yield checks.check_broker(settings)
    yield from checks.check_contacts(settings, send=False)
    yield checks.check_clock()
    yield checks.check_disk(settings.storage)
    yield from checks.check_machine()
    click.echo(f"Listening for up to {seconds} s; breathe normally by the antenna.", err=True)
    with closing(each_second(reader, seconds)) as reads:
        yield from checks.check_sensing(settings, reads)
