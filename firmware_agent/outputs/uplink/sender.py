"""Sends the outbox and the unit's status to the broker, on a thread of its own."""

import json
import logging
import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event, Thread
from typing import Any

from paho.mqtt.client import MQTTMessage

from firmware_agent.config import Settings, Uplink
from firmware_agent.errors import UplinkError
from firmware_agent.outputs.json_lines import encode
from firmware_agent.outputs.messages import Message, Stamper
from firmware_agent.outputs.uplink import home_assistant
from firmware_agent.outputs.uplink.connection import Connection, RefusedError
from firmware_agent.outputs.uplink.health import machine_health
from firmware_agent.outputs.uplink.names import client_id
from firmware_agent.outputs.uplink.outbox import Outbox

log = logging.getLogger(__name__)

STATE_S = 10.0
STATUS_S = 60.0
LATE_S = 10.0
FIRST_RETRY_S = 1.0
LAST_RETRY_S = 30.0
RESTORE_S = 2.0  # a blocked disk may hold back new alarms for no longer
CLOSE_S = 3.0
TOLD_FOR_S = 30.0  # "moving" must be repeated within this time
REFUSED_RETRY_S = 10.0
CLASH_S = 90.0  # the other unit sends its status every minute
CLASH = "another unit uses this name; give each its own uplink.device"
OFFLINE = {"type": "status", "online": False}
MOVING_WORDS = (b"1", b"true", b"on", b"moving")


@dataclass(frozen=True)
class UnitStatus:
    """How things stand. Only the latest is ever sent."""

    t: int = 0
    alarms: list[dict[str, Any]] = field(default_factory=list)
    subjects: list[dict[str, Any]] = field(default_factory=list)
    reads_per_s: float = 0.0
    problems: list[str] = field(default_factory=list)
    can_sound: bool = True


