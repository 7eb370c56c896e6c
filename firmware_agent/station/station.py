"""The station's loop: messages to the board, and its changes to the archive and the contacts."""

import time
from threading import Event, Lock
from typing import Any

from paho.mqtt.client import MQTTMessage

from firmware_agent.clock import Clock
from firmware_agent.config import Broker, Storage
from firmware_agent.errors import ControlError, UplinkError
from firmware_agent.outputs import words
from firmware_agent.outputs.messages import Message, Stamper
from firmware_agent.outputs.notify.carers import Carers
from firmware_agent.outputs.uplink.fleet import MAX_UNITS, TOPICS, device_of
from firmware_agent.outputs.uplink.listening import listening
from firmware_agent.records import Alarm, Answer, Cause, Kind, as_json_object
from firmware_agent.station import roster
from firmware_agent.station.archive import Archive
from firmware_agent.station.board import MISSING, NO_BROKER, Board, Key, Trouble
from firmware_agent.station.roster import Entry, Roster

STEP_S = 0.25
NAME = "the station"


class Station:
    """The page's threads reach the board under its lock."""

    def __init__(
        self, broker: Broker, storage: Storage, session: str, carers: Carers, clock: Clock
    ) -> None:
        self.archive = Archive(broker, storage, session, self._note_record)
        self._broker = broker
        self._carers = carers
        self._clock = clock
        self._stamper = Stamper(NAME, clock)
        self._lock = Lock()
        self._board = Board(clock.now())
        self._stepped_s = clock.now()
        known = roster.load(storage.directory)
        self._retired = dict.fromkeys(known.retired)
        for device, entry in known.units.items():
            self.expect(device, entry)

    def run(self, stop: Event) -> None:
        due_s = 0.0
        for link in listening(self._broker, TOPICS, self._hear, stop):
            with self._lock:
                problem = str(link) if isinstance(link, UplinkError) else None
                self._board.note_broker(problem, self._clock.now())
                if time.monotonic() >= due_s:
                    self._step(self._clock.now())
                    due_s = time.monotonic() + STEP_S

    def state(self) -> dict[str, Any]:
        with self._lock:
            now_s = self._clock.now()
            board = self._board.as_json(now_s)
        problems = {"store": self.archive.problem, **self._carers.problems()}
        return board | {
            # Trying to reach a broker takes seconds, in which what is shown stays true.
            "age_s": 0
            if board["broker_problem"]
            else (now_s - self._stepped_s) / self._clock.speed,
            "problems": {part: text for part, text in problems.items() if text},
        }

    def answer(self, device: str | None, who: str) -> None:
        with self._lock:
            if not self._board.answer(device, words.answered("station", who), self._clock.now()):
                raise ControlError("That alarm is over.")
        self._keep(as_json_object(Answer(0, None, "station", who)), device)

    def expect(self, device: str, entry: Entry) -> None:
        with self._lock:
            if device in self._board.fleet.by_device:
                raise ControlError(
                    "Mend what is marked.", {"device": "It is on the board already."}
                )
            if (unit := self._board.fleet.expect(device, self._clock.now())) is None:
                raise ControlError(f"A station takes at most {MAX_UNITS} units. Retire some.")
            unit.names = list(entry.names)
            unit.in_car = entry.in_car
            self._retired.pop(device, None)
            self._save_roster()

    def retire(self, device: str) -> None:
        with self._lock:
            unit = self._board.fleet.by_device.get(device)
            if unit and unit.link(self._clock.now()) == "online":
                raise ControlError("That unit is still running. Switch it off first.")
            if self._board.fleet.by_device.pop(device, None):
                self._retired[device] = None
                self._save_roster()

    def _hear(self, message: MQTTMessage) -> None:
        with self._lock:
            if (device := device_of(message.topic)) in self._retired:
                if not message.topic.endswith("/state"):  # only a running unit sends that
                    return
                del self._retired[device]
            self._board.fleet.hear(message.topic, bytes(message.payload), self._clock.now())

    def _note_record(self, message: Message) -> None:
        body = message.body
        if message.type == "answer" and not body.get("late", True):
            with self._lock:
                text = words.answered(body["by"], body["who"])
                self._board.answer(body["device"], text, self._clock.now())

    def _step(self, now_s: float) -> None:
        board = self._board
        changes = board.step(now_s)
        self._stepped_s = now_s
        for key in (*changes.begun, *changes.ended):
            if key.kind in (MISSING, NO_BROKER):  # a unit's own alarms come as its records
                active = key not in changes.ended
                self._keep(
                    {"type": "alarm", "t": 0, "subject": None, "kind": key.kind, "active": active},
                    key.device,
                )
        told = [_for_contacts(key, board.troubles[key], True) for key in changes.escalated]
        told += [
            _for_contacts(key, each, False) for key, each in changes.ended.items() if each.escalated
        ]
        self._carers.tell(told, now_s)
        self._save_roster()

    def _save_roster(self) -> None:
        by_device = self._board.fleet.by_device
        units = {device: Entry(tuple(u.names), u.in_car) for device, u in by_device.items()}
        if (latest := Roster(units, tuple(self._retired)[-MAX_UNITS:])) != self.archive.roster:
            self.archive.roster = latest

    def _keep(self, fields: dict[str, Any], device: str | None) -> None:
        self.archive.add(
            Message(self._stamper.stamp(fields).body | {"device": device or NAME}, None)
        )


def _for_contacts(key: Key, trouble: Trouble, active: bool) -> Alarm:
    who = f"{key.subject} ({key.device})" if key.subject else key.device or "Every unit"
    kind = next((each for each in Kind if each == key.kind), None)
    cause = next((each for each in Cause if each == trouble.cause), None)
    return Alarm(0, who, kind or Kind.NO_SIGNAL, active, cause=cause if kind else Cause.NO_NEWS)
