"""`breathwatch run`: builds the appliance from its settings."""

import logging
import signal
from pathlib import Path
from threading import Event

from firmware_agent.agent import run_agent
from firmware_agent.cli.show import display
from firmware_agent.clock import Clock
from firmware_agent.config_file import load_settings
from firmware_agent.errors import SettingsError
from firmware_agent.outputs.mqtt import MqttUplink
from firmware_agent.outputs.pins import GpiodPins
from firmware_agent.readers.connect import driver_for

log = logging.getLogger(__name__)


def run_unit(config: Path, as_json: bool) -> None:
    settings = load_settings(config)
    if settings.reader is None:
        raise SettingsError(
            f'{config}: reader: this table is missing; add [reader] with url = "llrp://HOST"'
            " and region"
        )
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    clock = Clock()
    driver = driver_for(settings.reader, clock)
    pins = GpiodPins(settings.gpio) if settings.gpio else None
    if pins is None:
        log.warning("There is no [gpio] table, so no pins are driven: alarms will make no sound.")
    sinks = [display(as_json)]
    if settings.uplink:
        uplink = MqttUplink(settings.uplink)
        run_agent(settings, driver, pins, [*sinks, uplink], clock, stop, uplink.told_moving)
    else:
        run_agent(settings, driver, pins, sinks, clock, stop)
