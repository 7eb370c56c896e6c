"""What takes records, and a way to keep a slow taker from holding up the alarms."""

import logging
from collections import deque
from threading import Event, Thread
from typing import Protocol

from firmware_agent.records import Alarm, Record

log = logging.getLogger(__name__)

MAX_WAITING = 5000  # ten minutes of four people
ALARM_RESERVE = 5000
DRAIN_S = 3.0


class Sink(Protocol):
    def write(self, record: Record) -> None: ...

    def close(self) -> None: ...


class Detached:
    """Runs a sink on its own thread. `write` never waits and never raises."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._name = type(sink).__name__
        self._waiting: deque[Record] = deque()
        self._news = Event()
        self._closing = False
        self._dropping = False
        self._thread = Thread(target=self._run, name=self._name, daemon=True)
        self._thread.start()

    def write(self, record: Record) -> None:
        full = len(self._waiting) >= MAX_WAITING + ALARM_RESERVE * isinstance(record, Alarm)
        if not full:
            self._waiting.append(record)
            self._news.set()
        elif not self._dropping:
            log.error("%s is not keeping up, and is missing records", self._name)
        self._dropping = full or (self._dropping and len(self._waiting) > MAX_WAITING // 2)

    def close(self) -> None:
        self._closing = True
        self._news.set()
        self._thread.join(DRAIN_S)

    def _run(self) -> None:
        failing = False
        while self._waiting or not self._closing:
            self._news.clear()
            if not self._waiting:
                self._news.wait(None if not self._closing else 0)
                continue
            try:
                self._sink.write(self._waiting.popleft())
                failing = False
            except Exception as error:
                if not failing:
                    log.error("%s failed (%s); monitoring goes on", self._name, error)
                failing = True
        self._sink.close()
