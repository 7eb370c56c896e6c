"""A whole unit with its page, on a quick clock, beside sleepers who do as they are told."""

import base64
import json
import math
from contextlib import closing, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from threading import Event, Thread

import numpy as np
from broker import free_port
from browsing import fill, press, shows
from helpers import Collected, wait_for
from recording_pins import RecordingPins

from firmware_agent.clock import Clock
from firmware_agent.errors import ReaderError
from firmware_agent.records import Read
from firmware_agent.service.main import run_unit
from firmware_agent.simulation.scene import epc_of

PASSWORD = "nächtlich"
OWN = {"X-Breathwatch": "1", "Content-Type": "application/json"}
READER = "llrp://127.0.0.1:1"
READS_PER_S = 25


@dataclass
class Body:
    """Person n wears tags 2n and 2n + 1."""

    rate_bpm: float
    breathes: bool = True
    in_range: bool = True
    rssi_dbm: float = -48


class Room:
    """A driver. At any other address than `READER` there is none."""

    identity, notice = "a room", None

    def __init__(self, household, url):
        self._household, self._url = household, url
        self._rng, self._read = np.random.default_rng(0), None

    def open(self):
        if self._url != READER or not self._household.plugged_in:
            raise ReaderError("nothing answers there; check its cable")

    def poll(self):
        self.open()
        clock = self._household.clock
        clock.wait(Event(), 0.2)
        first, self._read = self._read, int(clock.now() * READS_PER_S)
        return [
            Read(t, epc_of(2 * n + site), 1, 1, 865.7, self._phase(body, site, t), body.rssi_dbm)
            for t in np.arange(first or self._read, self._read) / READS_PER_S
            for n, body in enumerate(self._household.bodies)
            for site in range(2 * body.in_range)
        ]

    def _phase(self, body, site, t):
        breath = (1 - math.cos(2 * math.pi * body.rate_bpm * t / 60)) / 2
        return 1 + (0.2, 0.35)[site] * breath * body.breathes + self._rng.normal(0, 0.02)

    def close(self):
        self._read = None


def person(number, name, more=""):
    chest, abdomen = epc_of(2 * number), epc_of(2 * number + 1)
    tags = f'{{ epc = "{chest}", site = "chest" }}, {{ epc = "{abdomen}", site = "abdomen" }}'
    return f"[[subjects]]\nname = {json.dumps(name)}\ntags = [{tags}]\n{more}\n"


class Household:
    """Without names, the unit is blank."""

    def __init__(self, folder, *names, bodies=None, more="", page="", speed=4):
        self.folder, self.port, self._speed = folder, free_port(), speed
        self.config, self.home = folder / "unit.toml", f"http://127.0.0.1:{self.port}/"
        self.bodies = [Body(13 + 4 * n) for n in range(bodies or len(names))]
        self.plugged_in, self.password = True, PASSWORD
        text = f'{more}\n[gpio]\nchip = "fake"\nbuzzer = 17\n[storage]\ndirectory = "store"\n'
        text += f"[page]\nport = {self.port}\n{page}\n"
        if names:
            text += f'password = "{PASSWORD}"\n[reader]\nurl = "{READER}"\nregion = "etsi"\n'
        self.config.write_text(text + "".join(person(n, name) for n, name in enumerate(names)))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self, button_held=False, awaited=True):
        self.clock, self.records, self._stop = Clock(self._speed), Collected(), Event()
        self.pins = RecordingPins(self.clock.now)
        self.pins.pressed = button_held
        parts = self.clock, lambda _: self.pins, lambda reader, *_: Room(self, reader.url)
        arguments = self.config, True, lambda: [self.records], self._stop, *parts
        self._thread = Thread(target=run_unit, args=arguments)
        self._thread.start()
        wait_for(lambda: not awaited or self.ask("/door.json")[0] == 200)
        self.pins.pressed = False

    def stop(self):
        self._stop.set()
        self._thread.join()

    def ask(self, path, body=None, password="", **headers):
        return ask(self.port, path, body, self.password if password == "" else password, **headers)

    def change(self, **changes):
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        return self.ask("/settings", {"changes": changes})

    def states(self):
        status, state = self.ask("/state.json")
        return [each["state"] for each in state["unit"]["people"]] if status == 200 else []

    def until_all_breathe(self):
        wait_for(lambda: set(self.states()) == {"breathing"}, 60)

    def open(self, tab):
        """Log in, and let the page sound."""
        tab.goto(self.home)
        fill(tab, password=self.password)
        press(tab, "Log in")
        tab.click("#listen")
        shows(tab, "will sound")
        return tab


def ask(port, path, body=None, password=None, **headers):
    """The status and the answer. The status is 0 while the page is down."""
    if password:
        headers["Authorization"] = "Basic " + base64.b64encode(f":{password}".encode()).decode()
    data = body if isinstance(body, bytes | None) else json.dumps(body)
    with (
        suppress(OSError, HTTPException),
        closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection,
    ):
        connection.request("GET" if body is None else "POST", path, data, OWN | headers)
        answer = connection.getresponse()
        is_json = "json" in answer.getheader("Content-Type")
        return answer.status, json.load(answer) if is_json else answer.read()
    return 0, None
