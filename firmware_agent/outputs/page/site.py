"""The page's content, by path. Nothing here can change the unit."""

import sqlite3
import time
from collections import deque
from collections.abc import Sequence
from contextlib import closing
from importlib.resources import files
from threading import Lock
from typing import Any

from firmware_agent.alarms.arbiter import Situation
from firmware_agent.config import Settings
from firmware_agent.errors import StoreError
from firmware_agent.outputs.json_lines import encode
from firmware_agent.outputs.page.snapshot import Snapshot
from firmware_agent.outputs.store.database import Database
from firmware_agent.outputs.words import period_line
from firmware_agent.records import Reading, Reads, Record

SIGNAL_S = 5
HISTORY_ROWS, HISTORY_FRESH_S = 30, 30.0
JSON = "application/json"
STATIC = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}


class Site:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        folder = files(__package__) / "static"
        self._static = {
            path: ((folder / n).read_bytes(), kind) for path, (n, kind) in STATIC.items()
        }
        self._seconds: deque[Reads] = deque(maxlen=SIGNAL_S)
        self._latest = Snapshot(), time.monotonic()
        self._worded: tuple[Snapshot | None, str] = None, ""
        self._history, self._history_due_s, self._history_lock = b"[]", 0.0, Lock()

    def show(
        self,
        reads: Reads,
        records: Sequence[Record],
        situation: Situation,
        problems: dict[str, str | None],
    ) -> None:
        """Called by the loop that decides alarms, so it only keeps references."""
        self._seconds.append(reads)
        readings = [record for record in records if isinstance(record, Reading)]
        self._latest = (
            Snapshot(situation, readings, tuple(self._seconds), problems),
            time.monotonic(),
        )

    def content(self, path: str) -> tuple[bytes, str] | None:
        """The bytes and their media type."""
        if path == "/state.json":
            return self._state(), JSON
        if path == "/history.json":
            return self._past(), JSON
        return self._static.get(path)

    def _state(self) -> bytes:
        (snapshot, made_s), (worded, text) = self._latest, self._worded
        if worded is not snapshot:  # once a second, however many ask
            text = encode(snapshot.as_json(self._settings))
            self._worded = snapshot, text
        return f'{{"age_s":{time.monotonic() - made_s:.2f},"unit":{text}}}'.encode()

    def _past(self) -> bytes:
        # While one request waits for the disk, the others get what was read before.
        if time.monotonic() >= self._history_due_s and self._history_lock.acquire(blocking=False):
            try:
                self._history = encode(self._stored()).encode()
                self._history_due_s = time.monotonic() + HISTORY_FRESH_S
            finally:
                self._history_lock.release()
        return self._history

    def _stored(self) -> list[dict[str, Any]]:
        if self._settings.storage is None:
            return []
        try:
            with closing(Database(self._settings.storage.directory, read_only=True)) as database:
                periods = database.periods()[-HISTORY_ROWS:]
        except (sqlite3.Error, StoreError, ValueError):  # the store reports its own troubles
            return []
        return [
            {
                "who": period["subject"],
                "type": period["type"],
                "time": period["time"] if period["clock_synced"] else None,
                "text": period_line(period),
            }
            for period in reversed(periods)
        ]
