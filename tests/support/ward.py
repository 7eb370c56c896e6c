"""The station on a thread, and units that are only their messages."""

import json
from threading import Event, Thread

from broker import free_port
from helpers import wait_for
from household import ask

from firmware_agent.clock import Clock
from firmware_agent.config import Broker, Storage
from firmware_agent.config.station import StationSettings
from firmware_agent.station.main import run_station

APNEA = {"subject": "Ada", "kind": "apnea", "since_t": 960}


def state(name="Ada", state="breathing", alarms=(), **more):
    subject = {"subject": name, "state": state, "rate_bpm": 14.0 if state == "breathing" else None}
    return {"type": "state", "t": 1000, "subjects": [subject | more], "alarms": list(alarms)}


def record(number, of_type="alarm", **fields):
    stamp = {
        "boot": "b",
        "id": f"b-{number}",
        "time": "2026-01-05T03:00:00Z",
        "clock_synced": False,
    }
    return {"type": of_type, "t": number, "subject": "Ada", "age_s": 0} | stamp | fields


def send(broker, device, message, **options):
    broker.publish(f"breathwatch/{device}/{message['type']}", json.dumps(message), **options)


class Station:
    def __init__(self, broker, folder, speed=1, **settings):
        self._broker, self._folder, self._speed = Broker(url=broker.url), folder, speed
        self.port = free_port()
        self.home = f"http://127.0.0.1:{self.port}/"
        self._settings = StationSettings(
            page={"port": self.port} | settings.pop("page", {}), **settings
        )
        self._password = (
            self._settings.page.password and self._settings.page.password.get_secret_value()
        )

    def __enter__(self):
        self._stop = Event()
        parts = self._broker, Storage(directory=self._folder), self._settings
        self._thread = Thread(target=run_station, args=(*parts, self._stop, Clock(self._speed)))
        self._thread.start()
        wait_for(lambda: (board := self.ask("/state.json")[1]) and not board["broker_problem"])
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def ask(self, path, body=None):
        return ask(self.port, path, body, self._password)

    def units(self):
        return {unit["device"]: unit for unit in self.ask("/state.json")[1]["units"]}
