"""Starts the station's parts, and ends them all when one ends."""

import hashlib
import logging
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Event

from firmware_agent.clock import Clock
from firmware_agent.config import Broker, Storage
from firmware_agent.config.station import StationSettings
from firmware_agent.errors import StoreError
from firmware_agent.outputs.notify.carers import Carers
from firmware_agent.outputs.store.database import Database
from firmware_agent.outputs.uplink.names import hardware_id
from firmware_agent.station.app import make_app
from firmware_agent.station.station import NAME, Station
from firmware_agent.web import server
from firmware_agent.web.config import WebConfig

log = logging.getLogger(__name__)


def run_station(
    broker: Broker, storage: Storage, settings: StationSettings, stop: Event, clock: Clock
) -> None:
    folder = storage.directory
    page = settings.page
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        with closing(Database(folder)):
            pass
    except (OSError, sqlite3.Error) as error:
        raise StoreError(
            f"{folder}: nothing can be stored there ({error}); check --storage"
        ) from None
    ports = server.listening(WebConfig.of(page, "", folder, None, portal=False))
    place = f"{hardware_id()} {folder.resolve()}".encode(errors="replace")
    session = f"bws{hashlib.sha256(place).hexdigest()[:20]}"  # the same at each start

    def until_one_ends(part: Callable[[Event], None]) -> None:
        try:
            part(stop)
        finally:
            stop.set()

    with Carers(NAME, clock) as carers, ThreadPoolExecutor() as pool:
        carers.choose(settings.notify)
        station = Station(broker, storage, session, carers, clock)
        app = make_app(station, page, folder)
        log.warning("The station's page is at http://%s:%d/", page.host, page.port)
        parts = station.run, station.archive.run, lambda end: server.run(app, ports, end.wait)
        list(pool.map(until_one_ends, parts))
