"""What flows through the unit: reads in, records out."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Complexes: TypeAlias = NDArray[np.complex128]

TONE_MHZ = 0.3125


@dataclass(frozen=True, eq=False)
class ChannelState:
    """What one WiFi packet says of its channel."""

    tones_mhz: Floats  # from the channel's centre, rising
    values: Complexes  # a row for each pair of antennas
    source: Hashable = None  # packets with different sources cannot be compared
    streams: int = 1  # the rows are by receiving antenna, and then by stream


class Read(NamedTuple):
    """One tag's reply, or one WiFi packet. What is not reported is NaN, or channel 0."""

    time_s: float
    epc: str
    antenna: int
    channel: int
    frequency_mhz: float
    phase_rad: float
    rssi_dbm: float
    state: ChannelState | None = None


@dataclass(frozen=True, eq=False)
class Reads:
    """A batch of `Read` in time order, one array to a field."""

    time_s: Floats
    epc: NDArray[np.str_]
    antenna: Ints
    channel: Ints
    frequency_mhz: Floats
    phase_rad: Floats
    rssi_dbm: Floats
    state: NDArray[np.object_] | None = None  # only for WiFi

    @classmethod
    def of(cls, rows: Iterable[Read] = ()) -> Self:
        rows = list(rows)
        types = [float, str, np.int64, np.int64, float, float, float]
        if rows and rows[0].state:
            types.append(object)
        columns = list(zip(*rows, strict=True)) or [()] * len(types)
        return cls(*(np.array(c, dtype=t) for c, t in zip(columns, types, strict=False)))

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        filled = [batch for batch in batches if len(batch)] or batches[:1]
        columns = zip(*(batch._columns() for batch in filled), strict=True)
        return cls(*map(np.concatenate, columns))

    def rows(self) -> Iterable[Read]:
        return map(Read, *(column.tolist() for column in self._columns()))

    def split(self, time_s: float) -> tuple[Self, Self]:
        """The reads up to and at `time_s`, and those after it."""
        cut = int(np.searchsorted(self.time_s, time_s, side="right"))
        return self[:cut], self[cut:]

    def of_tags(self, wanted: Callable[[str], object]) -> Self:
        epcs = self.epc.tolist()
        others = {epc for epc in set(epcs) if not wanted(epc)}
        # By number, since a mask would be counted again for each column.
        return self[np.flatnonzero([epc not in others for epc in epcs])] if others else self

    def __getitem__(self, which: slice | Mask | Ints) -> Self:
        return type(self)(*[column[which] for column in self._columns()])

    def __len__(self) -> int:
        return len(self.time_s)

    def _columns(self) -> list[NDArray[Any]]:
        return [column for name in Read._fields if (column := getattr(self, name)) is not None]


class State(StrEnum):
    WARMING_UP = "warming_up"
    BREATHING = "breathing"
    MOVING = "moving"
    APNEA = "apnea"
    NO_SIGNAL = "no_signal"
    STANDBY = "standby"
    AWAY = "away"


class Kind(StrEnum):
    APNEA = "apnea"
    DROWSINESS = "drowsiness"
    NO_SIGNAL = "no_signal"
    RATE_LOW = "rate_low"
    RATE_HIGH = "rate_high"
    READER_FAULT = "reader_fault"
    BREAK_DUE = "break_due"


class Cause(StrEnum):
    """Why an alarm sounds, where its kind does not say it all."""

    OBSTRUCTED = "obstructed"
    FALL = "fall"
    AWAY = "away"
    TOO_FEW = "too_few"
    MIXED_UP = "mixed_up"  # the tags show two people's breathing
    UNJUDGED = "unjudged"  # a driver's breath shows, but too poorly to tell its pace
    SLOWED = "slowed"
    SLOWED_AT_RISK = "slowed_at_risk"  # at an hour when the body clock makes sleepiness likely
    SLOW_START = "slow_start"
    AT_THE_WHEEL = "at_the_wheel"
    BODY_CLOCK = "body_clock"
    NO_NEWS = "no_news"  # a station misses a unit


class Reason(StrEnum):
    WARM_UP = "warm_up"
    RELEARNING = "relearning"
    STANDBY = "standby"
    AWAY = "away"
    BUTTON = "button"


