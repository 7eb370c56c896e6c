"""The settings: what each key may hold. `config_file` reads them from disk."""

import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from firmware_agent.text import parse_epc

MAX_SUBJECTS = 4  # more would leave each tag too few of one reader's reads
MAX_TAGS = 16
BELT_TAGS = (3, 8)  # fewer cannot cancel vibration; more starve each other of reads

# Words from a fixed list are taken in any letter case.
_ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


def _printable(name: str) -> str:
    if not name.strip() or any(unicodedata.category(c) == "Cc" for c in name):
        raise ValueError("write a name of visible characters on one line")
    return name.strip()


def _check_address(url: str, scheme: str, example: str) -> None:
    """The URL is never quoted back, since it may hold a password."""
    try:
        parts = urlsplit(url)
        fits = parts.scheme == scheme and bool(parts.hostname) and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        fits = False
    if not fits:
        raise ValueError(f"not an address that this release can use; write it like {example}")
    if parts.username is not None or parts.path.strip("/") or parts.query:
        raise ValueError(f"give only a host and a port, like {example}")


def _repeated(values: Iterable[Hashable]) -> Hashable | None:
    return next((value for value, count in Counter(values).items() if count > 1), None)


Name = Annotated[str, Field(max_length=64), AfterValidator(_printable)]
Line = Annotated[int, Field(ge=0, le=511, strict=True)]
RateLimit = Annotated[float, Field(gt=5, lt=70, strict=True)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Tag(Table):
    epc: Annotated[str, AfterValidator(parse_epc)]
    site: Annotated[Literal["chest", "abdomen", "reference", "none"], _ANY_CASE] = "none"


class Subject(Table):
    name: Name
    sensing: Annotated[Literal["worn", "garment", "belt"], _ANY_CASE] = "worn"
    tags: tuple[Tag, ...]

    @field_validator("tags")
    @classmethod
    def _some_on_the_body(cls, tags: tuple[Tag, ...]) -> tuple[Tag, ...]:
        if all(tag.site == "reference" for tag in tags):
            raise ValueError('list at least one tag whose site is not "reference"')
        if len(tags) > MAX_TAGS:
            raise ValueError(f"list at most {MAX_TAGS} tags")
        return tags

    @model_validator(mode="after")
    def _enough_for_a_belt(self) -> Self:
        low, high = BELT_TAGS
        if self.sensing == "belt" and not low <= len(self.tags) <= high:
            raise ValueError(f"tags: list {low} to {high} for a belt")
        return self


class Reader(Table):
    url: str
    region: Annotated[Literal["fcc", "etsi", "china", "japan"] | None, _ANY_CASE] = None
    # The antenna points at a person, so the default is a tenth of what readers can give.
    power_dbm: Annotated[float, Field(ge=0, le=33, strict=True)] = 20.0
    antennas: tuple[Annotated[int, Field(ge=1, le=32, strict=True)], ...] = (1,)

    @property
    def recording(self) -> Path | None:
        """The file that a `file:` URL names."""
        scheme, _, path = self.url.partition(":")
        return Path(path.removeprefix("//")) if scheme.lower() == "file" and path else None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.recording is None:
            try:
                _check_address(self.url, "llrp", '"llrp://reader.local:5084" or "file:night.csv"')
            except ValueError as error:
                raise ValueError(f"url: {error}") from None
            if self.region is None:
                raise ValueError(
                    'region is missing; add region = "fcc", "etsi", "china" or "japan"'
                )
        if not self.antennas or _repeated(self.antennas):
            raise ValueError("antennas must list each port in use once, like antennas = [1]")
        return self


class Alarms(Table):
    apnea: Annotated[bool, Field(strict=True)] | None = None  # by default, only at a bedside
    # 20 s is the usual clinical limit for infants; adults' pauses count from 10 s.
    apnea_after_s: Annotated[float, Field(ge=10, le=60, strict=True)] = 20.0
    drowsy_fall_bpm: Annotated[float, Field(ge=1.5, le=10, strict=True)] = 3.0
    rate_low_bpm: RateLimit | None = None
    rate_high_bpm: RateLimit | None = None

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.rate_low_bpm and self.rate_high_bpm and self.rate_low_bpm >= self.rate_high_bpm:
            raise ValueError("set rate_low_bpm below rate_high_bpm")
        return self


class Gpio(Table):
    chip: Name
    buzzer: Line
    button: Line | None = None
    car_moving: Line | None = None
    ok_light: Line | None = None
    alarm_light: Line | None = None
    fault_light: Line | None = None
    silenced_light: Line | None = None
    buzzer_active_low: Annotated[bool, Field(strict=True)] = False

    @model_validator(mode="after")
    def _wired_safely(self) -> Self:
        lines = self.model_dump(exclude={"chip", "buzzer_active_low"}, exclude_none=True)
        if (line := _repeated(lines.values())) is not None:
            keys = " and ".join(key for key in lines if lines[key] == line)
            raise ValueError(f"{keys} share line {line}; give each its own")
        if self.button is not None and self.silenced_light is None:
            raise ValueError("a paused sound must show; add silenced_light or remove button")
        return self


class Storage(Table):
    directory: Path = Path("/var/lib/breathwatch")


class Uplink(Table):
    url: str
    device: str | None = None
    car_moving_topic: Name | None = None

    @field_validator("url")
    @classmethod
    def _broker_address(cls, url: str) -> str:
        _check_address(url, "mqtt", '"mqtt://broker.local:1883"')
        return url

    @field_validator("car_moving_topic")
    @classmethod
    def _one_topic(cls, topic: str) -> str:
        if "#" in topic or "+" in topic:
            raise ValueError("name one topic, without the wildcards # and +")
        return topic

    @field_validator("device")
    @classmethod
    def _one_topic_level(cls, device: str) -> str:
        if not (0 < len(device) <= 64 and all(c.isalnum() or c in "-_." for c in device)):
            raise ValueError("it names a topic; use up to 64 letters, digits, '-', '_' or '.'")
        return device


class Settings(Table):
    profile: Annotated[Literal["bedside", "seatbelt"], _ANY_CASE] = "bedside"
    reader: Reader | None = None
    alarms: Alarms = Alarms()
    gpio: Gpio | None = None
    storage: Storage = Storage()
    uplink: Uplink | None = None
    subjects: tuple[Subject, ...]

    @property
    def in_car(self) -> bool:
        return self.profile == "seatbelt"

    @field_validator("subjects")
    @classmethod
    def _fit_the_profile(
        cls, subjects: tuple[Subject, ...], info: ValidationInfo
    ) -> tuple[Subject, ...]:
        profile, sensings = info.data.get("profile"), [subject.sensing for subject in subjects]
        if profile == "seatbelt" and sensings != ["belt"]:
            raise ValueError('a car has one driver; list one subject, with sensing = "belt"')
        if profile == "bedside" and "belt" in sensings:
            raise ValueError('sensing = "belt" needs profile = "seatbelt" at the top of the file')
        return subjects

    @field_validator("subjects")
    @classmethod
    def _distinct(cls, subjects: tuple[Subject, ...]) -> tuple[Subject, ...]:
        if not 1 <= len(subjects) <= MAX_SUBJECTS:
            raise ValueError(f"list 1 to {MAX_SUBJECTS} people for one reader")
        if name := _repeated(subject.name for subject in subjects):
            raise ValueError(f"two are named {name!r}; give each their own name")
        for subject in subjects:
            if epc := _repeated(tag.epc for tag in subject.tags):
                raise ValueError(f"{subject.name!r} lists tag {epc} twice; remove one")
        worn = [tag.epc for s in subjects for tag in s.tags if tag.site != "reference"]
        references = {tag.epc for s in subjects for tag in s.tags if tag.site == "reference"}
        if epc := _repeated([*worn, *references]):
            raise ValueError(f"tag {epc} is listed for two people; keep it under its wearer only")
        return subjects
