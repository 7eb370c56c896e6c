"""An LLRP reader on Ethernet.

sllurp speaks the protocol. The socket and its deadlines are ours, because sllurp's own thread
neither notices a silent peer nor survives a damaged message.
"""

import contextlib
import logging
import math
import os
import select
import socket
import time
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import urlsplit

from sllurp.llrp import C1G2TargetTag, C1G2Write, LLRPMessage, LLRPReaderState

from firmware_agent.config import Reader
from firmware_agent.errors import ReaderError
from firmware_agent.readers.driver import POLL_S, power_notice
from firmware_agent.readers.llrp_setup import ZEBRA, ZEBRA_PHASE, Session
from firmware_agent.readers.recordings.units import IMPINJ_RAD_PER_COUNT
from firmware_agent.records import Read
from firmware_agent.text import printable

log = logging.getLogger(__name__)

DEFAULT_PORT = 5084
MAKERS = {25882: "Impinj", ZEBRA: "Zebra"}  # by their enterprise numbers
CONNECT_S = 3.0
START_S = 4.0
STOP_S = 1.0
HEADER_BYTES = 10
MAX_MESSAGE_BYTES = 1 << 20
GATHERED_BYTES = 1024  # 15 reports or so; waking for each costs more than decoding it
UNREACHED = "check its cable, its power and reader.url"
PORT_CLOSED = (
    "turn LLRP on in the reader's own web page, or check reader.url. An Impinj R700 starts"
    " without LLRP, and works as r700://HOST"
)
_TIME_KEYS = tuple(f"{a}SeenTimestamp{b}" for a in ("First", "Last") for b in ("UTC", "Uptime"))


class _NotImpinjError(ReaderError):
    pass