@dataclass(frozen=True)
class Excuse:
    """Why some kinds of alarm are silent, and for how much longer."""

    reason: Reason
    kinds: frozenset[Kind]
    left_s: float | None  # None: until someone who was seen to leave is back


class EventKind(StrEnum):
    PAUSE = "pause"
    SHALLOW = "shallow"
    OBSTRUCTED = "obstructed"


class Judging(StrEnum):
    LEARNING = "learning"
    JUDGING = "judging"
    UNABLE = "cannot_judge"


@dataclass(frozen=True)
class Drive:
    """How a driver's shift stands."""

    moving: bool
    judging: Judging
    level: int
    wheel_s: int  # since the last break
    judged_share: float | None  # of the trip under way


@dataclass(frozen=True)
class Reading:
    """One subject in one second."""

    t: int
    subject: str
    state: State
    rate_bpm: float | None
    quality: float
    # The last seconds of chest motion, for a display; never serialised.
    waveform: Floats = field(default_factory=lambda: np.empty(0), compare=False, repr=False)
    # One settled second of it, for the store, with chest and abdomen where they are known.
    motion: Floats | None = field(default=None, compare=False, repr=False)
    quiet: bool = field(default=False, repr=False)  # an event would be found now
    excuses: tuple[Excuse, ...] = field(default=(), repr=False)
    drive: Drive | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Alarm:
    """A condition began, changed level or ended. `subject` is None for the whole unit."""

    t: int
    subject: str | None
    kind: Kind
    active: bool
    level: int | None = None  # in a car: how insistently it sounds, from 1
    cause: Cause | None = None
    since_t: int | None = None  # when the trouble began, which for an apnea is the last breath


@dataclass(frozen=True)
class Breath:
    """A breath that peaked at `peak_t` and was proven at `t`."""

    t: int
    subject: str
    peak_t: float


@dataclass(frozen=True)
class Event:
    """A disturbance of breathing that has ended."""

    t: int
    subject: str
    kind: EventKind
    start_t: float
    duration_s: float
    periodic_s: float = 0.0  # how much periodic breathing it adds


@dataclass(frozen=True)
class Standby:
    """The watch over one person stopped or began again, and `by` what."""

    t: int
    subject: str
    active: bool
    by: str


@dataclass(frozen=True)
class Presence:
    """Someone left the bed, or came back to it, at `since_t`."""

    t: int
    subject: str
    in_bed: bool
    since_t: int


@dataclass(frozen=True)
class Answer:
    """Someone pressed the button, or said "I am coming" from the page."""

    t: int
    subject: None  # it is for the whole unit
    by: str
    who: str | None = None


@dataclass(frozen=True)
class Totals:
    """One subject over a number of `seconds`."""

    t: int
    subject: str
    seconds: int
    state_s: dict[State, int]
    rate_bpm: float | None
    rate_min_bpm: float | None
    rate_max_bpm: float | None
    quality: float
    breaths: int
    pauses: int
    longest_pause_s: float
    alarms: int
    quiet_s: int
    events: dict[EventKind, int]
    periodic_s: float


@dataclass(frozen=True)
class Summary(Totals):
    """The minute up to `t`."""


@dataclass(frozen=True)
class Night(Totals):
    """The time in bed from `start_t`, which was known to be over at `t`."""

    start_t: int


@dataclass(frozen=True)
class Trip:
    """A trip that ended at `t`. `lowest_bpm` is the slowest pace of a minute that was judged."""

    t: int
    subject: str
    start_t: int
    moving_s: int
    judged_s: int
    baseline_bpm: float | None
    lowest_bpm: float | None
    warnings: int
    highest_level: int


Record: TypeAlias = (
    Reading | Alarm | Breath | Event | Standby | Presence | Answer | Summary | Night | Trip
)


def as_json_object(record: Record) -> dict[str, Any]:
    values = {f.name: getattr(record, f.name) for f in fields(record) if f.repr}
    if isinstance(record, Alarm):
        values = {k: v for k, v in values.items() if v is not None or k == "subject"}
    return {"type": type(record).__name__.lower(), **values}
