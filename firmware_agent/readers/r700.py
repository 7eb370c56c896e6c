"""An Impinj R700 through its REST interface, which sends events as lines of JSON."""

import contextlib
import json
import math
import queue
import time
from datetime import datetime
from http import HTTPStatus
from threading import Event, Thread
from typing import Any
from urllib.parse import urlsplit

import urllib3
from urllib3.exceptions import HTTPError

from firmware_agent.config import Reader
from firmware_agent.errors import ReaderError
from firmware_agent.readers.driver import POLL_S, check_region
from firmware_agent.readers.known_readers import ANSWER_S, KnownReaders
from firmware_agent.records import Read
from firmware_agent.text import printable

API = "/api/v1"
PRESETS = "/profiles/inventory/presets"
PRESET = f"{PRESETS}/breathwatch"
QUIET_S = 1.0  # with no tag in range the stream is silent, so the reader is asked how it is
MAX_LINE_BYTES = 1 << 16
MAX_WAITING = 20_000
# An event's own `timestamp` is only when it was queued.
REPORTED = ("epcHex", "antennaPort", "frequency", "peakRssiCdbm", "phaseAngle", "lastSeenTime")


def preset(settings: Reader, rf_mode: int) -> dict[str, Any]:
    inventory: dict[str, Any] = dict.fromkeys(REPORTED, "enabled")
    antenna = {
        "transmitPowerCdbm": 25 * math.floor(4 * settings.power_dbm),  # in steps of a quarter
        "rfMode": rf_mode,
        "inventorySession": 0,
        "inventorySearchMode": "dual-target",
        "estimatedTagPopulation": 8,
    }
    return {
        "eventConfig": {
            "tagInventory": inventory | {"tagReporting": {"reportingIntervalSeconds": 0}}
        },
        "antennaConfigs": [antenna | {"antennaPort": port} for port in settings.antennas],
    }


