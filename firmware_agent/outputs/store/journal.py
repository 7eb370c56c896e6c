"""Writes to the store on a thread of its own, in few batches, and outlives a bad disk."""

import gzip
import json
import logging
import shutil
import sqlite3
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from threading import Event, Thread

from firmware_agent.config import Storage
from firmware_agent.errors import StoreError
from firmware_agent.outputs.messages import Message
from firmware_agent.outputs.store.clips import RAW
from firmware_agent.outputs.store.database import FILE_NAME, Batch, Database, StoredStrip
from firmware_agent.outputs.store.disk import IN_MEMORY, in_memory
from firmware_agent.readers.recordings.writer import HEADER, csv_rows
from firmware_agent.records import Reads

log = logging.getLogger(__name__)

MAX_WAITING = 2000  # over a day of records, while the disk blocks or fails
MAX_WAITING_CLIPS = 8
RESTORED = 15_000
CLOSE_S = 5.0
SPARE_BYTES = 200 * 10**6
_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


@dataclass(frozen=True)
class Entry:
    """One second's news."""

    t: int
    messages: Sequence[Message] = ()
    clips: dict[str, Reads] = field(default_factory=dict)
    drafts: Sequence[Message] | None = None
    strips: Sequence[StoredStrip] = ()


class Journal:
    def __init__(self, settings: Storage, restore: Callable[[list[Message]], None] | None) -> None:
        """`restore` gets what earlier starts left unsent."""
        self._settings = settings
        self._restore = restore
        self.has_uplink = False  # without one, nothing awaits sending
        self._entries: deque[Entry] = deque(maxlen=MAX_WAITING)
        self._clips: deque[tuple[str, Reads]] = deque(maxlen=MAX_WAITING_CLIPS)
        self._sent: deque[str] = deque(maxlen=RESTORED)
        self._batch = Batch()
        self._database: Database | None = None
        self._earlier_s = self._t = 0
        self._opened = self._closing = False
        self._news = Event()
        self._thread = Thread(target=self._run, name="store", daemon=True)
        self.problem: str | None = None

    def start(self) -> None:
        self._thread.start()

    def add(self, entry: Entry) -> None:
        # Clips are large, so only the latest few may wait for a blocked disk.
        self._clips.extend(entry.clips.items())
        self._entries.append(replace(entry, clips={}))
        self._news.set()

    def mark_sent(self, message: Message) -> None:
        self._sent.append(message.id)

    def close(self) -> None:
        self._closing = True
        self._news.set()
        self._thread.join(CLOSE_S)

    def _run(self) -> None:
        self._write()
        closing = False
        while not closing:
            self._news.wait()
            self._news.clear()
            closing = self._closing
            while self._entries:
                self._take(self._entries.popleft())
            self._take_clips()
            self._write()  # a summary comes each minute, so a power cut loses no more
        self._drop_database()

    def _take(self, entry: Entry) -> None:
        batch = self._batch
        self._t = entry.t
        batch.messages += entry.messages
        if len(batch.messages) > MAX_WAITING:
            summaries = (m for m in batch.messages if m.type == "summary")
            batch.messages.remove(next(summaries, batch.messages[0]))
        batch.strips = [*batch.strips, *entry.strips][-MAX_WAITING:]
        batch.drafts = batch.drafts if entry.drafts is None else entry.drafts

    def _take_clips(self) -> None:
        clips = self._batch.clips
        waiting = len(self._clips)
        for alarm_id, reads in (self._clips.popleft() for _ in range(waiting)):
            header = "" if alarm_id.startswith(RAW) else HEADER
            clips[alarm_id] = gzip.compress((header + csv_rows(reads)).encode())
        self._batch.clips = dict(list(clips.items())[-MAX_WAITING_CLIPS:])

    def _write(self) -> None:
        self._batch.sent.update(self._sent.popleft() for _ in range(len(self._sent)))
        for _ in range(2):  # the second time, into a new file
            try:
                self._commit()
            except (sqlite3.Error, OSError, StoreError, json.JSONDecodeError) as error:
                self._drop_database()
                self._batch.sent.intersection_update(message.id for message in self._batch.messages)
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                if (code in _CORRUPT or isinstance(error, ValueError)) and self._set_aside():
                    continue
                self._report(f"cannot write in {self._settings.directory} ({error})")
            return

    def _commit(self) -> None:
        database = self._database or self._open()
        service_s = self._earlier_s + self._t
        database.write(self._batch, service_s, self.has_uplink)
        self._batch = Batch()
        room_bytes = database.path.stat().st_size + shutil.disk_usage(database.path).free
        # On a small card the oldest gives way, so that tonight and the settings can be written.
        most_bytes = min(self._settings.max_mb * 10**6, max(room_bytes - SPARE_BYTES, SPARE_BYTES))
        database.trim(service_s - self._settings.keep_days * 86_400, most_bytes)
        if self.problem and self.problem.startswith("cannot"):
            log.info("store: working again")
            self.problem = None
        if not self.problem and in_memory(self._settings.directory):
            self._report(f"{self._settings.directory} {IN_MEMORY}")

    def _open(self) -> Database:
        self._settings.directory.mkdir(0o700, parents=True, exist_ok=True)
        self._database = database = Database(self._settings.directory)
        self._earlier_s = max(database.service_s() - self._t, self._earlier_s)
        if not self._opened:
            database.adopt_drafts(self.has_uplink)
            if self._restore:
                self._restore(database.unsent(RESTORED))
            self._opened = True
        return database

    def _drop_database(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _set_aside(self) -> bool:
        directory = self._settings.directory
        name = next(n for k in count(1) if not (directory / (n := f"corrupt-{k}.sqlite")).exists())
        try:
            for suffix in ("-wal", "-shm", ""):
                if (path := directory / f"{FILE_NAME}{suffix}").exists():
                    path.rename(directory / f"{name}{suffix}")
        except OSError:
            return False
        self._report(f"the file was corrupt, and is set aside as {name}")
        return True

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.error("store: %s. Monitoring goes on.", problem)
        self.problem = problem
