"""The settings: what each key may hold. `config_file` reads them from disk."""

import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable
from ipaddress import IPv4Interface, ip_address
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from firmware_agent.identity import WIFI, person_prefix, written_site
from firmware_agent.text import parse_epc, parse_name

MAX_SUBJECTS = 4  # more would leave each tag too few of one reader's reads
MAX_TAGS = 16
SERIAL_SCHEMES = ("mercury", "r2000", "m100")
WIFI_SCHEMES = ("csi", "esp32")
READER_URLS = (
    '"llrp://reader.local:5084", "mercury:///dev/serial/by-id/NAME" (or r2000, m100)'
    ', "file:night.csv", or for WiFi "csi:/run/capture" or "esp32:///dev/ttyUSB0"'
)
BELT_TAGS = (3, 8)  # fewer cannot cancel vibration; more starve each other of reads

# Words from a fixed list are taken in any letter case.
_ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


def _check_address(url: str, schemes: tuple[str, ...], example: str) -> None:
    """The URL is never quoted back, since it may hold a password."""
    try:
        parts = urlsplit(url)
        fits = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        fits = False
    if not fits:
        raise ValueError(f"not an address that this release can use; write it like {example}")
    if parts.username is not None or parts.path.strip("/") or parts.query:
        raise ValueError(f"give only a host and a port, like {example}")


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def _repeated(values: Iterable[Hashable]) -> Hashable | None:
    return next((value for value, count in Counter(values).items() if count > 1), None)


Name = Annotated[str, Field(max_length=64), AfterValidator(parse_name)]
Line = Annotated[int, Field(ge=0, le=511, strict=True)]
RateLimit = Annotated[float, Field(gt=5, lt=70, strict=True)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Tag(Table):
    epc: Annotated[str, AfterValidator(parse_epc)]
    site: Annotated[Literal["chest", "abdomen", "reference", "none"], _ANY_CASE] = "none"


class Subject(Table):
    name: Name
    sensing: Annotated[Literal["worn", "garment", "contactless", "belt", "wifi"], _ANY_CASE] = (
        "worn"
    )
    tags: tuple[Tag, ...] = ()  # without a list, those that `tag write` has given this name

    def site_of(self, epc: str) -> str | None:
        """Where a tag sits on this subject; None for a foreign tag."""
        if self.sensing == "wifi":
            return "none" if epc == WIFI else None
        if not self.tags:
            return written_site(self.name, epc)
        return next((tag.site for tag in self.tags if tag.epc == epc), None)

    def wears(self, epc: str) -> bool:
        """Whether a tag is one of those that may move with this subject's breath."""
        return self.site_of(epc) not in (None, "reference")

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
        if self.sensing == "belt" and self.tags and not low <= len(self.tags) <= high:
            raise ValueError(f"tags: list {low} to {high} for a belt")
        if self.sensing == "wifi" and self.tags:
            raise ValueError('sensing = "wifi" uses no tags; remove them')
        return self


class Reader(Table):
    url: str
    region: Annotated[Literal["fcc", "etsi", "china", "japan"] | None, _ANY_CASE] = None
    # The antenna points at a person, so the default is a tenth of what readers can give.
    power_dbm: Annotated[float, Field(ge=0, le=33, strict=True)] = 20.0
    antennas: tuple[Annotated[int, Field(ge=1, le=32, strict=True)], ...] = (1,)
    tag_filter: Annotated[bool, Field(strict=True)] = True
    phase_deg_per_count: Annotated[float, Field(ge=-360, le=360, strict=True)] | None = None
    phase_modulus: Annotated[int, Field(ge=2, le=65536, strict=True)] | None = None

    @property
    def scheme(self) -> str:
        return self.url.partition(":")[0].lower()

    @property
    def device(self) -> Path:
        """The serial port or the file that the URL names."""
        return Path(self.url.partition(":")[2].removeprefix("//"))

    @property
    def recording(self) -> Path | None:
        """The file that a `file:` URL names."""
        return self.device if self.scheme == "file" and self.device.name else None

    @field_validator("url")
    @classmethod
    def _known_kind(cls, url: str) -> str:
        scheme, _, rest = parse_name(url).partition(":")
        is_port = scheme.lower() in (*SERIAL_SCHEMES, "esp32") and rest.startswith("///")
        if not (is_port or (scheme.lower() in ("file", "csi") and rest.strip("/."))):
            _check_address(url, ("llrp",), READER_URLS)
        return url.strip()

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.recording is None and self.scheme not in WIFI_SCHEMES and self.region is None:
            raise ValueError('region is missing; add region = "fcc", "etsi", "china" or "japan"')
        if (self.phase_deg_per_count is None) != (self.phase_modulus is None):
            raise ValueError("set phase_deg_per_count and phase_modulus together")
        if self.phase_deg_per_count is not None and self.phase_modulus is not None:
            turn_deg = abs(self.phase_deg_per_count) * self.phase_modulus
            if min(abs(turn_deg - 180), abs(turn_deg - 360)) > 2:
                raise ValueError("phase_deg_per_count times phase_modulus must be 180 or 360")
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

    @property
    def lines(self) -> dict[str, int]:
        return self.model_dump(exclude={"chip", "buzzer_active_low"}, exclude_none=True)

    @model_validator(mode="after")
    def _wired_safely(self) -> Self:
        lines = self.lines
        if (line := _repeated(lines.values())) is not None:
            keys = " and ".join(key for key in lines if lines[key] == line)
            raise ValueError(f"{keys} share line {line}; give each its own")
        if self.button is not None and self.silenced_light is None:
            raise ValueError("a paused sound must show; add silenced_light or remove button")
        return self


class Storage(Table):
    directory: Path = Path("/var/lib/breathwatch")
    max_mb: Annotated[int, Field(ge=1, le=100_000, strict=True)] = 200
    keep_days: Annotated[int, Field(ge=1, le=3650, strict=True)] = 90


class Broker(Table):
    url: str
    username: Name | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @field_validator("url")
    @classmethod
    def _broker_address(cls, url: str) -> str:
        _check_address(url, ("mqtt", "mqtts"), '"mqtts://broker.local:8883"')
        return url

    @model_validator(mode="after")
    def _credentials_fit(self) -> Self:
        if self.password and self.password_file:
            raise ValueError("password and password_file are both set; remove one")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username; add it")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file; add it")
        if (self.ca_file or self.cert_file) and urlsplit(self.url).scheme != "mqtts":
            raise ValueError("certificates are used only with TLS; start url with mqtts://")
        return self


