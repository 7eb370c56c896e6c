"""Modules built on the Impinj E310 or E710, whose "UHFEx10" frames begin with their length."""

import math
from binascii import crc_hqx
from itertools import cycle, product

from firmware_agent.config import Reader
from firmware_agent.errors import ReaderError
from firmware_agent.readers.serial.dialect import (
    NO_ANTENNA,
    Ask,
    Event,
    Reply,
    RoundOver,
    Sighting,
    Trouble,
)
from firmware_agent.readers.serial.framing import Framing

UNKNOWN = 0x00
INVENTORY = 0x01
WRITE = 0x03
INFORMATION = 0x21
REGION = 0x22
POWER = 0x2F
WORK_MODE = 0x76
UNASKED = 0xEE  # a tag that it reports by itself, in real-time mode
ANSWERING = b"\0"
DONE = 0x01
TIMED_OUT = 0x02
MORE = 0x03
FULL = 0x04
ANTENNA_FAULT = 0xF8
NO_TAG = 0xFB
BROADCAST = 0xFF
FIRST_ANTENNA = 0x80
# Four slots suit a few tags.
WITH_PHASE = 0x10
Q = 2
# In the byte before each EPC.
HAS_PHASE = 0x40
EPC_LENGTH = 0x3F
SCAN_TENTHS = 3  # nothing can stop an inventory, so each is short
NOT_SAVED = 0x80  # with the power, to spare the module's flash
RSSI_OFFSET_DB = 135  # an assumption: the protocol gives no unit
# The band's code, and its first and last channel. Europe allows four, which band 9 has. Band 4 has
# the others between them too, so a module without band 9 stays on one.
REGIONS = {"fcc": [(2, 0, 49)], "etsi": [(9, 0, 3), (4, 3, 3)], "china": [(1, 2, 17)]}
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc(body: bytes) -> bytes:
    """CRC-16/MCRF4XX, low byte first. It is the CCITT one with every bit order reversed."""
    return crc_hqx(body.translate(_MIRRORED), 0xFFFF).to_bytes(2).translate(_MIRRORED)


def frame_of(opcode: int, data: bytes, address: int = BROADCAST) -> bytes:
    body = bytes([len(data) + 4, address, opcode]) + data
    return body + crc(body)


def intact(frame: bytes) -> bool:
    return crc(frame[:-2]) == frame[-2:]


def _length(header: bytes) -> int:
    known = header[2] in (UNKNOWN, INVENTORY, WRITE, INFORMATION, REGION, POWER, WORK_MODE, UNASKED)
    return header[0] + 1 if known else 0


def _sightings(data: bytes) -> list[Event]:
    """The antenna as a bit, a count, and the tags."""
    found: list[Event] = []
    antenna = max(data[0].bit_length(), 1)
    rest = data[2:]
    for _ in range(data[1]):
        if not rest:
            return []
        end = 1 + (rest[0] & EPC_LENGTH)
        size = end + 1 + (7 if rest[0] & HAS_PHASE else 0)
        if len(rest) < size or end == 1:
            return []
        more = rest[end + 1 : size]  # the phase at the reply's start and end, and kilohertz
        found.append(
            Sighting(
                epc=rest[1:end].hex().upper(),
                rssi_dbm=min(rest[end] - RSSI_OFFSET_DB, 0),
                antenna=antenna,
                frequency_mhz=int.from_bytes(more[4:]) / 1000 if more else math.nan,
                phase_counts=int.from_bytes(more[:2]) if more else math.nan,
            )
        )
        rest = rest[size:]
    return found


class Ex10:
    framing = Framing(bytes(range(4, 256)), 3, _length, intact)
    bauds: tuple[int, ...] = (115_200, 57_600)
    hello = (INFORMATION, b"")
    stop = b""  # an inventory ends by itself
    # The maker's demo gives 0.087.
    phase_deg_per_count = 360 / 4096
    phase_modulus = 4096

    def __init__(self, settings: Reader) -> None:
        self._settings = settings
        # A tag that has answered for target A answers next for target B.
        self._rounds = cycle(product((0, 1), settings.antennas))

    def command(self, opcode: int, data: bytes) -> bytes:
        return frame_of(opcode, data)

    def decode(self, frame: bytes) -> list[Event]:
        if len(frame) < 6:
            return []
        opcode = frame[2]
        status = frame[3]
        data = frame[4:-2]
        if opcode == UNKNOWN:
            return [Trouble(f"it does not know a command (status {status:02X}); is it an Ex10?")]
        if opcode == UNASKED:
            return []
        if opcode != INVENTORY:
            return [Reply(opcode, status == 0, data)]
        if status not in (DONE, TIMED_OUT, MORE, FULL, NO_TAG):
            refusal = Trouble(f"it refuses to read (status {status:02X}); check reader.antennas")
            return [NO_ANTENNA if status == ANTENNA_FAULT else refusal]
        sightings = _sightings(data) if len(data) > 2 else []
        return sightings if status == MORE else [*sightings, RoundOver()]

    def speed_up(self, ask: Ask) -> int | None:
        return None

    def identity(self, hello: bytes) -> str:
        return f"Ex10 module of type {hello[2:3].hex()}, firmware {'.'.join(map(str, hello[:2]))}"

    def set_up(self, ask: Ask, power_dbm: float) -> float:
        try:
            ask(POWER, bytes([NOT_SAVED]))
        except ReaderError:
            # Another program has left it in real-time mode, where it takes no such command. The
            # mode is kept in flash, so it is set only then.
            ask(WORK_MODE, ANSWERING)
        self._choose_band(ask)
        self._set_power(ask, power_dbm)
        return power_dbm

    def _choose_band(self, ask: Ask) -> None:
        region = self._settings.region or ""
        for band, first, last in REGIONS.get(region, ()):
            if ask(REGION, bytes([(band & 0x0C) << 4 | last, (band & 0x03) << 6 | first])).ok:
                return
        raise ReaderError(f'it is not made for region "{region}"; correct reader.region')

    def _set_power(self, ask: Ask, power_dbm: float) -> None:
        if not ask(POWER, bytes([int(power_dbm) | NOT_SAVED])).ok:
            raise ReaderError(
                f"it refuses {power_dbm:g} dBm; set reader.power_dbm within its range"
            )

    def start(self) -> bytes:
        target, port = next(self._rounds)
        every_tag = bytes([0, 1, 0, 0, 0, 0, 0])  # session S0, an empty mask, and no TID
        where = bytes([target, FIRST_ANTENNA + port - 1, SCAN_TENTHS])
        return frame_of(INVENTORY, bytes([WITH_PHASE | Q]) + every_tag + where)

    def keep_going(self, event: Event) -> bytes:
        return self.start() if isinstance(event, RoundOver) else b""

    def write_epc(self, ask: Ask, old: bytes, new: bytes) -> None:
        ask(WRITE, bytes([len(new) // 2, len(old) // 2]) + old + bytes([1, 2]) + new + bytes(4))
