"""Modules built on the Impinj R2000, with frames that start A0 (Rodinbell, Invelion)."""

import math
from itertools import cycle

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
    epc_bytes,
)
from firmware_agent.readers.serial.framing import Framing

POWER = 0x66
FIRMWARE = 0x72
ANTENNA = 0x74
REGION = 0x78
MATCH = 0x85
WRITE = 0x94
PLAIN_INVENTORY = 0x89
INVENTORY = 0x8B
SUCCESS = 0x10
ANTENNA_MISSING = 0x22
NO_TAG = 0x36
BAD_PARAMETER = 0x41
BROADCAST = 0xFF
MAX_LENGTH = 80  # a tag with the longest EPC and a phase takes 71
SUMMARY_BYTES = 7
ROUNDS = 10  # to a command: the reads pause between commands, and nothing can stop one
RSSI_OFFSET_DB = 129
# The region's code and its first and last channel, kept clear of the band's edges.
REGIONS = {"fcc": (1, 9, 58), "etsi": (2, 2, 5), "china": (3, 45, 51)}


def frame_of(opcode: int, data: bytes, address: int = BROADCAST) -> bytes:
    body = bytes([0xA0, len(data) + 3, address, opcode]) + data
    return body + bytes([-sum(body) % 256])


def channel_mhz(index: int) -> float:
    return 865 + index / 2 if index < 7 else 902 + (index - 7) / 2


def _sighting(data: bytes) -> Sighting | None:
    end = 3 + epc_bytes(data[1:3])
    rest = data[end:]
    if end == 3 or len(rest) not in (1, 3):
        return None
    return Sighting(
        epc=data[3:end].hex().upper(),
        rssi_dbm=(rest[0] & 0x7F) - RSSI_OFFSET_DB,
        antenna=(data[0] & 3) + 1 + 4 * (rest[0] >> 7),
        frequency_mhz=channel_mhz(data[0] >> 2),
        phase_counts=int.from_bytes(rest[1:]) if rest[1:] else math.nan,
    )


class R2000:
    framing = Framing(
        b"\xa0",
        2,
        lambda head: head[1] + 2 if 3 <= head[1] <= MAX_LENGTH else 0,
        lambda frame: sum(frame) % 256 == 0,
    )
    bauds: tuple[int, ...] = (115_200, 38_400)
    hello = (FIRMWARE, b"")
    stop = b""  # an inventory ends by itself
    # The vendor gives no unit. This guess is the one that Impinj uses in its own readers.
    phase_deg_per_count = 360 / 4096
    phase_modulus = 4096

    def __init__(self, settings: Reader) -> None:
        self._settings = settings
        self._ports = cycle(settings.antennas)
        self._asks_for_phase = True

    def command(self, opcode: int, data: bytes) -> bytes:
        return frame_of(opcode, data)

    def decode(self, frame: bytes) -> list[Event]:
        return [event] if (event := self._event(frame)) else []

    def _event(self, frame: bytes) -> Event | None:
        opcode = frame[3]
        data = frame[4:-1]
        if opcode not in (INVENTORY, PLAIN_INVENTORY):
            return Reply(opcode, len(data) != 1 or data[0] == SUCCESS, data)
        if len(data) == 1:
            if data[0] == BAD_PARAMETER and opcode == INVENTORY:
                return Reply(opcode, ok=False)
            if data[0] in (SUCCESS, NO_TAG):
                return RoundOver()
            fault = Trouble(f"it reports fault {data[0]:02X}")
            return NO_ANTENNA if data[0] == ANTENNA_MISSING else fault
        if len(data) == SUMMARY_BYTES:
            return RoundOver()
        return _sighting(data) if data else None

    def speed_up(self, ask: Ask) -> int | None:
        return None

    def identity(self, hello: bytes) -> str:
        return f"R2000 module, firmware {'.'.join(map(str, hello[:2]))}"

    def set_up(self, ask: Ask, power_dbm: float) -> float:
        region = self._settings.region or ""
        if region not in REGIONS or not ask(REGION, bytes(REGIONS[region])).ok:
            raise ReaderError(f'it is not made for region "{region}"; correct reader.region')
        if not ask(POWER, bytes([int(power_dbm)])).ok:
            raise ReaderError(
                f"it refuses {power_dbm:g} dBm; set reader.power_dbm within its range"
            )
        if not all(ask(ANTENNA, bytes([port - 1])).ok for port in self._settings.antennas):
            raise ReaderError("it refuses an antenna; correct reader.antennas")
        return power_dbm

    def start(self) -> bytes:
        if self._asks_for_phase:  # session S0, target A, every tag, with phase
            return frame_of(INVENTORY, bytes([0, 0, 0, 1, ROUNDS]))
        return frame_of(PLAIN_INVENTORY, bytes([ROUNDS]))

    def keep_going(self, event: Event) -> bytes:
        match event:
            case RoundOver() if len(self._settings.antennas) > 1:
                return frame_of(ANTENNA, bytes([next(self._ports) - 1]))
            case Reply(opcode) if opcode == INVENTORY:  # older firmware knows no phase
                self._asks_for_phase = False
                return self.start()
            case RoundOver() | Reply():
                return self.start()
        return b""

    def write_epc(self, ask: Ask, old: bytes, new: bytes) -> None:
        if not ask(MATCH, bytes([0, len(old)]) + old).ok:
            raise ReaderError("it cannot single out one tag, so nothing was written")
        try:
            ask(WRITE, bytes([0, 0, 0, 0, 1, 2, len(new) // 2]) + new)
        finally:
            ask(MATCH, b"\x01")
