"""Checks a record that a unit has sent, before the station keeps it."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from pydantic import AwareDatetime, Field, RootModel, ValidationError

from firmware_agent.outputs.messages import Message, iso_time
from firmware_agent.outputs.uplink.fleet import (
    LONGEST_S,
    MAX_PAYLOAD_BYTES,
    MAX_UNITS,
    News,
    Text,
    device_of,
)
from firmware_agent.records import (
    Alarm,
    Answer,
    Event,
    Night,
    Presence,
    Standby,
    Summary,
    Trip,
    as_json_object,
)
from firmware_agent.text import printable

_RECORDS = (Alarm, Answer, Event, Night, Presence, Standby, Summary, Trip)
_MODELS: dict[str, Any] = {each.__name__.lower(): RootModel[each] for each in _RECORDS}  # type: ignore[valid-type]
TOPICS = tuple(f"breathwatch/+/{name}" for name in _MODELS)
LONGEST_PERIOD_S = 3 * 86_400
# A unit's whole outbox may come at once. Otherwise four sleepers make a record every 10 s.
BURST = 20_000
PER_S = 0.5


class Stamp(News):
    boot: Text
    id: Text
    time: Annotated[
        AwareDatetime,
        Field(ge=datetime(1970, 1, 1, tzinfo=UTC), le=datetime(2200, 1, 1, tzinfo=UTC)),
    ]
    clock_synced: bool
    late: bool = False
    age_s: Annotated[float, Field(ge=0, le=LONGEST_S)] | None = None
    interrupted: bool = False


class Intake:
    """Gives each unit an allowance, so that one cannot push the others' records out."""

    def __init__(self) -> None:
        self._full_at_s: dict[str, float] = {}

    def checked(self, topic: str, payload: bytes, now_s: float, now: datetime) -> Message | None:
        """None for anything that is no record, or too much."""
        device = device_of(topic)
        if len(payload) > MAX_PAYLOAD_BYTES or not self._allows(device, now_s):
            return None
        try:
            stamp = Stamp.model_validate_json(payload)
            record = _MODELS[topic.rpartition("/")[2]].model_validate_json(payload).root
        except (ValidationError, KeyError):
            return None
        body = {
            k: printable(x) if isinstance(x, str) else x for k, x in as_json_object(record).items()
        }
        if not _within_bounds(body):
            return None
        dated = stamp.clock_synced or stamp.age_s is not None
        when = stamp.time if stamp.clock_synced else now - timedelta(seconds=stamp.age_s or 0)
        return Message(
            body
            | {
                # Names, ids and starts are a unit's own, so it cannot pass for another.
                "subject": body["subject"] and f"{body['subject']} ({device})",
                "device": device,
                "boot": f"{device}.{stamp.boot}",
                "id": f"{device}.{stamp.id}",
                "time": iso_time(when),
                "clock_synced": dated,
                "late": stamp.late,
                "interrupted": stamp.interrupted,
            },
            None,
        )

    def _allows(self, device: str, now_s: float) -> bool:
        if device not in self._full_at_s and len(self._full_at_s) >= MAX_UNITS:
            return False
        full_at_s = max(self._full_at_s.get(device, now_s), now_s) + 1 / PER_S
        if allowed := full_at_s - now_s <= BURST / PER_S:
            self._full_at_s[device] = full_at_s
        return allowed


def _within_bounds(body: dict[str, Any]) -> bool:
    """A report draws every second of a period. NaN fails each comparison."""
    values = [
        x for each in body.values() for x in (each.values() if isinstance(each, dict) else [each])
    ]
    numbers = (x for x in values if isinstance(x, int | float))
    spans_s = (
        body["t"] - body.get("start_t", body["t"]),
        body.get("seconds", 0),
        body.get("duration_s", 0),
    )
    return all(abs(x) <= LONGEST_S for x in numbers) and all(
        abs(s) <= LONGEST_PERIOD_S for s in spans_s
    )
