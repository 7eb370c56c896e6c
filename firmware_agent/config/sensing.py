"""The tables that say who is watched, through which reader, and when to alarm."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    SecretStr,
    field_validator,
    model_validator,
)

from firmware_agent.config.alarms import Alarms, Preset
from firmware_agent.config.base import ANY_CASE, Name, Table, check_address, repeated
from firmware_agent.identity import WIFI, written_site
from firmware_agent.text import parse_epc, parse_name

MAX_TAGS = 16
SERIAL_SCHEMES = ("mercury", "r2000", "m100", "ex10")
R700_SCHEMES = ("r700", "r700+http")
WIFI_SCHEMES = ("csi", "esp32")
READER_URLS = (
    '"llrp://reader.local:5084", "r700://reader.local",'
    ' "mercury:///dev/serial/by-id/NAME" (or r2000, m100, ex10)'
    ', "file:night.csv", or for WiFi "csi:/run/capture" or "esp32:///dev/ttyUSB0"'
)
BELT_TAGS = (3, 8)  # fewer cannot cancel vibration; more starve each other of reads

OFF_THE_BODY = ("reference", "bed")


def _mac_address(typed: str) -> str:
    if not re.fullmatch(r"[0-9A-F]{2}([:-][0-9A-F]{2}){5}", address := typed.strip().upper()):
        raise ValueError('write a MAC address, like "02:00:00:00:00:01"')
    return address.replace("-", ":")


def _sha256(typed: str) -> str:
    if not re.fullmatch(r"[0-9a-f]{64}", digits := typed.strip().lower().replace(":", "")):
        raise ValueError("write the 64 hex digits of the certificate's SHA-256 fingerprint")
    return digits


class Tag(Table):
    epc: Annotated[str, AfterValidator(parse_epc)]
    site: Annotated[Literal["chest", "abdomen", "reference", "bed", "none"], ANY_CASE] = "none"
    set: Name | None = None  # of clothes, of which one is worn at a time


class Subject(Table):
    name: Name
    sensing: Annotated[Literal["worn", "garment", "contactless", "belt", "wifi"], ANY_CASE] = "worn"
    preset: Annotated[Preset, ANY_CASE] = "adult"
    alarms: Alarms = Alarms()
    tags: tuple[Tag, ...] = ()  # without a list, those that `tag write` has given this name
    sender: Annotated[str, AfterValidator(_mac_address)] | None = None  # of WiFi packets
    former_names: tuple[Name, ...] = ()  # oldest first; the nights stored under them are theirs

    def site_of(self, epc: str) -> str | None:
        """Where a tag sits on this subject; None for a foreign tag."""
        if self.sensing == "wifi":
            return "none" if epc == WIFI else None
        if not self.tags:
            return written_site(self.name, epc)
        return next((tag.site for tag in self.tags if tag.epc == epc), None)

    def wears(self, epc: str) -> bool:
        """Whether a tag is one of those that may move with this subject's breath."""
        return self.site_of(epc) not in (None, *OFF_THE_BODY)

    def senses(self, epc: str) -> bool:
        """Whether a tag's phase tells anything of this subject's breath, or of what disturbs it."""
        return self.site_of(epc) not in (None, "bed")

    @property
    def sets(self) -> list[Self]:
        """This subject in each set of clothes. A tag without a set is in all of them."""
        names = dict.fromkeys(tag.set for tag in self.tags if tag.set and self.wears(tag.epc))
        chosen = (tuple(tag for tag in self.tags if tag.set in (None, name)) for name in names)
        return [self.model_copy(update={"tags": tags}) for tags in chosen] or [self]

    @property
    def bed_epcs(self) -> set[str]:
        return {tag.epc for tag in self.tags if tag.site == "bed"}

    @field_validator("tags")
    @classmethod
    def _some_on_the_body(cls, tags: tuple[Tag, ...]) -> tuple[Tag, ...]:
        if all(tag.site in OFF_THE_BODY for tag in tags):
            raise ValueError('list at least one tag whose site is not "reference" or "bed"')
        if len(tags) > MAX_TAGS:
            raise ValueError(f"list at most {MAX_TAGS} tags")
        return tags

    @model_validator(mode="after")
    def _enough_for_a_belt(self) -> Self:
        low, high = BELT_TAGS
        if self.sensing == "belt" and self.tags and not low <= len(self.tags) <= high:
            raise ValueError(f"tags: list {low} to {high} for a belt")
        if self.sensing not in ("worn", "garment") and any(tag.set for tag in self.tags):
            raise ValueError("tags: only tags that are worn come in sets; remove set")
        if self.sender and self.sensing != "wifi":
            raise ValueError('sender is only for sensing = "wifi"; remove it')
        if self.sensing == "wifi" and self.tags:
            raise ValueError('sensing = "wifi" uses no tags; remove them')
        return self


class Reader(Table):
    url: str
    region: Annotated[Literal["fcc", "etsi", "china", "japan"] | None, ANY_CASE] = None
    # The antenna points at a person, so the default is a tenth of what readers can give.
    power_dbm: Annotated[float, Field(ge=0, le=33, strict=True)] = 20.0
    antennas: tuple[Annotated[int, Field(ge=1, le=32, strict=True)], ...] = (1,)
    username: Name | None = None
    password: SecretStr | None = None
    fingerprint: Annotated[str, AfterValidator(_sha256)] | None = None  # of an R700's certificate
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
            check_address(url, ("llrp", *R700_SCHEMES), READER_URLS)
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
        if not self.antennas or repeated(self.antennas):
            raise ValueError("antennas must list each port in use once, like antennas = [1]")
        return self
