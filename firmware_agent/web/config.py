"""What the agent tells the page's process when it starts it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from firmware_agent.config import Page

READY = "ready"  # the process's first line, unless it is a problem
CERTIFICATE_NAME = "page-certificate.pem"


@dataclass(frozen=True)
class WebConfig:
    control: str  # the name of the agent's socket
    host: str
    port: int
    https_port: int | None = None
    store: str | None = None
    cert_file: str | None = None  # the owner's, with its key
    key_file: str | None = None
    own_certificates: tuple[str, ...] = ()  # places for one that the unit makes, best first
    portal: bool = False  # also take port 80, where a phone on the hotspot looks

    @classmethod
    def of(
        cls, page: Page, control: str, store: Path | None, scratch: Path | None, portal: bool
    ) -> Self:
        places = (store and store / CERTIFICATE_NAME, scratch)
        return cls(
            control=control,
            host=page.host,
            port=page.port,
            https_port=page.secure_port,
            store=str(store) if store else None,
            cert_file=str(page.cert_file) if page.cert_file else None,
            key_file=str(page.key_file) if page.key_file else None,
            own_certificates=tuple(str(place) for place in places if place),
            portal=portal,
        )