class LlrpDriver:
    def __init__(self, settings: Reader, epc_prefix: str = "") -> None:
        self._epc_prefix = epc_prefix
        self._settings = settings
        url = urlsplit(settings.url)
        self._address = (url.hostname or "", url.port or DEFAULT_PORT)
        self._socket: socket.socket | None = None
        self._buffer = bytearray()
        self._impinj = True  # until it refuses; being asked again can lock us out of some readers
        self._bare_ports: set[int] = set()
        self._short_power: str | None = None
        self.identity = "an LLRP reader"
        self.notice: str | None = None
        # Its messages repeat on every retry; ours name the cause once.
        logging.getLogger("sllurp").setLevel(logging.CRITICAL + 1)

    def open(self) -> None:
        try:
            self._start(self._impinj)
        except _NotImpinjError:
            self._impinj = False
            self.close()
            time.sleep(POLL_S)  # a reader takes one client, and needs a moment to lose the last
            self._start(impinj=False)

    def poll(self) -> list[Read] | None:
        messages = list(self._receive())
        if not messages:
            return None
        reports = (m.get("RO_ACCESS_REPORT", {}).get("TagReportData", []) for m in messages)
        return [self._read(report) for batch in reports for report in batch]

    def write_epc(self, old: str, new: str) -> None:
        target = C1G2TargetTag(MB=1, Pointer=32, TagMask="F" * len(old), TagData=old)
        data = bytes.fromhex(new)
        write = C1G2Write(1, MB=1, WordPtr=2, WriteDataWordCount=len(data) // 2, WriteData=data)
        # An earlier attempt may still be waiting for its tag.
        self._session.send_DELETE_ACCESSSPEC(0)
        self._await(lambda message: "DELETE_ACCESSSPEC_RESPONSE" in message, START_S, obey=False)
        self._session.startAccess(write, target, stopAfterCount=1)
        self._await(lambda message: "ENABLE_ACCESSSPEC_RESPONSE" in message, START_S)

    def close(self) -> None:
        if self._socket is None:
            return
        # A reader goes on transmitting after its client has left, until its ROSpec is deleted.
        with contextlib.suppress(ReaderError, OSError):
            if self._session.rospec is not None:
                self._session.send_DELETE_ACCESSSPEC(0)
                self._session.sendMessage({"DELETE_ROSPEC": {"ROSpecID": 0}})
                self._await(lambda message: "DELETE_ROSPEC_RESPONSE" in message, STOP_S, obey=False)
            # A reader that is not told keeps the place for us, and turns the next client away.
            self._session.sendMessage({"CLOSE_CONNECTION": {}})
            self._await(lambda message: "CLOSE_CONNECTION_RESPONSE" in message, STOP_S, obey=False)
        self._socket.close()
        self._socket = None

    def _start(self, impinj: bool) -> None:
        try:
            self._socket = socket.create_connection(self._address, CONNECT_S)
        except OSError as error:
            host, port = self._address
            advice = PORT_CLOSED if isinstance(error, ConnectionRefusedError) else UNREACHED
            reason = error.strerror or error
            raise ReaderError(f"cannot reach {host} port {port} ({reason}); {advice}") from None
        self._socket.settimeout(POLL_S)
        self._buffer.clear()
        self._session = session = Session(
            self._settings, self._socket.sendall, impinj, self._epc_prefix
        )
        self._await(lambda _: session.state == LLRPReaderState.STATE_INVENTORYING, START_S)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, GATHERED_BYTES)
        device = session.capabilities["GeneralDeviceCapabilities"]
        maker = MAKERS.get(number := device["DeviceManufacturerName"], f"maker {number}")
        firmware = bytes(device["ReaderFirmwareVersion"]).decode(errors="replace")
        self.identity = printable(f"{maker}, model {device['ModelName']}, firmware {firmware}")
        self._short_power = power_notice(self._settings.power_dbm, session.power_dbm)
        self.notice = self.notice if self._bare_ports else self._short_power
        log.info("reader: reading on %d channels", len(session.frequencies_mhz))

    def _await(
        self, done: Callable[[dict[str, Any]], bool], seconds: float, obey: bool = True
    ) -> None:
        deadline_s = time.monotonic() + seconds
        while time.monotonic() < deadline_s:
            if any(map(done, self._receive(obey))):
                return
        raise ReaderError("it does not answer; check that LLRP is turned on, or restart it")

    def _receive(self, obey: bool = True) -> Iterator[dict[str, Any]]:
        """The messages that have come. With `obey`, sllurp acts on each first."""
        assert self._socket is not None
        select.select([self._socket], [], [], POLL_S)
        with contextlib.suppress(BlockingIOError):
            # Unlike `recv`, this takes what has come even if it is less than `GATHERED_BYTES`.
            if not (data := os.read(self._socket.fileno(), 1 << 16)):
                raise ReaderError("it closed the connection; check its power")
            self._buffer += data
        while frame := self._next_frame():
            try:
                message = LLRPMessage(msgbytes=frame)
                if obey:
                    self._check(message)
                    self._session.handleMessage(message)
            except (ReaderError, OSError):
                raise
            except Exception as error:  # sllurp lets struct, key and value errors through
                raise ReaderError(f"it sent a damaged message ({type(error).__name__})") from None
            yield message.msgdict

    def _next_frame(self) -> bytes:
        if len(self._buffer) < HEADER_BYTES:
            return b""
        length = int.from_bytes(self._buffer[2:6])
        if not HEADER_BYTES <= length <= MAX_MESSAGE_BYTES:
            raise ReaderError("what it sends is not LLRP; check the port in reader.url")
        if len(self._buffer) < length:
            return b""
        frame = bytes(self._buffer[:length])
        del self._buffer[:length]
        return frame

    def _check(self, message: LLRPMessage) -> None:
        """Turn a refusal into an error. sllurp would log some of them and wait for ever."""
        name = message.getName()
        body = message.msgdict[name]
        attempt = body.get("ReaderEventNotificationData", {}).get("ConnectionAttemptEvent", {})
        if self._session.state == LLRPReaderState.STATE_DISCONNECTED and not message.isSuccess():
            raise ReaderError(f"it is busy ({attempt.get('Status')}); close its other client")
        self._note_events(body.get("ReaderEventNotificationData", {}))
        ports = body.get("AntennaProperties", [])
        for port in [ports] if isinstance(ports, dict) else ports:
            self._note_antenna(port["AntennaID"], bool(port["AntennaConnected"]))
        status = body.get("LLRPStatus", {"StatusCode": "Success"})
        if status["StatusCode"] == "Success":
            return
        if self._session.state == LLRPReaderState.STATE_SENT_ENABLE_IMPINJ_EXTENSIONS:
            raise _NotImpinjError
        raise ReaderError(f"it refused its set-up ({name}: {status['StatusCode']}); restart it")

    def _note_events(self, events: dict[str, Any]) -> None:
        """Its keep-alives go on after an inventory has ended, so only these tell."""
        if antenna := events.get("AntennaEvent"):
            self._note_antenna(antenna["AntennaID"], antenna["EventType"] == "Connected")
        if self._session.state != LLRPReaderState.STATE_INVENTORYING:
            return
        if fault := events.get("ReaderExceptionEvent"):
            text = bytes(fault.get("Message", b"")).decode(errors="replace")[:200]
            raise ReaderError(f"it reports a fault ({printable(text)})")
        if not events.get("ROSpecEvent", {}).get("EventType", "Start").startswith("Start"):
            raise ReaderError("its inventory has ended")

    def _note_antenna(self, port: int, connected: bool) -> None:
        """Not fatal: a reader can fail to sense an antenna that works."""
        if port in self._settings.antennas:
            (self._bare_ports.discard if connected else self._bare_ports.add)(port)
        ports = ", ".join(map(str, sorted(self._bare_ports)))
        notice = (
            f"port {ports} has no antenna; check its cable and reader.antennas" if ports else None
        )
        if notice and notice != self.notice:
            log.warning("reader: %s", notice)
        self.notice = notice or self._short_power

    def _read(self, report: dict[str, Any]) -> Read:
        table_mhz = self._session.frequencies_mhz
        channel = report.get("ChannelIndex", 0)
        # The phase of several reads merged into one report means nothing.
        single = report.get("TagSeenCount", 1) <= 1
        return Read(
            time_s=next((report[key] / 1e6 for key in _TIME_KEYS if key in report), math.nan),
            epc=report.get("EPC", b"").decode().upper(),
            antenna=report.get("AntennaID", 1),
            channel=channel,
            frequency_mhz=table_mhz[channel - 1] if 1 <= channel <= len(table_mhz) else math.nan,
            phase_rad=_phase_rad(report) if single else math.nan,
            rssi_dbm=report.get("ImpinjPeakRSSI", 100 * report.get("PeakRSSI", math.nan)) / 100,
        )


def _phase_rad(report: dict[str, Any]) -> float:
    # sllurp does not know Zebra's parameter, and hands it over undecoded.
    for unknown in report.get("SllurpDecodeError", []):
        if (unknown.get("VendorID"), unknown.get("Subtype")) == (ZEBRA, ZEBRA_PHASE):
            return int.from_bytes(unknown["Data"][:2]) * math.tau / 65536
    return float(report.get("ImpinjRFPhaseAngle", math.nan) * IMPINJ_RAD_PER_COUNT)