class Uplink(Broker):
    device: str | None = None
    home_assistant: Annotated[bool, Field(strict=True)] = True
    car_moving_topic: Name | None = None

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


class Page(Table):
    host: Annotated[str, _ANY_CASE] = "127.0.0.1"
    port: Annotated[int, Field(ge=1024, le=65_535, strict=True)] = 8080
    password: SecretStr | None = None

    @field_validator("host")
    @classmethod
    def _an_address(cls, host: str) -> str:
        try:
            return host if host == "localhost" else str(ip_address(host))
        except ValueError:
            raise ValueError(
                'write "0.0.0.0" for every network, or one address of this unit'
            ) from None

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.password is None and not is_loopback(self.host):
            raise ValueError("others on the network could watch; add a password")
        if self.password is not None and len(self.password) < 8:
            raise ValueError("the password is too short; use 8 characters or more")
        return self


class Network(Table):
    """Only the SD image acts on these."""

    hostname: Annotated[str, _ANY_CASE] = "breathwatch"
    wifi_name: str | None = None
    wifi_password: SecretStr | None = None
    wifi_country: str | None = None
    ethernet_address: str | None = None
    ssh_key: str | None = None

    @field_validator("hostname")
    @classmethod
    def _one_label(cls, name: str) -> str:
        if not re.fullmatch(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?", name):
            raise ValueError("use up to 63 of the letters a to z, digits, and '-' between them")
        return name

    @field_validator("wifi_name")
    @classmethod
    def _an_ssid(cls, name: str) -> str:
        if not 1 <= len(name.encode()) <= 32:
            raise ValueError("write the network's name, which has 1 to 32 characters")
        return name

    @field_validator("wifi_password")
    @classmethod
    def _a_passphrase(cls, password: SecretStr) -> SecretStr:
        if not 8 <= len(password.get_secret_value().encode()) <= 63:
            raise ValueError("it has 8 to 63 characters; for an open network, remove this key")
        return password

    @field_validator("wifi_country")
    @classmethod
    def _two_letters(cls, country: str) -> str:
        if not re.fullmatch(r"[A-Za-z]{2}", country):
            raise ValueError('write the two-letter code of your country, like "DE"')
        return country.upper()

    @field_validator("ethernet_address")
    @classmethod
    def _an_address(cls, address: str) -> str:
        try:
            return str(IPv4Interface(address.strip() + "/24" * ("/" not in address)))
        except ValueError:
            raise ValueError('write it like "192.168.1.10/24"') from None

    @field_validator("ssh_key")
    @classmethod
    def _a_public_key(cls, key: str) -> str:
        found = re.fullmatch(r"((?:ssh|ecdsa|sk)-[\w@.-]+ AAAA[\w+/=]+)( .*)?", key.strip())
        if not found:
            raise ValueError('paste the one line of a .pub file, which starts like "ssh-ed25519"')
        return found[1]

    @model_validator(mode="after")
    def _wifi_complete(self) -> Self:
        if self.wifi_password and not self.wifi_name:
            raise ValueError("wifi_password needs a wifi_name; add it")
        if self.wifi_name and not self.wifi_country:
            raise ValueError('the law sets the channels, so add wifi_country, like "DE"')
        return self


class Settings(Table):
    profile: Annotated[Literal["bedside", "seatbelt"], _ANY_CASE] = "bedside"
    reader: Reader | None = None
    alarms: Alarms = Alarms()
    gpio: Gpio | None = None
    storage: Storage | None = None
    uplink: Uplink | None = None
    page: Page | None = None
    network: Network = Network()
    subjects: tuple[Subject, ...]

    @property
    def epc_prefix(self) -> str:
        """The whole bytes that every wanted EPC starts with."""
        starts = [
            start
            for subject in self.subjects
            for start in [tag.epc for tag in subject.tags] or [person_prefix(subject.name)]
        ]
        shared = os.path.commonprefix(starts)  # noqa: RUF071 - these are no paths
        return shared[: len(shared) // 2 * 2]

    @property
    def contactless(self) -> list[Subject]:
        return [subject for subject in self.subjects if subject.sensing == "contactless"]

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
        if "wifi" in sensings and len(sensings) > 1:
            raise ValueError("a WiFi link watches one person; list only them")
        reader = info.data.get("reader")
        if (
            reader
            and not reader.recording
            and (reader.scheme in WIFI_SCHEMES) != ("wifi" in sensings)
        ):
            raise ValueError(
                'sensing = "wifi" goes with a reader.url of csi: or esp32:; change one'
            )
        if sensings.count("contactless") > 2:
            raise ValueError(
                'one reader can part two "contactless" sleepers; put tags on the others'
            )
        return subjects

    @field_validator("subjects")
    @classmethod
    def _distinct(cls, subjects: tuple[Subject, ...]) -> tuple[Subject, ...]:
        if not 1 <= len(subjects) <= MAX_SUBJECTS:
            raise ValueError(f"list 1 to {MAX_SUBJECTS} people for one reader")
        if name := _repeated(subject.name for subject in subjects):
            raise ValueError(f"two are named {name!r}; give each their own name")
        if _repeated(person_prefix(subject.name) for subject in subjects if not subject.tags):
            raise ValueError("two names differ only in letter case, which written tags do not hold")
        for subject in subjects:
            if epc := _repeated(tag.epc for tag in subject.tags):
                raise ValueError(f"{subject.name!r} lists tag {epc} twice; remove one")
        worn = [tag.epc for s in subjects for tag in s.tags if tag.site != "reference"]
        references = {tag.epc for s in subjects for tag in s.tags if tag.site == "reference"}
        if epc := _repeated([*worn, *references]):
            raise ValueError(f"tag {epc} is listed for two people; keep it under its wearer only")
        return subjects
