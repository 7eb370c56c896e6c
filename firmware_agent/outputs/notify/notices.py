"""Decides what one contact is told, and when."""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum

from firmware_agent.config import Notify
from firmware_agent.outputs.words import clock_time, meaning
from firmware_agent.records import Alarm, Answer, Kind, Record, Standby

MAX_ENDED = 20  # that wait for the end of an outage
LONGEST_REPEAT_S = 4 * 3600  # of an alarm that is no apnea, whose repeats thin out to this
COMING_S = 300  # "I am coming" holds back a later contact for this long, once for each alarm
RETRY_S = 5.0
LONGEST_RETRY_S = 900.0
LONGEST_APNEA_RETRY_S = 30.0
OVER_TRIES = 8  # about twenty minutes; later it is no news
WAKING_KINDS = (Kind.APNEA, Kind.RATE_LOW, Kind.NO_SIGNAL, Kind.READER_FAULT)


class Urgency(Enum):
    WAKING = "waking"  # through Do Not Disturb
    HIGH = "high"
    QUIET = "quiet"


@dataclass(frozen=True)
class Notice:
    title: str
    body: str
    urgency: Urgency


def test_notice(device: str) -> Notice:
    """As loud as an apnea, so that a test shows whether one would wake the carer."""
    return Notice(f"Test from {device}", "Alarms will reach you like this.", Urgency.WAKING)


@dataclass(eq=False)
class Episode:
    alarm: Alarm
    began_s: float
    due_s: float
    ended_s: float = math.inf
    by_standby: bool = False
    told: int = 0
    failures: int = 0  # since it was last told
    held_back: bool = False

    @property
    def apnea(self) -> bool:
        return self.alarm.kind == Kind.APNEA

    @property
    def over(self) -> bool:
        return self.ended_s < math.inf


class Notices:
    def __init__(self, contact: Notify, device: str) -> None:
        self._contact = contact
        self._device = device
        self._active: dict[tuple[str | None, Kind], Episode] = {}
        self._ended: deque[Episode] = deque(maxlen=MAX_ENDED)
        self._standby: Standby | None = None
        self._blocked_until_s = -math.inf  # for all but an apnea

    def hear(self, record: Record, now_s: float) -> None:
        match record:
            case Standby(active=True):
                self._standby = record
            case Answer(by="page" | "station"):
                self._hold_back(now_s)
            case Alarm(active=True) if self._wanted(record.kind):
                new = Episode(record, now_s, now_s + self._contact.after_s)
                known = self._active.setdefault((record.subject, record.kind), new)
                if known.due_s == math.inf:  # it goes on from before a restart
                    known.due_s = max(now_s, known.began_s + self._contact.after_s)
            case Alarm() if episode := self._active.pop((record.subject, record.kind), None):
                self._end(episode, record, now_s)

    def resume(self, alarm: Alarm, now_s: float) -> None:
        """Take an alarm of before a restart, of which only the end or a new beginning is news."""
        if self._wanted(alarm.kind):
            began_s = now_s + (alarm.since_t or 0)
            told = int(now_s - began_s >= self._contact.after_s)
            self._active[alarm.subject, alarm.kind] = Episode(alarm, began_s, math.inf, told=told)

    def due(self, now_s: float) -> Episode | None:
        """An apnea first, then the other alarms, and last those that are over."""
        waiting = [*sorted(self._active.values(), key=lambda each: not each.apnea), *self._ended]
        blocked = now_s < self._blocked_until_s
        ready = (
            e for e in waiting if e.due_s <= now_s and (not blocked or (e.apnea and not e.over))
        )
        return next(ready, None)

    def notice(self, episode: Episode, now_s: float) -> Notice:
        alarm = episode.alarm
        what = f"{alarm.subject or 'Unit'}: {meaning(alarm.kind, alarm.cause)}"
        lasted = clock_time(min(now_s, episode.ended_s) - episode.began_s)
        if not episode.over:
            urgency = Urgency.WAKING if alarm.kind in WAKING_KINDS else Urgency.HIGH
            urgency = urgency if episode.apnea or not episode.told else Urgency.HIGH
            return Notice(what, f"{what}. Alarm on {self._device} for {lasted}.", urgency)
        how = "was put on standby" if episode.by_standby else "ended"
        ago = clock_time(now_s - episode.ended_s)
        body = f"{what}. The alarm on {self._device} lasted {lasted}, and {how} {ago} ago."
        return Notice(f"{'Standby' if episode.by_standby else 'Over'}: {what}", body, Urgency.QUIET)

    def sent(self, episode: Episode, now_s: float) -> None:
        """It has reached someone, or may have."""
        repeat_s = self._contact.repeat_s
        if not episode.apnea:  # services have daily limits, which the night must not find spent
            repeat_s = min(repeat_s * 3 ** min(episode.told, 9), max(LONGEST_REPEAT_S, repeat_s))
        episode.due_s = now_s + repeat_s
        episode.told += 1
        episode.failures = 0
        if episode in self._ended:
            self._ended.remove(episode)

    def failed(self, episode: Episode, now_s: float) -> None:
        """It has reached nobody. Some services ban an address that keeps trying."""
        wait_s = RETRY_S * 2 ** min(episode.failures, 12)
        episode.failures += 1
        self._blocked_until_s = now_s + min(wait_s, LONGEST_RETRY_S)
        episode.due_s = now_s + min(wait_s, LONGEST_APNEA_RETRY_S)
        if episode in self._ended and episode.failures >= OVER_TRIES:
            self._ended.remove(episode)

    def _end(self, episode: Episode, record: Alarm, now_s: float) -> None:
        if episode.told or episode.failures or episode.due_s <= now_s:
            cause = self._standby and (self._standby.subject, self._standby.t)
            episode.ended_s = episode.due_s = now_s
            episode.by_standby = cause == (record.subject, record.t)
            episode.failures = 0
            self._ended.append(episode)

    def _hold_back(self, now_s: float) -> None:
        for episode in self._active.values():
            if self._contact.after_s and not (episode.told or episode.held_back):
                episode.due_s = max(episode.due_s, now_s + COMING_S)
                episode.held_back = True

    def _wanted(self, kind: Kind) -> bool:
        return kind in self._contact.kinds if self._contact.kinds else kind != Kind.BREAK_DUE
