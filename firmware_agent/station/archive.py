"""Keeps each record once. It has its own connection, so a slow disk never delays the board."""

import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from threading import Event

from paho.mqtt.client import MQTTMessage

from firmware_agent.config import Broker, Storage
from firmware_agent.errors import OutputError, UplinkError
from firmware_agent.outputs.messages import Message
from firmware_agent.outputs.store.database import Database
from firmware_agent.outputs.uplink.listening import listening
from firmware_agent.station import intake, roster
from firmware_agent.station.roster import Roster

log = logging.getLogger(__name__)

GATHER_S = 0.02  # records that come this close together are written together
RETRY_S = 2.0
TRIM_EVERY_S = 600.0
MAX_WAITING = 50_000


class Archive:
    def __init__(
        self, broker: Broker, storage: Storage, session: str, on_new: Callable[[Message], None]
    ) -> None:
        self.problem: str | None = None
        self.stored = 0
        self.roster: Roster | None = None  # to be saved
        self._broker = broker
        self._storage = storage
        self._session = session
        self._on_new = on_new
        self._intake = intake.Intake()
        self._waiting: deque[Message] = deque(maxlen=MAX_WAITING)
        self._unacknowledged: list[MQTTMessage] = []
        self._saved_roster: Roster | None = None
        self._trimmed_s = -TRIM_EVERY_S

    def add(self, message: Message) -> None:
        """A record of the station's own."""
        self._waiting.append(message)

    def run(self, stop: Event) -> None:
        with closing(Database(self._storage.directory)) as database:
            zero_s = time.monotonic() - database.service_s()
            due_s = 0.0
            for link in listening(self._broker, intake.TOPICS, self._hear, stop, self._session):
                if isinstance(link, UplinkError):
                    self._unacknowledged = []  # they come again
                if (now_s := time.monotonic()) < due_s:
                    continue
                written = self._write(database, round(now_s - zero_s))
                due_s = time.monotonic() + (GATHER_S if written else RETRY_S)
                if isinstance(link, UplinkError):
                    self.problem = self.problem or str(link)
                elif written:  # only now may the broker forget them
                    link.acknowledge(self._unacknowledged)
                    self._unacknowledged = []
            self._write(database, round(time.monotonic() - zero_s))

    def _hear(self, message: MQTTMessage) -> None:
        self._unacknowledged.append(message)
        now = time.monotonic(), datetime.now(UTC)
        if record := self._intake.checked(message.topic, bytes(message.payload), *now):
            self._waiting.append(record)

    def _write(self, database: Database, service_s: int) -> bool:
        messages = [self._waiting.popleft() for _ in range(len(self._waiting))]
        try:
            new = database.add_new(messages, service_s)
            if (wanted := self.roster) and wanted is not self._saved_roster:
                roster.save(self._storage.directory, wanted)
                self._saved_roster = wanted
            if service_s - self._trimmed_s >= TRIM_EVERY_S:
                database.trim(
                    service_s - 86_400 * self._storage.keep_days, self._storage.max_mb * 10**6
                )
                self._trimmed_s = service_s
        except (sqlite3.Error, OutputError) as error:
            self._waiting.extendleft(reversed(messages))
            if not self.problem:
                log.error("station: nothing can be stored (%s). The board goes on.", error)
            self.problem = f"nothing can be stored ({error})"
            return False
        self.problem = None
        self.stored += len(new)
        for message in new:
            self._on_new(message)
        return True
