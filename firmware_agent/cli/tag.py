"""`breathwatch tag write`: puts a person and a site into one tag's EPC."""

import time
from contextlib import closing
from threading import Event

import click

from firmware_agent.cli.live import stop_on_signals
from firmware_agent.clock import Clock
from firmware_agent.config import Reader
from firmware_agent.errors import ReaderError, SettingsError
from firmware_agent.identity import EPC_DIGITS, written_epc
from firmware_agent.readers.connect import driver_for
from firmware_agent.readers.driver import Driver
from firmware_agent.text import parse_epc, parse_name

LOOK_S = 3.0
ATTEMPTS = 3


def write_tag(reader: Reader, typed_epc: str, person: str, site: str) -> None:
    try:
        old = parse_epc(typed_epc)
        person = parse_name(person)
    except ValueError as error:
        raise SettingsError(str(error)) from None
    if len(old) != EPC_DIGITS:
        raise SettingsError(f"--epc: only tags with {EPC_DIGITS} hex digits can be written")
    new = written_epc(person, site, old)
    stop = stop_on_signals()
    with closing(driver_for(reader, Clock())) as driver:
        try:
            driver.open()
            _rewrite(driver, old, new, stop)
        except (ReaderError, OSError) as error:
            raise ReaderError(f"reader: {error}") from None
    click.echo(f"Tag {old} is now {new}, and has been read back: {person}, {site}.")


def _rewrite(driver: Driver, old: str, new: str, stop: Event) -> None:
    if old not in (seen := _look_for(driver, old, stop)):
        others = ", ".join(sorted(seen)[:5]) or "none"
        raise ReaderError(f"tag {old} is not in range, so nothing was written (in range: {others})")
    for _ in range(ATTEMPTS):
        if stop.is_set():
            break
        driver.write_epc(old, new)
        if new in _look_for(driver, new, stop):
            return
    raise ReaderError(
        f"{new} was not read back. The tag may be locked or too far away, or hold half of each"
        " EPC: hold it by the antenna, find it with `breathwatch scan`, and write it again"
    )


def _look_for(driver: Driver, epc: str, stop: Event) -> set[str]:
    seen: set[str] = set()
    deadline_s = time.monotonic() + LOOK_S
    while epc not in seen and time.monotonic() < deadline_s and not stop.is_set():
        seen.update(read.epc for read in driver.poll() or [])
    return seen
