"""Picks the driver that `reader.url` asks for."""

from firmware_agent.clock import Clock
from firmware_agent.config import Reader
from firmware_agent.readers.driver import Driver
from firmware_agent.readers.llrp import LlrpDriver
from firmware_agent.readers.playback import Playback


def driver_for(settings: Reader, clock: Clock) -> Driver:
    if settings.recording:
        return Playback(settings.recording, clock)
    return LlrpDriver(settings)
