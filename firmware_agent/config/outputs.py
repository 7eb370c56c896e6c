"""The tables for the pins, the store, the uplink and the status page."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import (
    Field,
    SecretStr,
    field_validator,
    model_validator,
)

from firmware_agent.config.base import ANY_CASE, Name, Table, check_address, repeated

HTTPS_ABOVE = 363  # takes the default port 8080 to 8443
Line = Annotated[int, Field(ge=0, le=511, strict=True)]


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def is_device_name(name: str) -> bool:
    return 0 < len(name) <= 64 and all(c.isalnum() or c in "-_." for c in name)


class Gpio(Table):
    chip: Name
    buzzer: Line
    button: Line | None = None
    car_moving: Line | None = None
    ok_light: Line | None = None
    alarm_light: Line | None = None
    fault_light: Line | None = None
    silenced_light: Line | None = None
    heartbeat: Line | None = None
    buzzer_active_low: Annotated[bool, Field(strict=True)] = False

    @property
    def lines(self) -> dict[str, int]:
        return self.model_dump(exclude={"chip", "buzzer_active_low"}, exclude_none=True)

    @model_validator(mode="after")
    def _wired_safely(self) -> Self:
        lines = self.lines
        if (line := repeated(lines.values())) is not None:
            keys = " and ".join(key for key in lines if lines[key] == line)
            raise ValueError(f"{keys} share line {line}; give each its own")
        if self.button is not None and self.silenced_light is None:
            raise ValueError("a paused sound must show; add silenced_light or remove button")
        return self


class Storage(Table):
    directory: Path = Path("/var/lib/breathwatch")
    max_mb: Annotated[int, Field(ge=1, le=100_000, strict=True)] = 1600  # 90 days of four
    keep_days: Annotated[int, Field(ge=1, le=3650, strict=True)] = 90
    raw_reads: Annotated[bool, Field(strict=True)] = False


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
        check_address(url, ("mqtt", "mqtts"), '"mqtts://broker.local:8883"')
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
    client_id: Name | None = None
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
        if not is_device_name(device):
            raise ValueError("it names a topic; use up to 64 letters, digits, '-', '_' or '.'")
        return device


class Page(Table):
    host: Annotated[str, ANY_CASE] = "127.0.0.1"
    port: Annotated[int, Field(ge=1024, le=65_535, strict=True)] = 8080
    https_port: Annotated[int, Field(ge=1024, le=65_535, strict=True)] | None = None
    password: SecretStr | None = None  # or its hash, where the page has set it
    cert_file: Path | None = None
    key_file: Path | None = None

    @property
    def secure_port(self) -> int | None:
        """None where the page stays on this computer."""
        if self.https_port is None and is_loopback(self.host):
            return None
        return self.https_port or 1024 + (self.port + HTTPS_ABOVE - 1024) % (65_536 - 1024)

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
        if self.https_port == self.port:
            raise ValueError("port and https_port are the same; change one")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file; add it")
        return self
