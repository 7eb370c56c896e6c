"""Sends the outbox and the unit's status to the broker, on a thread of its own."""

import logging
import math
import random
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from threading import Event, Thread
from typing import Any

from paho.mqtt.client import MQTTMessage

from firmware_agent.config import Uplink
from firmware_agent.errors import UplinkError
from firmware_agent.outputs.json_lines import encode
from firmware_agent.outputs.messages import Message, Stamper
from firmware_agent.outputs.uplink import home_assistant
from firmware_agent.outputs.uplink.connection import Connection
from firmware_agent.outputs.uplink.health import machine_health
from firmware_agent.outputs.uplink.outbox import Outbox

log = logging.getLogger(__name__)

STATE_S, STATUS_S = 10.0, 60.0
LATE_S = 10.0
FIRST_RETRY_S, LAST_RETRY_S = 1.0, 30.0
RESTORE_S = 2.0  # a blocked disk may hold back new alarms for no longer
CLOSE_S = 3.0
TOLD_FOR_S = 30.0  # "moving" must be repeated within this time
MOVING_WORDS = (b"1", b"true", b"on", b"moving")


@dataclass(frozen=True)
class Present:
    """How things stand. Only the latest is ever sent."""

    t: int = 0
    alarms: list[dict[str, Any]] = field(default_factory=list)
    subjects: list[dict[str, Any]] = field(default_factory=list)
    reads_per_s: float = 0.0
    store_problem: str | None = None


class Sender:
    def __init__(self, settings: Uplink, stamper: Stamper, subjects: Sequence[str]) -> None:
        self.outbox = Outbox()
        self.present = Present()
        self.on_sent: Callable[[Message], None] = lambda _: None
        self._settings = settings
        self._stamper = stamper
        self._discovery = home_assistant.discovery(stamper.device, subjects)
        self._discovered = False
        self._moving_until_s = -math.inf
        self.problem = "not connected yet"
        self._restored, self._stop = Event(), Event()
        self._thread = Thread(target=self._run, name="uplink", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def restore(self, earlier: list[Message]) -> None:
        self.outbox.restore(earlier)
        self._restored.set()

    def told_moving(self) -> bool:
        return time.monotonic() < self._moving_until_s

    def close(self) -> None:
        self._stop.set()
        self._thread.join(CLOSE_S)

    def _run(self) -> None:
        self._restored.wait(RESTORE_S)
        retry_s = FIRST_RETRY_S
        while True:
            began_s = time.monotonic()
            try:
                self._session()
            except Exception as error:  # whatever it was, the next attempt must come
                if str(error) != self.problem:
                    unexpected = not isinstance(error, UplinkError)
                    log.warning("uplink: %s. Monitoring goes on.", error, exc_info=unexpected)
                self.problem = str(error)
            retry_s = FIRST_RETRY_S if time.monotonic() - began_s > LAST_RETRY_S else retry_s
            # A fleet must not come back to a restarted broker all at once.
            if self._stop.wait(retry_s * random.uniform(0.5, 1)):
                return
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _session(self) -> None:
        offline = {"type": "status", "online": False}
        connection = Connection(self._settings, self._hear, will=self._packet(offline))
        try:
            log.info("uplink: connected as %s", self._stamper.device)
            self.problem, self._discovered = "", not self._settings.home_assistant
            if self._settings.home_assistant:
                connection.subscribe(home_assistant.STATUS_TOPIC)
            if self._settings.car_moving_topic:
                connection.subscribe(self._settings.car_moving_topic)
            self._serve(connection)
            connection.deliver(*self._packet(offline), retain=True)
        except BaseException:
            connection.close(politely=False)
            raise
        connection.close(politely=True)

    def _serve(self, connection: Connection) -> None:
        """One message at a time, so that an alarm never waits behind more than one other."""
        told, status_t, state_t = None, -math.inf, -math.inf
        while (message := self.outbox.first()) or not self._stop.is_set():
            present = self.present
            urgent = message is not None and message.type == "alarm" and not self._is_late(message)
            # Both go by the monitor's own time, so they stop if it hangs.
            news = (present.alarms, present.store_problem)
            if not urgent and (news != told or present.t - status_t >= STATUS_S):
                connection.deliver(*self._packet(self._status(present)), retain=True)
                told, status_t = news, present.t
            elif not urgent and present.subjects and present.t - state_t >= STATE_S:
                state = {"type": "state", "t": present.t, "subjects": present.subjects}
                connection.deliver(*self._packet(state))
                state_t = present.t
            elif message:
                self._send(connection, message)
            elif not self._discovered:
                topic, document = self._discovery
                connection.deliver(topic, encode(document), retain=True)
                self._discovered = True
            else:
                connection.turn()

    def _send(self, connection: Connection, message: Message) -> None:
        age_s = None if message.made_s is None else self._stamper.clock.now() - message.made_s
        timing = {"late": self._is_late(message), "age_s": age_s and round(age_s, 1)}
        connection.deliver(self._topic(message), encode(message.body | timing))
        self.outbox.remove(message)
        self.on_sent(message)

    def _is_late(self, message: Message) -> bool:
        return message.made_s is None or self._stamper.clock.now() - message.made_s > LATE_S

    def _status(self, present: Present) -> dict[str, Any]:
        health = machine_health() | {
            "reads_per_s": present.reads_per_s,
            "store_problem": present.store_problem,
            "unsent": len(self.outbox),
        }
        return {
            "type": "status",
            "t": present.t,
            "online": True,
            "alarms": present.alarms,
            "health": health,
        }

    def _packet(self, fields: dict[str, Any]) -> tuple[str, str]:
        message = self._stamper.stamp(fields)
        return self._topic(message), encode(message.body)

    def _topic(self, message: Message) -> str:
        return f"breathwatch/{self._stamper.device}/{message.type}"

    def _hear(self, message: MQTTMessage) -> None:
        """All that the broker can cause: a repeat of the discovery, and "the car moves"."""
        word = message.payload[:16].strip().lower()
        if message.topic == self._settings.car_moving_topic:
            moving = word in MOVING_WORDS and not message.retain
            self._moving_until_s = time.monotonic() + TOLD_FOR_S * moving
        elif word == b"online":
            self._discovered = not self._settings.home_assistant
