"""The SQLite file: its schema, and what is read from and written to it."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from firmware_agent.errors import StoreError
from firmware_agent.outputs.json_lines import encode
from firmware_agent.outputs.messages import Message

FILE_NAME = "breathwatch.sqlite"
# Each script takes the schema from its index to the next version. Never edit a released one.
MIGRATIONS = (
    """
    CREATE TABLE records (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL,
        type TEXT NOT NULL,
        service_s INTEGER NOT NULL,  -- how long the unit had run, over all its starts
        unsent INTEGER NOT NULL,
        body TEXT NOT NULL
    );
    CREATE INDEX outbox ON records (id) WHERE unsent;
    CREATE TABLE clips (id TEXT PRIMARY KEY, service_s INTEGER NOT NULL, csv_gzip BLOB NOT NULL);
    CREATE TABLE drafts (subject TEXT PRIMARY KEY, body TEXT NOT NULL);
    """,
    """
    CREATE TABLE strips (  -- a run of one person's seconds; see `outputs.strips`
        boot TEXT NOT NULL,
        subject TEXT NOT NULL,
        first_t INTEGER NOT NULL,
        service_s INTEGER NOT NULL,
        data BLOB NOT NULL
    );
    CREATE INDEX strips_by_time ON strips (boot, subject, first_t);
    CREATE INDEX strips_by_age ON strips (service_s);
    """,
    """
    CREATE INDEX records_by_time ON records
        (json_extract(body, '$.boot'), json_extract(body, '$.t'));
    CREATE INDEX records_by_type ON records (type, service_s);
    CREATE INDEX records_by_age ON records (service_s);
    CREATE INDEX records_by_id ON records (id);
    -- A pause had a record of its own, and from schema 2 at a bedside also its `event`.
    DELETE FROM records AS pause WHERE type = 'pause' AND EXISTS (
        SELECT 1 FROM records AS event INDEXED BY records_by_time
        WHERE json_extract(event.body, '$.boot') = json_extract(pause.body, '$.boot')
        AND json_extract(event.body, '$.t') = json_extract(pause.body, '$.t')
        AND json_extract(event.body, '$.subject') = json_extract(pause.body, '$.subject')
        AND json_extract(event.body, '$.kind') = 'pause' AND event.type = 'event'
    );
    UPDATE records SET type = 'event',
        body = json_set(body, '$.type', 'event', '$.kind', 'pause', '$.periodic_s', 0.0)
        WHERE type = 'pause';
    """,
)
LONGEST_STRIP_S = 120
WAL_PAGES = 100  # the log is folded back at 400 kB, so it stays small beside the cap
# Of running time, and of records, that are dropped at once.
TRIM_S = 600
TRIM_ROWS = 200
BUSY_S = 20  # a restore holds the file for a while

# What fills the store. The nights, alarms and events themselves are small, and outlast it.
_DETAIL = ("strips WHERE 1", "clips WHERE 1", "records WHERE type = 'summary'")

StoredStrip: TypeAlias = tuple[str, str, int, bytes]  # boot, subject, first second, data


def period_key(period: Mapping[str, Any]) -> str:
    """A name for a night or a trip that, unlike its id, stays the same while it is under way."""
    return f"{period['boot']}-{period['start_t']}-{zlib.crc32(period['subject'].encode()):x}"


@dataclass
class Batch:
    """Changes that go to the disk together."""

    messages: list[Message] = field(default_factory=list)
    sent: set[str] = field(default_factory=set)
    clips: dict[str, bytes] = field(default_factory=dict)
    strips: list[StoredStrip] = field(default_factory=list)
    drafts: Sequence[Message] | None = None  # the nights or trips under way


class Database:
    def __init__(self, directory: Path, read_only: bool = False) -> None:
        self.path = directory / FILE_NAME
        if not read_only:
            _make_private(self.path)
        mode = "ro" if read_only else "rwc"
        self._sql = sqlite3.connect(
            f"{self.path.absolute().as_uri()}?mode={mode}", BUSY_S, uri=True
        )
        try:
            version = self._one("PRAGMA user_version")
            if version > len(MIGRATIONS):
                raise StoreError(f"{self.path} is from a later release; upgrade, or move it away")
            if not read_only:
                self._prepare(version)
            elif version < len(MIGRATIONS):  # no agent has upgraded it yet, so a copy is
                with closing(self._sql) as old:
                    old.backup(copy := sqlite3.connect(""))
                self._sql = copy
                self._migrate(version)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._sql.close()

    def verify(self) -> None:
        if (verdict := self._sql.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)

    def copy_to(self, path: Path) -> None:
        """A whole and consistent copy, even while the agent writes."""
        with closing(sqlite3.connect(path)) as copy:
            self._sql.backup(copy)

    def service_s(self) -> int:
        return self._one("SELECT coalesce(max(service_s), 0) FROM records")

    def adopt_drafts(self, unsent: bool) -> None:
        """A night or trip that a power cut ended becomes a record, as far as it was saved."""
        bodies = self._bodies("SELECT body FROM drafts")
        if adopted := [Message({**body, "interrupted": True}, None) for body in bodies]:
            self.write(Batch(adopted, drafts=()), self.service_s(), unsent)

    def unsent(self, limit: int) -> list[Message]:
        """Oldest first. Past the limit, the oldest minute summaries are the first left out."""
        bodies = self._bodies(
            "SELECT body FROM (SELECT number, body FROM records WHERE unsent"
            " ORDER BY type = 'alarm' DESC, type = 'summary', number DESC LIMIT ?) ORDER BY number",
            limit,
        )
        return [Message(body, None) for body in bodies]

    def records(self, *types: str, since_s: int = -(2**62)) -> list[dict[str, Any]]:
        """Oldest first. `since_s` is a running time."""
        return self._bodies(
            "SELECT body FROM records WHERE type IN (SELECT value FROM json_each(?))"
            " AND service_s >= ? ORDER BY number",
            json.dumps(types),
            since_s,
        )

    def records_between(self, boot: str, start_t: int, end_t: int) -> list[dict[str, Any]]:
        """Those of one start of the agent, after `start_t` and up to `end_t`."""
        return self._bodies(
            "SELECT body FROM records WHERE json_extract(body, '$.boot') = ?"
            " AND json_extract(body, '$.t') BETWEEN ? AND ?"
            " ORDER BY json_extract(body, '$.t'), number",
            boot,
            start_t + 1,
            end_t,
        )

    def periods(self) -> list[dict[str, Any]]:
        """The stored pieces of nights and trips, and last those that are still under way."""
        query = "SELECT json_set(body, '$.service_s', {}) FROM {}"
        ended = query.format("service_s", "records WHERE type IN ('night', 'trip') ORDER BY number")
        return self._bodies(ended) + self._bodies(query.format("?", "drafts"), self.service_s())

    def strips(self, boot: str, subject: str, start_t: int, end_t: int) -> list[tuple[int, bytes]]:
        """Each with its first second."""
        return self._sql.execute(
            "SELECT first_t, data FROM strips WHERE boot = ? AND subject = ?"
            " AND first_t BETWEEN ? AND ? ORDER BY first_t",
            (boot, subject, start_t - LONGEST_STRIP_S, end_t),
        ).fetchall()

    def clip_ids(self) -> set[str]:
        return {row[0] for row in self._sql.execute("SELECT id FROM clips")}

    def clip(self, alarm_id: str) -> bytes | None:
        row = self._sql.execute("SELECT csv_gzip FROM clips WHERE id = ?", (alarm_id,)).fetchone()
        return row[0] if row else None

    def clips_between(self, first_id: str, last_id: str) -> Iterator[bytes]:
        query = "SELECT csv_gzip FROM clips WHERE id BETWEEN ? AND ? ORDER BY id"
        return (row[0] for row in self._sql.execute(query, (first_id, last_id)))

    def write(self, batch: Batch, service_s: int, unsent: bool) -> None:
        with self._sql:
            self._many(
                "INSERT INTO records (id, type, service_s, unsent, body) VALUES (?, ?, ?, ?, ?)",
                (
                    (m.id, m.type, service_s, unsent and m.id not in batch.sent, encode(m.body))
                    for m in batch.messages
                ),
            )
            self._many("UPDATE records SET unsent = 0 WHERE id = ? AND unsent", zip(batch.sent))
            clips = ((alarm_id, service_s, clip) for alarm_id, clip in batch.clips.items())
            self._many("INSERT OR REPLACE INTO clips VALUES (?, ?, ?)", clips)
            strips = ((*names, service_s, data) for *names, data in batch.strips)
            self._many("INSERT INTO strips VALUES (?, ?, ?, ?, ?)", strips)
            if batch.drafts is not None:
                self._sql.execute("DELETE FROM drafts")
                drafts = ((draft.body["subject"], encode(draft.body)) for draft in batch.drafts)
                self._many("INSERT INTO drafts VALUES (?, ?)", drafts)

    def add_new(self, messages: Iterable[Message], service_s: int) -> list[Message]:
        """Write those whose ids are not stored yet, and give them."""
        query = "SELECT 1 FROM records WHERE id = ?"
        by_id = {message.id: message for message in messages}
        new = [m for m in by_id.values() if not self._sql.execute(query, (m.id,)).fetchone()]
        if new:
            self.write(Batch(new), service_s, unsent=False)
        return new

    def trim(self, oldest_service_s: int, max_bytes: int) -> None:
        """Drop what is past its time. Then, to fit, the oldest detail, and last anything."""
        with self._sql:
            self._sql.execute(
                "DELETE FROM records WHERE service_s < ? AND NOT (unsent AND type = 'alarm')",
                (oldest_service_s,),
            )
            self._drop_detail(oldest_service_s)
            while self._used_bytes() > max_bytes and self._drop_oldest():
                pass

    def merge(self, other: "Database") -> None:
        """Add what another store has and this one lacks. Its records keep their ages."""
        shift_s = self.service_s() - other.service_s()
        known = set(map(period_key, self.periods()))
        other.adopt_drafts(unsent=False)
        twice = [period["id"] for period in other.periods() if period_key(period) in known]
        last = other._one("SELECT coalesce(max(number), 0) FROM records")
        self._sql.execute("ATTACH ? AS other", (str(other.path),))
        with self._sql:
            self._sql.execute("BEGIN IMMEDIATE")
            # Before this store's own, as a backup is of the past.
            first = self._one("SELECT coalesce(min(number), 1) FROM main.records")
            self._sql.execute(
                "INSERT INTO main.records SELECT number + ?, id, type, service_s + ?, 0, body"
                " FROM other.records WHERE id NOT IN (SELECT id FROM main.records)"
                " AND id NOT IN (SELECT value FROM json_each(?))",
                (first - 1 - last, shift_s, json.dumps(twice)),
            )
            self._sql.execute(
                "INSERT OR IGNORE INTO main.clips"
                " SELECT id, service_s + ?, csv_gzip FROM other.clips",
                (shift_s,),
            )
            self._sql.execute(
                "INSERT INTO main.strips SELECT boot, subject, first_t, service_s + ?, data"
                " FROM other.strips AS theirs WHERE NOT EXISTS (SELECT 1 FROM main.strips WHERE"
                " (boot, subject, first_t) = (theirs.boot, theirs.subject, theirs.first_t))",
                (shift_s,),
            )
        self._sql.execute("DETACH other")

    def _drop_oldest(self) -> bool:
        """False if nothing is left."""
        ages = (self._sql.execute(f"SELECT min(service_s) FROM {each}") for each in _DETAIL)
        if known := [age for (age,) in map(sqlite3.Cursor.fetchone, ages) if age is not None]:
            self._drop_detail(min(known) + TRIM_S, at_most=TRIM_ROWS)
            return True
        oldest = f"SELECT number FROM records ORDER BY service_s LIMIT {TRIM_ROWS}"
        return self._sql.execute(f"DELETE FROM records WHERE number IN ({oldest})").rowcount > 0

    def _drop_detail(self, before_s: int, at_most: int = -1) -> None:
        for rows in _DETAIL:
            self._sql.execute(
                f"DELETE FROM {rows.split()[0]} WHERE rowid IN"
                f" (SELECT rowid FROM {rows} AND service_s < ? ORDER BY service_s LIMIT ?)",
                (before_s, at_most),
            )

    def _prepare(self, version: int) -> None:
        self._sql.execute("PRAGMA temp_store = MEMORY")  # the service can write nowhere else
        self._sql.execute("PRAGMA journal_mode = WAL")
        self._sql.execute("PRAGMA synchronous = FULL")  # a car cuts the power without warning
        self._sql.execute(f"PRAGMA wal_autocheckpoint = {WAL_PAGES}")
        self._migrate(version)

    def _migrate(self, version: int) -> None:
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            self._sql.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT;")

    def _used_bytes(self) -> int:
        pages = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return pages * self._one("PRAGMA page_size")

    def _one(self, query: str) -> int:
        return int((self._sql.execute(query).fetchone() or [0])[0])

    def _many(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        self._sql.executemany(statement, rows)

    def _bodies(self, query: str, *values: object) -> list[dict[str, Any]]:
        return [json.loads(row[0]) for row in self._sql.execute(query, values)]


def _make_private(path: Path) -> None:
    """SQLite gives its other files the mode of this one."""
    path.touch(0o600)
    for each in path.parent.glob(f"{path.name}*"):
        with suppress(OSError):  # some file systems have no modes
            each.chmod(0o600)
