"""An Impinj R700's REST interface on loopback, as far as the driver uses one."""

import base64
import contextlib
import json
import math
import socket
import ssl
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any

from firmware_agent.clock import Clock
from firmware_agent.records import Read
from firmware_agent.simulation.devices.served import Served
from firmware_agent.simulation.devices.server import TICK_S

LOGIN = "Basic " + base64.b64encode(b"root:impinj").decode()
POWER_CDBM = range(1000, 3301, 25)
RF_MODE = 1210
QUEUE_S = 0.06  # events are stamped in batches


@dataclass
class R700:
    transmitting: bool = False
    power_dbm: float | None = None
    tells_read_times: bool = False


class R700Server(Served):
    """It can be plugged and unplugged as the other simulated readers can."""

    def __init__(
        self, reads: Iterable[Read], clock: Clock, where: int, tls: ssl.SSLContext | None = None
    ) -> None:
        self.where = where
        self.device = R700()
        self.streams: list[socket.socket] = []
        self.unplugged_ports: list[int] = []  # that it has yet to tell of
        self._reads = iter(reads)
        self._clock = clock
        self._tls = tls
        self._http: _Http | None = None
        super().__init__()

    def plug(self) -> None:
        with self._lock:
            self._http = http = _Http(("127.0.0.1", self.where), _Handler)
            http.reader = self
            http.timeout = 0
            self.where = http.server_port
            if self._tls:
                http.socket = self._tls.wrap_socket(http.socket, server_side=True)

    def unplug(self) -> None:
        with self._lock:
            if self._http:
                self._http.server_close()
            while self.streams:
                self.streams.pop().close()
            self._http = None
            self.device = R700()

    def _run(self) -> None:
        ahead = next(self._reads, None)
        while not self._stop.wait(TICK_S):
            lines = b""
            while ahead is not None and ahead.time_s <= self._clock.now():
                lines += _event(ahead, self.device.tells_read_times)
                ahead = next(self._reads, None)
            while self.unplugged_ports and self.streams:
                lines += _line(
                    "antennaDisconnected", {"antennaPort": self.unplugged_ports.pop()}, 0
                )
            with self._lock:
                if self._http:
                    self._http.handle_request()
                for stream in list(self.streams) if lines and self.device.transmitting else ():
                    try:
                        stream.sendall(b"%x\r\n%s\r\n" % (len(lines), lines))
                    except OSError:
                        self.streams.remove(stream)
                        stream.close()


def _event(read: Read, with_time: bool) -> bytes:
    tag = {
        "epcHex": read.epc,
        "antennaPort": read.antenna,
        "frequency": round(1000 * read.frequency_mhz),
        "peakRssiCdbm": round(100 * read.rssi_dbm),
    }
    if not math.isnan(read.phase_rad):
        tag["phaseAngle"] = round(math.degrees(read.phase_rad), 2)
    if with_time:
        tag["lastSeenTime"] = _stamp(read.time_s)
    return _line("tagInventory", tag, QUEUE_S * math.ceil(read.time_s / QUEUE_S))


def _line(kind: str, fields: dict[str, Any], queued_s: float) -> bytes:
    event = {"timestamp": _stamp(queued_s), "eventType": kind, f"{kind}Event": fields}
    return json.dumps(event).encode() + b"\r\n"


def _stamp(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f000Z")


class _Http(HTTPServer):
    reader: R700Server

    def shutdown_request(self, request: Any) -> None:
        if request not in self.reader.streams:
            super().shutdown_request(request)


class _Handler(BaseHTTPRequestHandler):
    server: _Http
    protocol_version = "HTTP/1.1"
    timeout = 1
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with contextlib.suppress(OSError):
            self.handle_one_request()

    def _obey(self) -> None:
        device = self.server.reader.device
        action = self.path.rpartition("/")[2]
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Authorization") != LOGIN:
            return self._answer(HTTPStatus.UNAUTHORIZED)
        if action == "stream":
            self.wfile.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
            return self.server.reader.streams.append(self.connection)
        if action == "default":
            return self._answer(HTTPStatus.OK, antennaConfigs=[{"rfMode": RF_MODE}])
        if self.command == "PUT":
            preset = json.loads(body)
            antenna = preset["antennaConfigs"][0]
            if antenna["transmitPowerCdbm"] not in POWER_CDBM or antenna.get("rfMode") != RF_MODE:
                return self._answer(HTTPStatus.BAD_REQUEST, message="antennaConfigs is invalid")
            device.power_dbm = antenna["transmitPowerCdbm"] / 100
            device.tells_read_times = "lastSeenTime" in preset["eventConfig"]["tagInventory"]
        elif action in ("start", "stop"):
            device.transmitting = action == "start"
        return self._answer(HTTPStatus.OK, status="running" if device.transmitting else "idle")

    do_GET = do_PUT = do_POST = _obey  # noqa: N815

    def _answer(self, code: HTTPStatus, **content: object) -> None:
        self.send_response(code)
        self.send_header("Content-Length", str(len(body := json.dumps(content).encode())))
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass
