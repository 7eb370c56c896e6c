"""What a unit calls itself."""

import contextlib
import hashlib
import re
import socket
from pathlib import Path

from firmware_agent.config import Settings

STOCK_HOST_NAMES = ("breathwatch", "raspberrypi")  # which every new card has
# The board's own number comes first, as the image's machine id is new at each boot.
HARDWARE_IDS = (
    Path("/sys/firmware/devicetree/base/serial-number"),
    Path("/sys/class/net/eth0/address"),
    Path("/etc/machine-id"),
)


def hardware_id() -> str:
    for path in HARDWARE_IDS:
        with contextlib.suppress(OSError):
            if found := path.read_bytes().strip(b"0\0\n"):
                return _digest(found.hex())
    return _digest(socket.gethostname())


def device_name(settings: Settings) -> str:
    if settings.uplink and settings.uplink.device:
        return settings.uplink.device
    host = re.sub(r"[^\w.-]", "-", socket.gethostname())
    return f"{host}-{hardware_id()[:6]}" if host in STOCK_HOST_NAMES else host


def client_id(settings: Settings, device: str) -> str:
    """The same at each start, yet not a namesake's, which would throw this one off the broker."""
    if settings.uplink and settings.uplink.client_id:
        return settings.uplink.client_id
    reader = settings.reader.url if settings.reader else ""
    return "bw" + _digest(f"{hardware_id()} {device} {reader}")[:20]  # old brokers allow 23


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
