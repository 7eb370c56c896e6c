"""Decides what needs someone, and whether anyone has answered. It takes the time as an argument."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from firmware_agent.outputs import words
from firmware_agent.outputs.uplink.fleet import Fleet, Unit

QUIET_S = 180.0  # after an answer: time to walk there, and to look
UNANSWERED_S = 60.0  # then the contacts are told
BROKER_GRACE_S = 5.0  # it is back sooner from a restart
# Kinds of trouble that no unit tells of.
MISSING = "missing"
NO_BROKER = "no_broker"


class Key(NamedTuple):
    device: str | None  # None for the station itself
    subject: str | None
    kind: str


@dataclass
class Trouble:
    since_s: float
    unanswered_since_s: float  # it lies ahead while an answer holds
    cause: str | None = None
    answer: tuple[str, float] | None = None  # in words, and when
    escalated: bool = False


@dataclass
class Changes:
    begun: list[Key] = field(default_factory=list)
    ended: dict[Key, Trouble] = field(default_factory=dict)
    escalated: list[Key] = field(default_factory=list)


class Board:
    def __init__(self, now_s: float) -> None:
        self.fleet = Fleet()
        self.troubles: dict[Key, Trouble] = {}
        self.broker_problem: str | None = "not connected yet"
        self._broker_since_s = now_s

    def note_broker(self, problem: str | None, now_s: float) -> None:
        if bool(problem) != bool(self.broker_problem):
            self._broker_since_s = now_s
            if not problem:  # no unit could be heard meanwhile, so each gets its time anew
                for unit in self.fleet.by_device.values():
                    if Key(unit.device, None, MISSING) not in self.troubles:
                        unit.expect_again(now_s)
        self.broker_problem = problem

    def step(self, now_s: float) -> Changes:
        before = self.troubles
        self.troubles = {}
        changes = Changes()
        for key, (since_s, cause) in self._present(before, now_s).items():
            if key not in before:
                changes.begun.append(key)
            self.troubles[key] = trouble = before.get(key) or Trouble(since_s, now_s)
            trouble.since_s = min(trouble.since_s, since_s)
            trouble.cause = cause
            if not trouble.escalated and now_s - trouble.unanswered_since_s >= UNANSWERED_S:
                trouble.escalated = True
                changes.escalated.append(key)
        changes.ended = {key: each for key, each in before.items() if key not in self.troubles}
        return changes

    def answer(self, device: str | None, text: str, now_s: float) -> bool:
        """It holds for what is wrong there now, and for nothing that comes later."""
        own = [trouble for key, trouble in self.troubles.items() if key.device == device]
        for trouble in own:
            trouble.answer = text, now_s
            trouble.unanswered_since_s = now_s + QUIET_S
        return bool(own)

    def as_json(self, now_s: float) -> dict[str, Any]:
        alarms: dict[str | None, list[dict[str, Any]]] = {}
        for key, trouble in self.troubles.items():
            alarms.setdefault(key.device, []).append(_alarm(key, trouble, now_s))
        units = self.fleet.units(now_s)
        return {
            "broker_problem": self.broker_problem,
            "alarms": alarms.get(None, []),
            "units": [self._unit(unit, alarms.get(unit.device, []), now_s) for unit in units],
        }

    def _present(
        self, before: dict[Key, Trouble], now_s: float
    ) -> dict[Key, tuple[float, str | None]]:
        if self.broker_problem:  # nothing is known to have ended, or to have begun
            known = self.fleet.by_device
            found = {k: (t.since_s, t.cause) for k, t in before.items() if k.device in known}
            if now_s - self._broker_since_s >= BROKER_GRACE_S:
                found[Key(None, None, NO_BROKER)] = self._broker_since_s, None
            return found
        found = {}
        for unit in self.fleet.by_device.values():
            for alarm in unit.calling(now_s):
                since_s = now_s - unit.lasted_s(alarm, now_s)
                found[Key(unit.device, alarm.subject, alarm.kind)] = since_s, alarm.cause
            if unit.missing(now_s):
                found[Key(unit.device, None, MISSING)] = unit.heard_s, None
        return found

    def _unit(self, unit: Unit, alarms: list[dict[str, Any]], now_s: float) -> dict[str, Any]:
        link = "unknown" if self.broker_problem else unit.link(now_s)
        states = {each.subject: each for each in unit.subjects} if link == "online" else {}
        people = [{"name": name, "state": None} for name in unit.names if name not in states]
        return {
            "device": unit.device,
            "link": link,
            "in_car": unit.in_car,
            "alarms": alarms,
            "faults": unit.health.faults if link == "online" else [],
            "people": [
                {
                    "name": name,
                    "state": each.state,
                    "text": words.STATES.get(each.state, each.state),
                    "rate_bpm": each.rate_bpm,
                    "lasted_s": round(now_s - unit.state_since_s[name]),
                }
                for name, each in states.items()
            ]
            + people,
        }


def _alarm(key: Key, trouble: Trouble, now_s: float) -> dict[str, Any]:
    answer = trouble.answer
    return {
        "subject": key.subject,
        "kind": key.kind,
        "text": meaning(key.kind, trouble.cause),
        "lasted_s": round(now_s - trouble.since_s),
        "sounding": now_s >= trouble.unanswered_since_s,
        "answer": answer and {"text": answer[0], "ago_s": round(now_s - answer[1])},
    }


def meaning(kind: str, cause: str | None) -> str:
    """A later release of a unit may know more kinds and causes."""
    own = {MISSING: "no news from the unit", NO_BROKER: "the station cannot hear any unit"}
    return words.CAUSES.get(cause or "") or words.MEANINGS.get(kind) or own.get(kind, kind)