class R700Driver:
    def __init__(self, settings: Reader, known: KnownReaders) -> None:
        self.identity = "an R700"
        self._settings = settings
        self._known = known
        password = settings.password.get_secret_value() if settings.password else "impinj"
        login = f"{settings.username or 'root'}:{password}".encode().decode("latin-1")
        self._headers = urllib3.make_headers(basic_auth=login) | {"Connection": "close"}
        self._pool: urllib3.HTTPConnectionPool | None = None
        self._stream: _EventStream | None = None
        self._unplugged: set[int] = set()
        self._heard_s = 0.0

    @property
    def notice(self) -> str | None:
        ports = ", ".join(map(str, sorted(self._unplugged.intersection(self._settings.antennas))))
        return f"there is no antenna on port {ports}; check its cable" if ports else None

    def open(self) -> None:
        self._pool = self._connect()
        self._unplugged = set()
        self._ask("POST", "/profiles/stop", must=False)
        model = self._ask("GET", "/system", must=False).get("productModel", "R700")
        firmware = self._ask("GET", "/system/image", must=False).get("primaryFirmware", "unknown")
        self.identity = printable(f"Impinj {model}, firmware {firmware}")
        # The modes differ by model and region, so the reader's own default is taken.
        match self._ask("GET", f"{PRESETS}/default"):
            case {"antennaConfigs": [{"rfMode": int(rf_mode)}, *_]}:
                self._ask("PUT", PRESET, preset(self._settings, rf_mode))
            case _:
                raise ReaderError("it has no default preset; check reader.url, or update it")
        self._stream = _EventStream(self._pool)
        self._ask("POST", f"{PRESET}/start")
        self._heard_s = time.monotonic()

    def poll(self) -> list[Read] | None:
        assert self._stream is not None
        try:
            reads = [
                read for line in self._stream.lines() if (read := self._take(json.loads(line)))
            ]
        except (ValueError, LookupError, TypeError, AttributeError):
            raise ReaderError("it sent a damaged event; check reader.url") from None
        check_region([read.frequency_mhz for read in reads], self._settings.region)
        if not reads and time.monotonic() - self._heard_s < QUIET_S:
            return None
        if not reads and self._ask("GET", "/status").get("status") != "running":
            raise ReaderError("its inventory has ended")
        self._heard_s = time.monotonic()
        return reads

    def write_epc(self, old: str, new: str) -> None:
        raise ReaderError("tags are not written over REST; switch the reader to LLRP for that")

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream = None
            with contextlib.suppress(ReaderError):  # it goes on transmitting without a client
                self._ask("POST", "/profiles/stop")
        if self._pool is not None:
            self._pool.close()

    def _connect(self) -> urllib3.HTTPConnectionPool:
        url = urlsplit(self._settings.url)
        options: dict[str, Any] = {
            "headers": self._headers,
            "timeout": ANSWER_S,
            "retries": False,
            "maxsize": 2,
        }
        host = url.hostname or ""
        if url.scheme != "r700":
            return urllib3.HTTPConnectionPool(host, url.port or 80, **options)
        try:
            shown = self._known.fingerprint(host, url.port or 443, self._settings.fingerprint)
        except OSError as error:
            raise ReaderError(
                f"cannot reach {host} ({error.strerror or error}); check its cable and power, and"
                " try r700+http:// if its HTTPS is off"
            ) from None
        options |= {"cert_reqs": "CERT_NONE", "assert_fingerprint": shown}
        return urllib3.HTTPSConnectionPool(host, url.port or 443, **options)

    def _ask(
        self, method: str, path: str, body: object = None, must: bool = True
    ) -> dict[str, Any]:
        assert self._pool is not None
        try:
            answer = self._pool.request(method, API + path, json=body, preload_content=False)
            # A server may hang up without saying so, and the pool would then reuse a dead link.
            with contextlib.closing(answer.connection or answer):
                data = answer.read(MAX_LINE_BYTES)
        except (OSError, HTTPError):
            raise ReaderError(
                "it does not answer; check its cable, its power and reader.url"
            ) from None
        content: dict[str, Any] = {}
        with contextlib.suppress(ValueError, TypeError):
            content = dict(json.loads(data))
        if answer.status == HTTPStatus.UNAUTHORIZED:
            raise ReaderError("it refuses the login; set reader.username and reader.password")
        if must and answer.status >= HTTPStatus.BAD_REQUEST:
            reason = printable(str(content.get("message", answer.status)))
            raise ReaderError(
                f"it refuses {path} ({reason}); check reader.power_dbm and reader.antennas,"
                " or use llrp:// if it is set to LLRP"
            )
        return content

    def _take(self, event: dict[str, Any]) -> Read | None:
        if gone := event.get("antennaDisconnectedEvent"):
            self._unplugged = self._unplugged | {int(gone["antennaPort"])}
        if back := event.get("antennaConnectedEvent"):
            self._unplugged = self._unplugged - {int(back["antennaPort"])}
        if (tag := event.get("tagInventoryEvent")) is None:
            return None
        return Read(
            time_s=datetime.fromisoformat(tag.get("lastSeenTime", event["timestamp"])).timestamp(),
            epc=bytes.fromhex(tag["epcHex"]).hex().upper(),
            antenna=int(tag.get("antennaPort", 1)),
            channel=0,
            frequency_mhz=tag.get("frequency", math.nan) / 1000,
            phase_rad=math.radians(tag.get("phaseAngle", math.nan)),
            rssi_dbm=tag.get("peakRssiCdbm", math.nan) / 100,
        )


class _EventStream:
    """A thread of its own reads it, as an HTTP body cannot be read on after a timeout."""

    def __init__(self, pool: urllib3.HTTPConnectionPool) -> None:
        self._lines: queue.Queue[bytes] = queue.Queue(MAX_WAITING)
        self._response: urllib3.BaseHTTPResponse | None = None
        self._answered = Event()
        self._ended = Event()
        Thread(target=self._run, args=(pool,), name="r700", daemon=True).start()
        self._answered.wait(QUIET_S)

    def lines(self) -> list[bytes]:
        if self._ended.wait(POLL_S / 4) and self._lines.empty():
            raise ReaderError("it ended its stream of events; check its power")
        return [self._lines.get() for _ in range(self._lines.qsize())]

    def close(self) -> None:
        self._ended.set()
        with contextlib.suppress(OSError, ValueError, RuntimeError):
            if self._response:
                self._response.shutdown()

    def _run(self, pool: urllib3.HTTPConnectionPool) -> None:
        timeout = urllib3.Timeout(connect=ANSWER_S, read=None)
        with contextlib.suppress(OSError, HTTPError, ValueError, queue.Full):
            response = pool.request(
                "GET", f"{API}/data/stream", preload_content=False, timeout=timeout
            )
            self._response = response
            self._answered.set()
            rest = b""
            with contextlib.closing(response):
                while not self._ended.is_set() and (data := response.read1(MAX_LINE_BYTES)):
                    *lines, rest = (rest[-MAX_LINE_BYTES:] + data).split(b"\n")
                    for line in filter(bytes.strip, lines):
                        self._lines.put_nowait(line)
        self._ended.set()
