"""What a broker's messages say about every unit on it. `watch` and the station share this."""

from collections import deque
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from firmware_agent.text import printable

TOPICS = tuple(f"breathwatch/+/{name}" for name in ("status", "state", "alarm"))
SILENT_S = 35.0  # a unit sends its state every 10 s
MAX_UNITS = 5000
MAX_PAYLOAD_BYTES = 16_384
MAX_LISTED = 32  # alarms, people or problems of one unit
MAX_TEXT = 80
MAX_NAMESAKES = 8
REMEMBERED_IDS = 200  # of each unit's alarms
LONGEST_S = 10**9


def device_of(topic: str) -> str:
    return printable(topic.split("/")[1], MAX_TEXT)


Text = Annotated[str, AfterValidator(lambda text: printable(text, MAX_TEXT))]
Seconds = Annotated[int, Field(ge=-LONGEST_S, le=LONGEST_S)]


class News(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Condition(News):
    subject: Text | None
    kind: Text
    level: int | None = None
    cause: Text | None = None
    since_t: Seconds | None = None


class AlarmNews(Condition):
    type: Literal["alarm"]
    id: Text
    active: bool
    late: bool = False
    time: Text = ""


class Health(News):
    under_voltage: bool | None = None
    problems: list[Text] = Field(default=[], max_length=MAX_LISTED)
    can_sound: bool = True
    name_clash: bool = False

    @property
    def faults(self) -> list[str]:
        found = {
            "no sound": not self.can_sound,
            "name clash": self.name_clash,
            "low voltage": self.under_voltage,
        }
        parts = (problem.partition(":")[0] for problem in self.problems)
        return [
            *(name for name, fault in found.items() if fault),
            *(p for p in parts if p != "buzzer" or self.can_sound),
        ]


class Report(News):
    """What a status and a state have in common."""

    t: Seconds = 0
    boot: Text = ""
    alarms: list[Condition] | None = Field(default=None, max_length=MAX_LISTED)


class StatusNews(Report):
    type: Literal["status"]
    online: bool
    profile: Text | None = None
    subjects: list[Text] = Field(default=[], max_length=MAX_LISTED)
    health: Health = Health()


class SubjectState(News):
    subject: Text
    state: Text
    rate_bpm: float | None
    drive: dict[str, Any] | None = None


class StateNews(Report):
    type: Literal["state"]
    subjects: list[SubjectState] = Field(max_length=MAX_LISTED)


_NEWS: TypeAdapter[AlarmNews | StatusNews | StateNews] = TypeAdapter(
    Annotated[AlarmNews | StatusNews | StateNews, Field(discriminator="type")]
)


@dataclass
class Unit:
    device: str
    heard_s: float  # or when it was first expected
    online: bool | None = None  # None until it is heard
    names: list[str] = field(default_factory=list)
    in_car: bool = False
    subjects: list[SubjectState] = field(default_factory=list)
    state_since_s: dict[str, float] = field(default_factory=dict)
    alarms: list[Condition] = field(default_factory=list)
    alarm_since_s: dict[tuple[str | None, str], float] = field(default_factory=dict)
    health: Health = field(default_factory=Health)
    alarm_ids: deque[str] = field(default_factory=lambda: deque(maxlen=REMEMBERED_IDS))
    by_boot: dict[str, list[Condition]] = field(default_factory=dict)

    def link(self, now_s: float) -> str:
        if self.online is False:
            return "offline"
        if now_s - self.heard_s > SILENT_S:
            return "silent"
        return "online" if self.online else "unknown"

    def missing(self, now_s: float) -> bool:
        """A van's unit is off whenever the van is."""
        return not self.in_car and self.link(now_s) in ("offline", "silent")

    def calling(self, now_s: float) -> list[Condition]:
        """The alarms that need someone. A parked van's do not, nor does a reminder."""
        if not self.in_car:
            return self.alarms
        heard = self.alarms if self.link(now_s) == "online" else []
        return [a for a in heard if a.kind != "break_due" and (a.kind, a.level) != ("no_signal", 1)]

    def expect_again(self, now_s: float) -> None:
        self.heard_s = now_s
        self.online = None

    def lasted_s(self, alarm: Condition, now_s: float) -> float:
        return now_s - self.alarm_since_s[alarm.subject, alarm.kind]

    def note_status(self, news: StatusNews, now_s: float) -> None:
        self.online = news.online
        if news.online:  # a will tells nothing else, and what was active then stays on show
            self.health = news.health
            self.names = news.subjects or self.names
            self.in_car = news.profile == "seatbelt" if news.profile else self.in_car
        self._note_alarms(news, now_s)

    def note_state(self, news: StateNews, now_s: float) -> None:
        before = {each.subject: each.state for each in self.subjects}
        self.state_since_s = {
            each.subject: self.state_since_s[each.subject]
            if before.get(each.subject) == each.state
            else now_s
            for each in news.subjects
        }
        self.online = True
        self.subjects = news.subjects
        self.names = [each.subject for each in news.subjects]
        self.in_car = self.in_car or any(each.drive for each in news.subjects)
        self._note_alarms(news, now_s)

    def _note_alarms(self, news: Report, now_s: float) -> None:
        """Two units under one name must not erase each other's alarms."""
        if news.alarms is None:
            return
        others = list(self.by_boot.items())[-MAX_NAMESAKES:] if self.health.name_clash else []
        self.by_boot = dict(others) | {news.boot: news.alarms}
        active = {(a.subject, a.kind): a for alarms in self.by_boot.values() for a in alarms}
        told_s = {
            (alarm.subject, alarm.kind): now_s - max(news.t - alarm.since_t, 0)
            for alarm in news.alarms
            if alarm.since_t is not None
        }
        self.alarms = list(active.values())
        self.alarm_since_s = {
            key: min(self.alarm_since_s.get(key, now_s), told_s.get(key, now_s)) for key in active
        }


class Fleet:
    def __init__(self) -> None:
        self.by_device: dict[str, Unit] = {}

    def expect(self, device: str, now_s: float) -> Unit | None:
        """None once there are too many."""
        if device not in self.by_device and len(self.by_device) < MAX_UNITS:
            self.by_device[device] = Unit(device, now_s)
        return self.by_device.get(device)

    def hear(self, topic: str, payload: bytes, now_s: float) -> tuple[Unit, AlarmNews] | None:
        """Take one message. An alarm that is no duplicate is given back."""
        try:
            news = _NEWS.validate_json(payload if len(payload) <= MAX_PAYLOAD_BYTES else b"")
        except ValidationError:
            return None
        if (unit := self.expect(device_of(topic), now_s)) is None:
            return None
        # An alarm's own message may be late, so only the two others say what is active.
        if isinstance(news, AlarmNews):
            if news.id in unit.alarm_ids:
                return None
            unit.alarm_ids.append(news.id)
            return unit, news
        unit.heard_s = now_s
        if isinstance(news, StateNews):
            unit.note_state(news, now_s)
        else:
            unit.note_status(news, now_s)
        return None

    def units(self, now_s: float) -> list[Unit]:
        """Apneas, other alarms and missing units come first, in that order."""
        return sorted(
            self.by_device.values(),
            key=lambda unit: (
                all(alarm.kind != "apnea" for alarm in unit.alarms),
                not unit.alarms,
                not unit.missing(now_s),
                unit.device,
            ),
        )
