"""What the records so far add up to."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

from firmware_agent.records import Alarm, Judging, Kind, Reading, Record, State

Condition: TypeAlias = tuple[str | None, Kind]


@dataclass(frozen=True)
class Situation:
    """It is immutable, so threads can share it."""

    t: float = 0.0
    active: dict[Condition, Alarm] = field(default_factory=dict)
    readings: dict[str, Reading] = field(default_factory=dict)  # the latest, of all who are watched
    set_up: bool = True  # false while the unit has nobody to watch

    @property
    def on_standby(self) -> set[str]:
        return {name for name, each in self.readings.items() if each.state is State.STANDBY}

    @property
    def all_on_standby(self) -> bool:
        return bool(self.readings) and self.on_standby == self.readings.keys()

    @property
    def apnea(self) -> bool:
        return any(kind == Kind.APNEA for _, kind in self.active)

    @property
    def judging(self) -> Judging | None:
        """None at a bedside."""
        return next((each.drive.judging for each in self.readings.values() if each.drive), None)

    def after(self, records: Iterable[Record]) -> Self:
        t = self.t
        active = dict(self.active)
        readings = dict(self.readings)
        for record in records:
            t = record.t
            if isinstance(record, Reading):
                readings[record.subject] = record
            elif isinstance(record, Alarm) and record.active:
                # A level that falls is still the same alarm, so it stays silenced.
                old = active.get((record.subject, record.kind), record)
                eased = (record.level or 0) < (old.level or 0)
                active[record.subject, record.kind] = replace(record, t=old.t if eased else t)
            elif isinstance(record, Alarm):
                active.pop((record.subject, record.kind), None)
        return replace(self, t=t, active=active, readings=readings)

    def of(self, names: Iterable[str]) -> Self:
        """Without the readings of anyone else."""
        return replace(self, readings={n: self.readings[n] for n in names if n in self.readings})