class Sender:
    def __init__(
        self, settings: Settings, uplink: Uplink, stamper: Stamper, outbox: Outbox
    ) -> None:
        self.outbox = outbox
        self.device = stamper.device
        self.unit = UnitStatus()
        self.on_sent: Callable[[Message], None] = lambda _: None
        self._settings = uplink
        self._client_id = client_id(settings, stamper.device)
        self._stamper = stamper
        self._discovery = home_assistant.discovery(stamper.device, settings)
        self._discovered = False
        self._profile = settings.profile
        self._moving_until_s = -math.inf
        self._failure = "not connected yet"
        self._refused: dict[str, str] = {}  # by topic
        self._outbox_due_s = self._clash_until_s = -math.inf
        self._overwritten = False  # the retained status is not ours
        self._stop = Event()
        self._earlier: Sender | None = None
        self._thread = Thread(target=self._run, name="uplink", daemon=True)

    @property
    def problem(self) -> str:
        """Empty while it works."""
        return self._failure or next(
            iter(self._refused.copy().values()), CLASH if self._clashing else ""
        )

    @property
    def _clashing(self) -> bool:
        return time.monotonic() < self._clash_until_s

    def start(self, after: "Sender | None" = None) -> None:
        """It waits for the sender that it replaces, which has been told to stop."""
        self._earlier = after
        self._thread.start()

    def announce(self, settings: Settings) -> None:
        """Tell Home Assistant of other people."""
        self._discovery = home_assistant.discovery(self.device, settings)
        self._profile = settings.profile
        self._discovered = not self._settings.home_assistant

    def told_moving(self) -> bool:
        return time.monotonic() < self._moving_until_s

    def stop(self) -> None:
        self._stop.set()

    def close(self) -> None:
        self.stop()
        self._thread.join(CLOSE_S)

    def connect(self) -> Connection:
        """`doctor` calls this too, so that the broker treats the two alike."""
        return Connection(self._settings, self._hear, self._packet(OFFLINE), self._client_id)

    def _run(self) -> None:
        if self._earlier:
            self._earlier.close()
            self._earlier = None
        self.outbox.restored.wait(RESTORE_S)
        retry_s = FIRST_RETRY_S
        while True:
            began_s = time.monotonic()
            try:
                self._session()
            except Exception as error:  # whatever it was, the next attempt must come
                if str(error) != self._failure:
                    unexpected = not isinstance(error, UplinkError)
                    log.warning("uplink: %s. Monitoring goes on.", error, exc_info=unexpected)
                self._failure = str(error)
            retry_s = FIRST_RETRY_S if time.monotonic() - began_s > LAST_RETRY_S else retry_s
            # A fleet must not come back to a restarted broker all at once.
            if self._stop.wait(retry_s * random.uniform(0.5, 1)):
                return
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _session(self) -> None:
        connection = self.connect()
        try:
            log.info("uplink: connected as %s", self.device)
            self._discovered = not self._settings.home_assistant
            connection.subscribe(self._topic("status"))
            if self._settings.home_assistant:
                connection.subscribe(home_assistant.STATUS_TOPIC)
            if self._settings.car_moving_topic:
                connection.subscribe(self._settings.car_moving_topic)
            self._serve(connection)
            self._deliver(connection, *self._packet(OFFLINE), retain=True)
        except BaseException:
            connection.close(politely=False)
            raise
        connection.close(politely=True)

    def _serve(self, connection: Connection) -> None:
        """One message at a time, so that an alarm never waits behind more than one other."""
        told = None
        status_t = -math.inf
        state_t = -math.inf
        stated = None
        while (message := self._next_message()) or not self._stop.is_set():
            unit = self.unit
            urgent = message is not None and message.type == "alarm" and not self._is_late(message)
            # Both go by the monitor's own time, so they stop if it hangs.
            news = (unit.alarms, unit.problems, self._clashing)
            states = (unit.alarms, [(s["state"], s["in_bed"]) for s in unit.subjects])
            status_due = news != told or unit.t - status_t >= STATUS_S or self._overwritten
            state_due = unit.subjects and (states != stated or unit.t - state_t >= STATE_S)
            if status_due and not urgent:
                told = news
                status_t = unit.t
                self._overwritten = False
                self._deliver(connection, *self._packet(self._status(unit)), retain=True)
            elif state_due and not urgent:
                state = {"type": "state", "t": unit.t, "subjects": unit.subjects}
                self._deliver(connection, *self._packet(state | {"alarms": unit.alarms}))
                state_t = unit.t
                stated = states
            elif message:
                self._send(connection, message)
            elif not self._discovered:
                self._announce(connection)
            else:
                connection.turn()

    def _next_message(self) -> Message | None:
        return self.outbox.first() if time.monotonic() >= self._outbox_due_s else None

    def _send(self, connection: Connection, message: Message) -> None:
        age_s = None if message.made_s is None else self._stamper.clock.now() - message.made_s
        timing = {"late": self._is_late(message), "age_s": age_s and round(age_s, 1)}
        if self._deliver(connection, self._topic(message.type), encode(message.body | timing)):
            self.outbox.remove(message)
            self.on_sent(message)
        elif message.type == "alarm":  # it waits for the access list to be mended
            self._outbox_due_s = time.monotonic() + REFUSED_RETRY_S
        else:
            self.outbox.remove(message)

    def _announce(self, connection: Connection) -> None:
        topic, document = self._discovery
        self._discovered = True
        try:
            connection.deliver(topic, encode(document), retain=True)
        except RefusedError:
            log.warning("uplink: the broker drops %s; allow it for Home Assistant", topic)

    def _deliver(
        self, connection: Connection, topic: str, payload: str, retain: bool = False
    ) -> bool:
        try:
            connection.deliver(topic, payload, retain)
            self._refused.pop(topic, None)
        except RefusedError as error:
            if not self._refused:
                log.error("uplink: %s. Monitoring goes on.", error)
            self._refused[topic] = str(error)
        self._failure = ""
        return topic not in self._refused

    def _is_late(self, message: Message) -> bool:
        return message.made_s is None or self._stamper.clock.now() - message.made_s > LATE_S

    def _status(self, unit: UnitStatus) -> dict[str, Any]:
        health = machine_health() | {
            "reads_per_s": unit.reads_per_s,
            "problems": unit.problems,
            "can_sound": unit.can_sound,
            "name_clash": self._clashing,
            "unsent": len(self.outbox),
        }
        return {
            "type": "status",
            "t": unit.t,
            "online": True,
            "alarms": unit.alarms,
            "profile": self._profile,
            "subjects": [subject["subject"] for subject in unit.subjects],
            "health": health,
        }

    def _packet(self, fields: dict[str, Any]) -> tuple[str, str]:
        message = self._stamper.stamp(fields)
        return self._topic(message.type), encode(message.body | {"device": self.device})

    def _topic(self, name: str) -> str:
        return f"breathwatch/{self.device}/{name}"

    def _hear(self, message: MQTTMessage) -> None:
        """All that the broker can cause: a repeat of a message of ours, and "the car moves"."""
        word = message.payload[:16].strip().lower()
        if message.topic == self._settings.car_moving_topic:
            moving = word in MOVING_WORDS and not message.retain
            self._moving_until_s = time.monotonic() + TOLD_FOR_S if moving else -math.inf
        elif message.topic == self._topic("status"):
            if not message.retain:
                self._hear_status(bytes(message.payload))
        elif word == b"online":
            self._discovered = not self._settings.home_assistant

    def _hear_status(self, payload: bytes) -> None:
        """Neither an old connection's will nor a namesake may say that all is well with us."""
        try:
            status = json.loads(payload)
            online = status["online"]
            ours = status["boot"] == self._stamper.boot
        except (ValueError, KeyError, TypeError, RecursionError):
            return
        if online and not ours:
            if not self._clashing:
                log.error("uplink: %s", CLASH)
            self._clash_until_s = time.monotonic() + CLASH_S
        hides_alarms = not ours and self.unit.alarms and not status.get("alarms")
        if hides_alarms or not online:
            self._overwritten = True
