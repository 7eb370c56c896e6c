"""Picks the driver that `reader.url` asks for."""

from collections.abc import Callable
from pathlib import Path

from firmware_agent.clock import Clock
from firmware_agent.config import R700_SCHEMES, WIFI_SCHEMES, Reader
from firmware_agent.readers.driver import Driver
from firmware_agent.readers.llrp import LlrpDriver
from firmware_agent.readers.playback import Playback
from firmware_agent.readers.serial.dialect import Dialect
from firmware_agent.readers.serial.ex10 import Ex10
from firmware_agent.readers.serial.m100 import M100
from firmware_agent.readers.serial.mercury import Mercury
from firmware_agent.readers.serial.r2000 import R2000
from firmware_agent.readers.serial.transport import SerialDriver

DIALECTS: dict[str, Callable[[Reader], Dialect]] = {
    "mercury": Mercury,
    "r2000": R2000,
    "m100": M100,
    "ex10": Ex10,
}


def driver_for(
    settings: Reader, clock: Clock, epc_prefix: str = "", store: Path | None = None
) -> Driver:
    """A reader that can filter reads only the tags that start with `epc_prefix`.

    Readers' certificates are remembered beside the `store`.
    """
    if settings.recording:
        return Playback(settings.recording, clock)
    if settings.scheme in WIFI_SCHEMES:
        from firmware_agent.readers.csi.stream import Esp32Port, GrowingCapture

        return (Esp32Port if settings.scheme == "esp32" else GrowingCapture)(settings.device)
    if settings.scheme in DIALECTS:
        return SerialDriver(settings, DIALECTS[settings.scheme](settings))
    if settings.scheme in R700_SCHEMES:
        from firmware_agent.readers.known_readers import KnownReaders
        from firmware_agent.readers.r700 import R700Driver

        return R700Driver(settings, KnownReaders(store))
    return LlrpDriver(settings, epc_prefix if settings.tag_filter else "")
