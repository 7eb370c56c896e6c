"""`breathwatch station`: one page for all the units on a broker."""

from pathlib import Path
from threading import Timer

from firmware_agent.cli.live import stop_on_signals
from firmware_agent.clock import Clock
from firmware_agent.config import Broker
from firmware_agent.config.file import load_station
from firmware_agent.config.station import StationSettings
from firmware_agent.station.main import run_station


def serve_station(
    broker: Broker, folder: Path, port: int | None, config: Path | None, seconds: float | None
) -> None:
    settings = load_station(config) if config else StationSettings()
    if port:
        settings = settings.model_copy(
            update={"page": settings.page.model_copy(update={"port": port})}
        )
    stop = stop_on_signals()
    if seconds:
        timer = Timer(seconds, stop.set)
        timer.daemon = True
        timer.start()
    storage = settings.storage.model_copy(update={"directory": folder})
    run_station(broker, storage, settings, stop, Clock())
