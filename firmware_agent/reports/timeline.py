"""One person's night or trip, gathered from records."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_agent.outputs import strips
from firmware_agent.records import Cause, EventKind, Kind, State


class Span(NamedTuple):
    """A second, or a stored minute whose seconds are gone, that ends at `t`."""

    t: int
    seconds: int
    state: State
    rate_bpm: float | None
    quality: float


class Disturbance(NamedTuple):
    start_t: float
    duration_s: float
    kind: EventKind

    @property
    def end_t(self) -> float:
        return self.start_t + self.duration_s


@dataclass
class Episode:
    kind: Kind
    start_t: int
    end_t: int | None = None  # None if it never ended
    level: int | None = None  # the highest
    cause: Cause | None = None
    since_t: int | None = None  # when the trouble began


@dataclass
class Timeline:
    """Times are the records' own."""

    subject: str
    start_t: int = 0
    started: datetime | None = None  # where a clock that can be trusted tells
    in_car: bool = False
    totals: dict[str, Any] = field(default_factory=dict)  # as in a `night` record
    alarms: list[Episode] = field(default_factory=list)
    trips: list[Mapping[str, Any]] = field(default_factory=list)
    comings: list[Mapping[str, Any]] = field(default_factory=list)  # and goings, and answers
    earlier: Sequence[Mapping[str, Any]] = ()  # nights, up to this one
    least_end_t: int = 0
    breaths_t: list[float] = field(default_factory=list)  # the store keeps none
    gaps: list[tuple[int, int]] = field(default_factory=list)  # in which the unit was off
    _events: list[Disturbance] = field(default_factory=list)
    _strips: dict[int, strips.Strip] = field(default_factory=dict)  # by their first second
    _motions: dict[int, strips.Strip] = field(default_factory=dict)  # made again from raw reads
    _minutes: list[Span] = field(default_factory=list)

    @property
    def end_t(self) -> int:
        return max((self.start_t + 1, self.least_end_t, *(a.start_t for a in self.alarms)))

    @property
    def events(self) -> list[Disturbance]:
        """A pause that a power cut ended is taken from its alarm. One in pieces is joined."""
        found = list(self._events)
        for alarm in self.alarms:
            if alarm.kind is Kind.APNEA and alarm.cause is not Cause.OBSTRUCTED:
                after_t = [start_t for start_t, _ in self.gaps if start_t >= alarm.start_t]
                if after_t or alarm.end_t is None:
                    found += self._unended(alarm, min([*after_t, self.end_t]))
        joined: list[Disturbance] = []
        for event in sorted(found):
            last = joined[-1] if joined else None
            if last and last.kind == event.kind and event.start_t < last.end_t:
                joined[-1] = last._replace(duration_s=max(last.end_t, event.end_t) - last.start_t)
            else:
                joined.append(event)
        return joined

    def clock(self, t: float) -> datetime | None:
        """The local time, which may jump by an hour in a night."""
        return self.started and (self.started + timedelta(seconds=t - self.start_t)).astimezone()

    def add_gap(self, start_t: int, end_t: int) -> None:
        self.gaps.append((start_t, end_t))

    def add_strip(self, first_t: int, strip: strips.Strip) -> None:
        self._strips[first_t] = strip

    def add_motion(self, first_t: int, strip: strips.Strip) -> None:
        """A strip whose states are not the ones that the unit showed."""
        self._motions[first_t] = strip

    def add(self, record: Mapping[str, Any]) -> None:
        match record["type"]:
            case "summary":
                counts = Counter({State(state): s for state, s in record["state_s"].items()})
                usual = counts.most_common(1)[0][0]
                rate_bpm = record["rate_bpm"]
                quality = record["quality"]
                self._minutes.append(Span(record["t"], counts.total(), usual, rate_bpm, quality))
            case "event":
                self._add_event(record, EventKind(record["kind"]))
            case "breath":
                self.breaths_t.append(record["peak_t"])
            case "trip":
                self.trips.append(record)
            case "presence" | "standby" | "answer":
                self.comings.append(record)
            case "alarm":
                self._add_alarm(record)

    def spans(self) -> list[Span]:
        strip, known = self._joined(self._strips)
        scale = strips.HUNDREDTHS
        states = list(map(State, strips.STATES))
        columns = (strip[name][known].tolist() for name in ("state", "rate", "quality"))
        times = (np.flatnonzero(known) + self.start_t + 1).tolist()
        exact = [
            Span(t, 1, states[state], rate / scale or None, quality / scale)
            for t, state, rate, quality in zip(times, *columns, strict=True)
        ]
        rough = [
            minute
            for minute in self._minutes
            if not known[
                max(minute.t - minute.seconds - self.start_t, 0) : minute.t - self.start_t
            ].any()
            and minute.t <= self.end_t
        ]
        return sorted(exact + rough)

    def motion(self) -> NDArray[np.float32]:
        """Breathing in typical breaths, then chest and abdomen on one scale of their own."""
        return strips.motion_of(self._joined(self._motions | self._strips)[0])

    def _joined(self, parts: Mapping[int, strips.Strip]) -> tuple[strips.Strip, NDArray[np.bool_]]:
        whole = np.zeros(self.end_t - self.start_t, strips.SECOND)
        whole["motion"], known = strips.UNKNOWN, np.zeros(len(whole), bool)
        for first_t, strip in parts.items():
            at = np.arange(len(strip)) + first_t - self.start_t - 1
            inside = (at >= 0) & (at < len(whole))
            whole[at[inside]] = strip[inside]
            known[at[inside]] = True
        return whole, known

    def _unended(self, alarm: Episode, end_t: int) -> list[Disturbance]:
        start_t = alarm.start_t if alarm.since_t is None else alarm.since_t
        ended = alarm.end_t is not None and alarm.end_t <= end_t
        pauses = (event for event in self._events if event.kind is EventKind.PAUSE)
        if ended or any(e.start_t <= alarm.start_t <= e.end_t + 1 for e in pauses):
            return []
        return [Disturbance(start_t, end_t - start_t, EventKind.PAUSE)]

    def _add_event(self, record: Mapping[str, Any], kind: EventKind) -> None:
        self._events.append(Disturbance(record["start_t"], record["duration_s"], kind))

    def _add_alarm(self, record: Mapping[str, Any]) -> None:
        kind = Kind(record["kind"])
        level = record.get("level")
        episode = next((a for a in reversed(self.alarms) if a.kind is kind and not a.end_t), None)
        if episode is None and record["active"]:
            cause = record.get("cause") and Cause(record["cause"])
            self.alarms.append(
                Episode(kind, record["t"], None, level, cause, record.get("since_t"))
            )
        elif episode and record["active"]:
            episode.level = max(episode.level or 0, level or 0)
        elif episode:
            episode.end_t = record["t"]
