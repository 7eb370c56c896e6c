"""ThingMagic's Mercury serial protocol: M6e, Micro, Nano and M7e."""

import binascii
import math
import struct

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

VERSION, BOOT, BAUD, READ, WRITE_EPC, STREAM, REGIONS = 0x03, 0x04, 0x06, 0x22, 0x23, 0x2F, 0x71
ANTENNA, POWER, PROTOCOL, WRITE_POWER, REGION, OPTION, GEN2 = (
    0x91,
    0x92,
    0x93,
    0x94,
    0x97,
    0x9A,
    0x9B,
)
MAX_DATA_BYTES = 248
M7E = 0x38
FAST_BAUD = 460_800  # 200 reads/s would fill 82 % of the default 115200
WRITE_MS = 1000
REGION_CODES = {"fcc": (0x01, 0x0D), "etsi": (0x08,), "china": (0x06,), "japan": (0x05,)}
# Read for ever in cycles of 1 s, on the antenna list, reporting every field.
START_STREAM = bytes.fromhex("0000 01 22 0000 05 07 22 10 001B 03E8 01FF")
ROUND_STATUSES = (0x0400, 0x0501)  # no tag, or the channel was busy
TROUBLES = {
    0x0503: NO_ANTENNA,
    0x0504: Trouble("it is too hot; give it air or a heat sink, or lower the power", too_hot=True),
    0x0505: Trouble("its antenna reflects the power back; check the antenna and its cable"),
    0x0601: Trouble("its buffer overflowed; take other tags out of its reach"),
}
# The metadata that may precede a tag, in the order of its flag bits, with its size in bytes.
FIELDS = {
    "count": 1,
    "rssi": 1,
    "antenna": 1,
    "khz": 3,
    "ms": 4,
    "phase": 2,
    "protocol": 1,
    "data_bits": 2,
    "gpio": 1,
    "q": 1,
    "link": 1,
    "target": 1,
}


def crc(body: bytes) -> bytes:
    """Not CRC-CCITT: the message is shifted through the register without padding."""
    return (binascii.crc_hqx(body[:-2], 0x1D0F) ^ int.from_bytes(body[-2:])).to_bytes(2)


def frame_of(opcode: int, data: bytes, status: bytes = b"") -> bytes:
    body = bytes([len(data), opcode]) + status + data
    return b"\xff" + body + crc(body)


def intact(frame: bytes) -> bool:
    return crc(frame[1:-2]) == frame[-2:]


def _stream_event(data: bytes) -> Event | None:
    at = 1 if data[:1] == b"\x88" else 0
    has_metadata = len(data) > at and data[at] & 0x10
    if not has_metadata or data[at + 5 : at + 6] != b"\x01":
        return RoundOver()  # statistics, or the end of a cycle
    flags, at = int.from_bytes(data[at + 3 : at + 5]), at + 6
    found = {}
    for bit, (name, size) in enumerate(FIELDS.items()):
        if flags >> bit & 1:
            found[name] = value = int.from_bytes(data[at : at + size], signed=name == "rssi")
            at += size + (math.ceil(value / 8) if name == "data_bits" else 0)
    tag = data[at + 2 :]
    if len(tag) < 6 or 8 * len(tag) != int.from_bytes(data[at : at + 2]):
        return None
    epc = tag[4 if tag[0] & 0x02 else 2 : -2]  # an extended control word may come first
    return Sighting(
        epc=epc.hex().upper(),
        rssi_dbm=found.get("rssi", math.nan),
        antenna=found.get("antenna", 0x11) >> 4,
        frequency_mhz=found.get("khz", math.nan) / 1000,
        phase_counts=found.get("phase", math.nan),
        time_s=found.get("ms", math.nan) / 1000,
    )


class Mercury:
    framing = Framing(0xFF, 2, lambda head: head[1] + 7 if head[1] <= MAX_DATA_BYTES else 0, intact)
    bauds: tuple[int, ...] = (115_200, FAST_BAUD, 921_600, 9600, 19_200, 38_400, 57_600, 230_400)
    hello = (VERSION, b"")
    stop = frame_of(STREAM, b"\0\0\x02")
    phase_deg_per_count, phase_modulus = 1.0, 180

    def __init__(self, settings: Reader) -> None:
        self._settings = settings

    def command(self, opcode: int, data: bytes) -> bytes:
        return frame_of(opcode, data)

    def decode(self, frame: bytes) -> Event | None:
        opcode, status, data = frame[2], int.from_bytes(frame[3:5]), frame[5:-2]
        if status in TROUBLES:
            return TROUBLES[status]
        if opcode != READ:
            return Reply(opcode, status == 0, data)
        if status in ROUND_STATUSES:
            return RoundOver()
        return Trouble(f"it reports fault {status:04X}") if status else _stream_event(data)

    def speed_up(self, ask: Ask) -> int | None:
        # The boot loader reports no protocols, and its firmware starts at the default rate.
        if not any(ask(VERSION, b"").data[16:20]):
            ask(BOOT, b"")
        return FAST_BAUD if ask(BAUD, FAST_BAUD.to_bytes(4)).ok else None

    def set_up(self, ask: Ask, power_dbm: float) -> None:
        def insist(opcode: int, data: bytes, refusal: str) -> None:
            if not ask(opcode, data).ok:
                raise ReaderError(f"it refuses {refusal}")

        region, ports = self._settings.region or "", self._settings.antennas
        offered = ask(REGIONS, b"").data
        code = next((code for code in REGION_CODES[region] if code in offered), None)
        if code is None:
            raise ReaderError(f'it is not made for region "{region}"; correct reader.region')
        insist(REGION, bytes([code]), f'region "{region}"; correct reader.region')
        insist(PROTOCOL, b"\0\x05", "the Gen2 protocol")
        insist(ANTENNA, bytes([ports[0]] * 2), "its antenna; correct reader.antennas")
        search_list = bytes([2, *(port for port in ports for _ in range(2))])
        insist(ANTENNA, search_list, "its antennas; correct reader.antennas")
        for opcode in (POWER, WRITE_POWER):
            power = int(100 * power_dbm).to_bytes(2)
            insist(opcode, power, f"{power_dbm:g} dBm; set reader.power_dbm within its range")
        insist(GEN2, b"\x05\0\0", "session S0")
        insist(OPTION, b"\x01\x0c\0", "to turn its duplicate filter off")
        # These only raise the read rate: target A then B, and Miller-4 at 250 kHz.
        ask(GEN2, b"\x05\x01\0\0")
        is_m7e = ask(VERSION, b"").data[4:5] == bytes([M7E])
        ask(GEN2, b"\x05\x18\0\xf4" if is_m7e else b"\x05\x02\x02")

    def start(self) -> bytes:
        return frame_of(STREAM, START_STREAM)

    def keep_going(self, event: Event) -> bytes:
        return b""

    def write_epc(self, ask: Ask, old: bytes, new: bytes) -> None:
        ask(WRITE_EPC, struct.pack(">HBIB", WRITE_MS, 1, 0, 8 * len(old)) + old + new)
