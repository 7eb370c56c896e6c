"""What one start of the agent hands to the next: each person's record, and the unended alarms."""

import contextlib
import logging
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Event, Thread
from typing import Literal, Self

from pydantic import TypeAdapter

from firmware_agent.alarms.person import Person, Phase, Standby
from firmware_agent.alarms.watch import Carryover
from firmware_agent.errors import OutputError
from firmware_agent.files import remove_file, write_file
from firmware_agent.records import Alarm, Kind

log = logging.getLogger(__name__)

FILE_NAME = "carried.json"
BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
RESTART_S = 600  # a longer stop is taken for a power cut
DISK_S = 2.0  # a blocked disk holds up the start, or the end, for no longer


@dataclass(frozen=True)
class Saved:
    people: dict[str, Carryover] = field(default_factory=dict)
    alarms: tuple[Alarm, ...] = ()  # that have begun and not ended
    format: Literal[2] = 2


@dataclass(frozen=True)
class _Runtime:
    whole: Saved
    lasting: Saved
    boot_id: str
    saved_s: float


@dataclass(frozen=True)
class _FirstStandby:
    waited_s: int
    gone: bool


@dataclass(frozen=True)
class _FirstFormat:
    """One person, as version 0.2 saved them."""

    alarms: tuple[Kind, ...]
    standby: _FirstStandby | None
    baselines_bpm: tuple[float, ...]

    def migrated(self) -> Carryover:
        person = Person(Phase.APNEA, breathed_s=0) if Kind.APNEA in self.alarms else Person()
        if self.standby:  # `gone` was set by a stop too, so it shows no departure
            person.standby = Standby("restart", self.standby.waited_s, absent=self.standby.gone)
        return Carryover(person, self.baselines_bpm)


_SAVED = TypeAdapter(Saved)
_RUNTIME = TypeAdapter(_Runtime)
_FIRST_FORMAT = TypeAdapter(dict[str, _FirstFormat])


class CarryoverStore:
    """Each copy is read and written on a thread of its own, so a blocked disk holds up nothing."""

    def __init__(self, runtime: Path | None, store: Path | None) -> None:
        self._runtime = runtime and _Copy(runtime)
        self._lasting = store and _Copy(store / FILE_NAME)
        self._copies = [copy for copy in (self._runtime, self._lasting) if copy]
        self._boot_id = BOOT_ID.read_text() if BOOT_ID.exists() else ""

    def __enter__(self) -> Self:
        for copy in self._copies:
            copy.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        for copy in self._copies:
            copy.close()

    def recall(self) -> Saved:
        with contextlib.suppress(ValueError):
            found = _RUNTIME.validate_json(self._runtime.found() if self._runtime else b"")
            if found.boot_id == self._boot_id:
                down_s = time.monotonic() - found.saved_s
                if down_s > RESTART_S:
                    return found.lasting
                people = {n: replace(c, down_s=down_s) for n, c in found.whole.people.items()}
                return replace(found.whole, people=people)
        if not self._lasting:
            return Saved()
        saved = parse_saved(self._lasting.found())
        return saved if self._lasting.writable else _without_excuses(saved)

    def keep(self, whole: Saved, lasting: Saved) -> None:
        if self._runtime:
            runtime = _Runtime(whole, lasting, self._boot_id, time.monotonic())
            self._runtime.want(_RUNTIME.dump_json(runtime))
        if self._lasting:
            self._lasting.want(_SAVED.dump_json(lasting))


def parse_saved(data: bytes) -> Saved:
    """Nothing is carried from a damaged file."""
    with contextlib.suppress(ValueError):
        return Saved(
            {name: old.migrated() for name, old in _FIRST_FORMAT.validate_json(data).items()}
        )
    with contextlib.suppress(ValueError):
        return _SAVED.validate_json(data)
    return Saved()


def _without_excuses(saved: Saved) -> Saved:
    """A file that cannot be written may be days old."""
    people = {}
    for name, carryover in saved.people.items():
        person = Person() if carryover.person.phase is Phase.AWAY else carryover.person
        people[name] = replace(carryover, person=replace(person, standby=None))
    return replace(saved, people=people)


class _Copy:
    def __init__(self, path: Path) -> None:
        self.writable = False
        self.thread = Thread(target=self._run, name="carryover", daemon=True)
        self._path = path
        self._found = b""
        self._wanted: bytes | None = None
        self._read = Event()
        self._news = Event()
        self._closing = False
        self._failing = False

    def found(self) -> bytes:
        """What the file held at the start."""
        return self._found if self._read.wait(DISK_S) else b""

    def want(self, data: bytes) -> None:
        if data != self._wanted or self._failing:
            self._wanted = data
            self._news.set()

    def close(self) -> None:
        self._closing = True
        self._news.set()
        self.thread.join(DISK_S)

    def _run(self) -> None:
        with contextlib.suppress(OSError):
            self._found = self._path.read_bytes()
            self.writable = self._write(self._found)
        self._read.set()
        closing = False
        while not closing:
            self._news.wait()
            self._news.clear()
            closing = self._closing
            if self._wanted is not None:
                self._write(self._wanted)

    def _write(self, data: bytes) -> bool:
        try:
            write_file(self._path, data, 0o600, "check the disk")
            self._failing = False
        except OutputError as error:
            remove_file(self._path)  # or the next start would bring back an old standby
            if not self._failing:
                log.warning("A restart would forget alarms and standby: %s", error)
            self._failing = True
        return not self._failing
