"""Joins the pieces in which restarts and power cuts leave a night."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple, TypeAlias

from firmware_agent.alarms.summaries import LONGEST_NIGHT_S, UP_FOR_GOOD_S
from firmware_agent.config import Subject
from firmware_agent.outputs.store.database import period_key

# A unit without a clock cannot tell a day switched off from a second, so two nights must not fit.
LONGEST_UNDATED_S = 14 * 3600
_SUMS = ("seconds", "breaths", "pauses", "alarms", "quiet_s", "periodic_s")

Body: TypeAlias = dict[str, Any]


class Piece(NamedTuple):
    body: Body  # the `night` or `trip` record
    shift_s: int  # takes the times of its start of the agent to those of the first piece


@dataclass
class Period:
    """One night or trip."""

    subject: str  # their name now
    pieces: list[Piece]

    @property
    def id(self) -> str:
        return period_key(self.pieces[0].body)

    @property
    def start_t(self) -> int:
        return int(self.pieces[0].body["start_t"]) - 1

    @property
    def end_t(self) -> int:
        body, shift_s = self.pieces[-1]
        return shift_s + end_t(body)

    @property
    def started(self) -> datetime | None:
        """Where a clock that can be trusted tells."""
        for body, shift_s in self.pieces:
            if body["clock_synced"]:
                return _stamped(body) - timedelta(seconds=body["t"] + shift_s - self.start_t)
        return None

    @property
    def totals(self) -> Body:
        """As one record."""
        bodies = [piece.body for piece in self.pieces]
        totals = bodies[-1] | {"subject": self.subject}
        return totals if len(bodies) == 1 else totals | _added(bodies)

    def is_named(self, name: str) -> bool:
        return any(name in (piece.body["id"], period_key(piece.body)) for piece in self.pieces)


def joined(bodies: Iterable[Body], renamed: Mapping[str, str]) -> list[Period]:
    """Oldest first. `renamed` gives the present name for a former one."""
    periods: list[Period] = []
    latest: dict[str, Period] = {}
    for body in bodies:
        name = renamed.get(body["subject"], body["subject"])
        period = latest.get(name)
        if period and (shift_s := _shift_s(period, body)) is not None:
            period.pieces.append(Piece(body, shift_s))
        else:
            latest[name] = Period(name, [Piece(body, 0)])
            periods.append(latest[name])
    return periods


def present_names(subjects: Iterable[Subject]) -> dict[str, str]:
    names = {subject.name: subject for subject in subjects}
    pairs = ((old, name) for name, subject in names.items() for old in subject.former_names)
    return {old: name for old, name in pairs if old not in names}


def file_stem(subject: str, started: datetime | None) -> str:
    """For an export: the person and the date."""
    date = started.astimezone().strftime("%Y-%m-%d %H%M") if started else "undated"
    name = re.sub(r"[^\w -]", "", subject).strip()
    return f"{name or 'breathwatch'} {date}"


def end_t(body: Body) -> int:
    """A night is known to be over only hours after the sleeper has left."""
    return int(body["start_t"] - 1 + body["seconds"] if body["type"] == "night" else body["t"])


def _shift_s(period: Period, body: Body) -> int | None:
    """None unless that record goes on with this night."""
    last, last_shift_s = period.pieces[-1]
    if "trip" in (last["type"], body["type"]):
        return None
    dated = last["clock_synced"] and body["clock_synced"]
    between_s = round((_stamped(body) - _stamped(last)).total_seconds())
    if not dated:  # such a clock may have stood still, but time has not run backwards
        between_s = max(between_s, body["service_s"] - last["service_s"], body["t"])
    shift_s = last_shift_s + last["t"] + between_s - body["t"]
    if body["boot"] == last["boot"]:
        shift_s = last_shift_s
    gap_s = shift_s + body["start_t"] - 1 - period.end_t
    longest_s = LONGEST_NIGHT_S if dated else LONGEST_UNDATED_S
    if -2 <= gap_s < UP_FOR_GOOD_S and shift_s + end_t(body) - period.start_t <= longest_s:
        return int(shift_s - min(gap_s, 0))
    return None


def _stamped(body: Body) -> datetime:
    return datetime.fromisoformat(body["time"])


def _added(bodies: list[Body]) -> Body:
    totals = {key: sum(body.get(key, 0) for body in bodies) for key in _SUMS}
    for key in ("state_s", "events"):
        counts: Counter[str] = Counter()
        for body in bodies:
            counts.update(body.get(key, {}))
        totals |= {key: dict(counts)} if counts else {}
    rated = [body for body in bodies if body["rate_bpm"] is not None]
    breathing_s = [body["state_s"]["breathing"] for body in rated]
    rate_sum = sum(b["rate_bpm"] * s for b, s in zip(rated, breathing_s, strict=True))
    return totals | {
        "rate_bpm": round(rate_sum / sum(breathing_s), 2) if any(breathing_s) else None,
        "longest_pause_s": max(body["longest_pause_s"] for body in bodies),
    }
