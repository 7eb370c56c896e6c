"""An Impinj-like LLRP reader, as far as the driver uses one."""

import math
import struct
from collections.abc import Sequence

from firmware_agent.records import Read
from firmware_agent.simulation.devices.base import Device

IMPINJ = 25882
GET_CAPABILITIES = 1
GET_CONFIG = 2
SET_CONFIG = 3
CLOSE = 14
ERROR = 100
UNSUPPORTED = 109
ADD_ROSPEC = 20
DELETE_ROSPEC = 21
ENABLE_ROSPEC = 24
ADD_ACCESSSPEC = 40
REPORT = 61
KEEPALIVE = 62
EVENT = 63
ENABLE_EVENTS = 64
KEEPALIVE_ACK = 72
CUSTOM = 1023
RESPONSE_OFFSET = 10
POWERS_DBM = range(10, 31)


def _parameter(kind: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return struct.pack(">HH", kind, len(body) + 4) + body


def _message(kind: int, body: bytes = b"", number: int = 0) -> bytes:
    return struct.pack(">HII", 1 << 10 | kind, len(body) + 10, number) + body


_SUCCESS = _parameter(287, bytes(4))


class LlrpReader(Device):
    def __init__(self, renamed: dict[str, str], frequencies_mhz: Sequence[float]) -> None:
        super().__init__(renamed)
        self._table_khz = [round(1000 * mhz) for mhz in frequencies_mhz]
        self._buffer = b""
        self._second = 0
        self.impinj = True
        self.heard: list[int] = []  # the kinds of message
        self._wants_events = self._inventory_ended = False

    def end_inventory(self) -> bytes:
        """As after a fault of its own. Keep-alives go on, and only who asked is told."""
        self._inventory_ended = True
        ended = _parameter(249, struct.pack(">BII", 1, 1, 0))
        return (
            _message(EVENT, _parameter(246, _parameter(128, bytes(8)), ended)) * self._wants_events
        )

    def greeting(self) -> bytes:
        accepted = _parameter(246, _parameter(128, bytes(8)), _parameter(256, bytes(2)))
        return _message(EVENT, accepted)

    def receive(self, data: bytes) -> bytes:
        self._buffer += data
        answers = b""
        while len(self._buffer) >= max(length := int.from_bytes(self._buffer[2:6]), 10):
            kind, _, number = struct.unpack_from(">HII", self._buffer)
            answers += self._obey(kind & 0x3FF, self._buffer[10:length], number)
            self._buffer = self._buffer[max(length, 10) :]
        return answers

    def _obey(self, kind: int, body: bytes, number: int) -> bytes:
        self.heard.append(kind)
        if kind == SET_CONFIG:
            self._wants_events = _parameter(245, b"\0\x02\x80") in body
        if kind in (ENABLE_EVENTS, KEEPALIVE_ACK):
            return b""
        if kind == CUSTOM and not self.impinj:
            return _message(ERROR, _parameter(287, struct.pack(">HH", UNSUPPORTED, 0)), number)
        if kind == CUSTOM:
            return _message(CUSTOM, struct.pack(">IB", IMPINJ, 22) + _SUCCESS, number)
        if kind in (ENABLE_ROSPEC, DELETE_ROSPEC):
            self.transmitting = kind == ENABLE_ROSPEC
        elif kind == ADD_ROSPEC:
            transmitter = body.find(struct.pack(">HH", 224, 10))
            self.power_dbm = POWERS_DBM[0] - 1 + int.from_bytes(body[transmitter + 8 :][:2])
        elif kind == ADD_ACCESSSPEC:
            # The old EPC follows a mask of ones and a bit count; the new one ends the write.
            old = body.partition(b"\xff" * 12)[2][2:14]
            self.rename(old, body.partition(struct.pack(">HH", 342, 27))[2][11:23])
        extra = self._capabilities() if kind == GET_CAPABILITIES else b""
        if kind == GET_CONFIG:  # only its first port has an antenna
            extra = b"".join(
                _parameter(221, struct.pack(">BHh", 128 * (p == 1), p, 0)) for p in (1, 2)
            )
        return _message(4 if kind == CLOSE else kind + RESPONSE_OFFSET, _SUCCESS + extra, number)

    def _capabilities(self) -> bytes:
        firmware = b"simulated"
        general = struct.pack(">HHIIH", 4, 0x4000, IMPINJ, 0, len(firmware)) + firmware
        powers = (struct.pack(">HH", i, 100 * dbm) for i, dbm in enumerate(POWERS_DBM, 1))
        count = len(self._table_khz)
        hops = _parameter(147, struct.pack(f">BxH{count}I", 1, count, *self._table_khz))
        mode = struct.pack(">I4B5I", 2, 0x80, 2, 0, 3, 274_000, 2000, 20_000, 20_000, 0)
        band = _parameter(
            144,
            *(_parameter(145, power) for power in powers),
            _parameter(146, b"\x80", hops),
            _parameter(328, _parameter(329, mode)),
        )
        return _parameter(137, general) + _parameter(143, bytes(4), band)

    def report(self, reads: list[Read], now_s: float) -> bytes:
        due = int(now_s) > self._second
        self._second = int(now_s)
        reads = [] if self._inventory_ended else reads
        return b"".join(_message(REPORT, self._tag(r)) for r in reads) + (
            _message(KEEPALIVE) if due else b""
        )

    def _tag(self, read: Read) -> bytes:
        channel = self._table_khz.index(round(1000 * read.frequency_mhz)) + 1
        parts = [
            b"\x8d" + self.current_epc(read),
            struct.pack(">BHBHBQ", 0x81, read.antenna, 0x87, channel, 0x82, int(read.time_s * 1e6)),
            _parameter(CUSTOM, struct.pack(">IIh", IMPINJ, 57, round(100 * read.rssi_dbm))),
        ]
        if not math.isnan(read.phase_rad):
            counts = round(read.phase_rad / math.tau * 4096) % 4096
            parts.append(_parameter(CUSTOM, struct.pack(">IIH", IMPINJ, 56, counts)))
        return _parameter(240, *parts)
