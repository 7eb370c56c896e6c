"""The settings: what each key may hold. `config_file` reads them from disk."""

from firmware_agent.config.base import Table
from firmware_agent.config.network import Network
from firmware_agent.config.outputs import Broker, Gpio, Page, Storage, Uplink, is_loopback
from firmware_agent.config.sensing import SERIAL_SCHEMES, WIFI_SCHEMES, Alarms, Reader, Subject, Tag
from firmware_agent.config.settings import MAX_SUBJECTS, Settings

__all__ = [
    "MAX_SUBJECTS",
    "SERIAL_SCHEMES",
    "WIFI_SCHEMES",
    "Alarms",
    "Broker",
    "Gpio",
    "Network",
    "Page",
    "Reader",
    "Settings",
    "Storage",
    "Subject",
    "Table",
    "Tag",
    "Uplink",
    "is_loopback",
]
