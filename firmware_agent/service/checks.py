"""The examinations of `breathwatch doctor`. Each finding that is not ok holds its remedy."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

from firmware_agent.clock import Clock
from firmware_agent.config import Gpio, Settings, Storage
from firmware_agent.errors import BreathwatchError, PinBusyError, StoreError
from firmware_agent.monitor import Monitor
from firmware_agent.outputs.messages import Stamper, clock_synced
from firmware_agent.outputs.notify.notices import test_notice
from firmware_agent.outputs.notify.service import trouble_of
from firmware_agent.outputs.pins import GpiodPins
from firmware_agent.outputs.store.database import FILE_NAME, Database
from firmware_agent.outputs.store.disk import IN_MEMORY, in_memory
from firmware_agent.outputs.uplink.health import machine_health
from firmware_agent.outputs.uplink.names import device_name
from firmware_agent.outputs.uplink.outbox import Outbox
from firmware_agent.outputs.uplink.sender import Sender
from firmware_agent.outputs.words import NO_SOUND
from firmware_agent.readers.census import Census
from firmware_agent.records import Reading, Reads

STOP_THE_SERVICE = "If the service is running, stop it first: systemctl stop breathwatch.target"
HOT_C = 80.0  # where a Pi begins to slow itself down


@dataclass(frozen=True)
class Finding:
    check: str
    result: Literal["ok", "warning", "failed"]
    text: str


def check_sensing(settings: Settings, seconds: Iterable[tuple[int, Reads]]) -> Iterator[Finding]:
    """Listens until everyone is seen to breathe, or the reads end."""
    monitor = Monitor(settings)
    census = Census()
    rates = dict[str, float]()
    try:
        for t, reads in seconds:
            census.add(reads)
            for record in monitor.advance(reads, t):
                if isinstance(record, Reading) and record.rate_bpm:
                    rates[record.subject] = record.rate_bpm
            if len(rates) == len(settings.subjects):
                break
    except BreathwatchError as error:
        yield Finding("reader", "failed", f"{error}. {STOP_THE_SERVICE}")
        return
    found = census.tags()
    yield Finding("reader", "ok", f"it answers; tags in range: {len(found)}")
    for subject in settings.subjects:
        own = list(filter(subject.wears, found))
        unread = [tag.epc for tag in subject.tags if tag.epc not in found]
        if subject.name not in rates:
            yield Finding("tags", "failed", census.why_no_breathing(subject))
            continue
        yield Finding("tags", "ok", f"{subject.name} breathes at {rates[subject.name]:.0f}/min")
        for epc in unread:
            yield Finding("tags", "warning", f"{epc} was not read; check its EPC, and uncover it")
        for reason in census.weaknesses(own):
            yield Finding("tags", "warning", f"{subject.name}: {reason}")


def check_pins(gpio: Gpio | None) -> Finding:
    if gpio is None:
        return Finding("pins", "failed", f"NO SOUND: {NO_SOUND}")
    try:
        with closing(GpiodPins(gpio)) as pins:
            if pins.button_down():
                return Finding("pins", "failed", "the button reads as pressed; check its wires")
            if problem := pins.problem():
                return Finding("pins", "failed", problem)
    except PinBusyError as error:
        return Finding("pins", "failed", f"{error}. {STOP_THE_SERVICE}")
    except BreathwatchError as error:
        return Finding("pins", "failed", str(error))
    return Finding("pins", "ok", "the lines are free; hear the buzzer with --sounds")


def check_broker(settings: Settings) -> Finding:
    if settings.uplink is None:
        return Finding("broker", "ok", "none is set")
    device = device_name(settings)
    try:
        sender = Sender(settings, settings.uplink, Stamper(device, Clock()), Outbox())
        with closing(sender.connect()) as connection:
            connection.deliver(f"breathwatch/{device}/check", "{}")
    except BreathwatchError as error:
        return Finding("broker", "failed", str(error))
    if not connection.hears_refusals:
        text = "it has no MQTT 5, so it could drop alarms unnoticed; check with `breathwatch watch`"
        return Finding("broker", "warning", text)
    return Finding("broker", "ok", f"it takes this unit's messages, as {device}")


def check_contacts(settings: Settings, send: bool) -> Iterator[Finding]:
    for number, contact in enumerate(settings.notify, 1):
        notice = test_notice(device_name(settings)) if send else None
        failed, text = trouble_of(contact, number, notice)
        more = "" if failed or send else "; send it a test with --notify"
        yield Finding("notify", "failed" if failed else "ok", text + more)


def check_clock() -> Finding:
    if clock_synced():
        return Finding("clock", "ok", "it is synced")
    text = "it is not synced. Alarms do not need it, but dates and TLS do; connect a network"
    return Finding("clock", "warning", text)


def check_disk(storage: Storage | None) -> Finding:
    if storage is None:
        return Finding("disk", "ok", "nothing is stored; add [storage] to keep nights and alarms")
    folder = storage.directory
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        with tempfile.TemporaryFile(dir=existing):
            free_mb = shutil.disk_usage(existing).free // 2**20
        if (folder / FILE_NAME).exists():
            with closing(Database(folder, read_only=True)) as database:
                database.verify()
    except OSError as error:
        text = f"cannot write in {folder} ({error.strerror}); check storage.directory and its owner"
        return Finding("disk", "failed", text)
    except StoreError as error:
        return Finding("disk", "failed", str(error))
    except sqlite3.Error as error:
        text = f"the store cannot be read ({error}); move {folder / FILE_NAME} away to begin anew"
        return Finding("disk", "failed", text)
    if in_memory(existing):
        return Finding("disk", "warning", f"{folder} {IN_MEMORY}")
    used_mb = sum(path.stat().st_size for path in folder.glob(f"{FILE_NAME}*")) // 2**20
    if free_mb + used_mb < storage.max_mb:
        text = f"only {free_mb} MB are free, so old nights will go early; make room"
        return Finding("disk", "warning", text)
    return Finding("disk", "ok", f"{free_mb} MB are free")


def check_machine() -> Iterator[Finding]:
    health = machine_health()
    if health["under_voltage"]:
        text = "the voltage is low; use a 3 A supply, and give the reader its own"
        yield Finding("power", "failed", text)
    elif health["under_voltage"] is None:
        text = "unknown: this kernel cannot tell a weak supply. On a Pi, the red light must stay on"
        yield Finding("power", "warning", text)
    if (health["temperature_c"] or 0) >= HOT_C:
        yield Finding("heat", "warning", f"{health['temperature_c']} °C; give the unit more air")
