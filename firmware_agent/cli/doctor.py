"""`breathwatch doctor`: checks each part of a unit, or plays its sounds."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from itertools import dropwhile
from pathlib import Path

import click

from firmware_agent.alarms import sounds
from firmware_agent.alarms.arbiter import Levels
from firmware_agent.cli.live import each_second, stop_on_signals
from firmware_agent.clock import Clock
from firmware_agent.config import Reader
from firmware_agent.config.file import load_reader, load_settings
from firmware_agent.errors import BreathwatchError, SettingsError
from firmware_agent.outputs.json_lines import encode
from firmware_agent.outputs.panel import PRESSED_TICK_S
from firmware_agent.outputs.pins import GpiodPins
from firmware_agent.readers.connect import driver_for
from firmware_agent.records import Reads
from firmware_agent.service import checks
from firmware_agent.service.checks import Finding
from firmware_agent.service.verdict import verdict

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
    """True if nothing failed."""
    return _shown(_tests(config) if notify else findings_of(config, seconds or LISTEN_S), as_json)


def examine_reader(reader: Reader, seconds: int | None, as_json: bool) -> bool:
    return _shown(_verdict(reader, seconds or LISTEN_S), as_json)


def _shown(findings: Iterator[Finding], as_json: bool) -> bool:
    """Each as it is made."""
    healthy = True
    for finding in findings:
        if finding.result == "failed":
            healthy = False
        if as_json:
            click.echo(encode({"type": "finding", **asdict(finding)}))
        else:
            result = click.style(f"{finding.result:<8}", COLOURS[finding.result])
            click.echo(f"{result} {finding.check:<12}{finding.text}")
    return healthy


def play_sounds(config: Path) -> None:
    settings = load_settings(config)
    if settings.gpio is None:
        raise SettingsError(f"{config}: gpio: this table is missing, so nothing can sound; add it")
    stop = stop_on_signals()
    with closing(GpiodPins(settings.gpio)) as pins:
        for name, pattern, lights in BEDSIDE_SOUNDS + (CAR_SOUNDS if settings.in_car else ()):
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


def _verdict(reader: Reader, seconds: int) -> Iterator[Finding]:
    click.echo(f"Listening for {seconds} s; leave a tag lying still by the antenna.", err=True)
    try:
        driver = driver_for(reader, Clock())
        batches = [reads for _, reads in each_second(reader, seconds, driver)]
    except BreathwatchError as error:
        yield Finding("reader", "failed", str(error))
        return
    yield Finding("reader", "ok", driver.identity)
    heard = list(dropwhile(lambda reads: not len(reads), batches))[
        1:
    ]  # from its first whole second
    yield from verdict(Reads.join(heard or [Reads.of()]), max(len(heard), 1))


def findings_of(config: Path, seconds: int) -> Iterator[Finding]:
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
