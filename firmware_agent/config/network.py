"""The table that sets up the SD image's network."""

import re
from importlib.resources import files
from ipaddress import IPv4Interface
from typing import Annotated, Self

from pydantic import (
    SecretStr,
    field_validator,
    model_validator,
)

from firmware_agent.config.base import ANY_CASE, Table


class Network(Table):
    """The SD image acts on these. Elsewhere only `time_zone` counts."""

    hostname: Annotated[str, ANY_CASE] = "breathwatch"
    wifi_name: str | None = None
    wifi_password: SecretStr | None = None
    wifi_country: str | None = None
    ethernet_address: str | None = None
    ssh_key: str | None = None
    time_zone: str | None = None
    time_server: str | None = None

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
            return str(
                IPv4Interface(address.strip() if "/" in address else f"{address.strip()}/24")
            )
        except ValueError:
            raise ValueError('write it like "192.168.1.10/24"') from None

    @field_validator("time_zone")
    @classmethod
    def _a_zone(cls, zone: str) -> str:
        known = {name.lower(): name for name in (files("tzdata") / "zones").read_text().split()}
        if (name := known.get(zone.strip().lower().replace(" ", "_"))) is None:
            raise ValueError('write the name of a time zone, like "Europe/Berlin"')
        return name

    @field_validator("time_server")
    @classmethod
    def _a_host(cls, host: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9:][A-Za-z0-9.:-]{0,252}", host.strip()):
            raise ValueError('write one host name or address, like "pool.ntp.org"')
        return host.strip()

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
