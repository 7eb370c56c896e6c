"""The settings: what each key may hold. `file` reads them from disk."""

from firmware_agent.config.alarms import Alarms
from firmware_agent.config.base import Table
from firmware_agent.config.household import Heartbeat, Notify, Standby
from firmware_agent.config.network import Network
from firmware_agent.config.outputs import Broker, Gpio, Page, Storage, Uplink, is_loopback
from firmware_agent.config.sensing import (
    R700_SCHEMES,
    SERIAL_SCHEMES,
    WIFI_SCHEMES,
    Reader,
    Subject,
    Tag,
)
from firmware_agent.config.settings import MAX_SUBJECTS, Settings

__all__ = [
    "MAX_SUBJECTS",
    "R700_SCHEMES",
    "SERIAL_SCHEMES",
    "WIFI_SCHEMES",
    "Alarms",
    "Broker",
    "Gpio",
    "Heartbeat",
    "Network",
    "Notify",
    "Page",
    "Reader",
    "Settings",
    "Standby",
    "Storage",
    "Subject",
    "Table",
    "Tag",
    "Uplink",
    "is_loopback",
]
