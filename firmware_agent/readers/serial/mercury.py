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
    Notice,
    Reply,
    RoundOver,
    Sighting,
    Trouble,
)
from firmware_agent.readers.serial.framing import Framing

VERSION = 0x03
BOOT = 0x04
BAUD = 0x06
READ = 0x22
WRITE_EPC = 0x23
STREAM = 0x2F
REGIONS = 0x71
ANTENNA = 0x91
POWER = 0x92
PROTOCOL = 0x93
WRITE_POWER = 0x94
REGION = 0x97
OPTION = 0x9A
GEN2 = 0x9B
MAX_DATA_BYTES = 248
# The model, in the version reply.
NANO = 0x30
M7E = 0x38
FAST_BAUD = 460_800  # 200 reads/s would fill 82 % of the default 115200
WRITE_MS = 1000
REGION_CODES = {"fcc": (0x01, 0x0D), "etsi": (0x08,), "china": (0x06,), "japan": (0x05,)}
# Read for ever, on the antenna list, reporting every field: 425 ms on and 75 ms off, as the maker
# advises a duty cycle for long runs. Firmware that refuses that reads in whole seconds instead.
START_WITH_RESTS = bytes.fromhex("0000 01 22 0000 05 09 22 10 041B 01A9 004B 01FF")
START_STREAM = bytes.fromhex("0000 01 22 0000 05 07 22 10 001B 03E8 01FF")
TAG_STATUSES = range(0x0400, 0x0500)  # no tag, or one that misbehaved
STATUSES: dict[int, Event] = {
    0x0500: Trouble("it cannot use a frequency; correct reader.region"),
    0x0501: RoundOver(),  # the channel was busy
    0x0502: Trouble("its transmitter was already on; unplug it for a moment"),
    0x0503: NO_ANTENNA,
    0x0504: Trouble("it is too hot; give it air or a heat sink, or lower the power", too_hot=True),
    0x0505: Notice(
        "its antenna reflects power back; keep metal and people off it, and check its cable"
    ),
    0x0507: Trouble("it cannot use these antennas; correct reader.antennas"),
    0x0509: Trouble("its supply voltage is out of range; give it a supply of its own"),
    0x050A: Notice("it is getting warm; give it air or a heat sink", warm=True),
    0x0600: RoundOver(),  # fewer tags than were asked for
    0x0601: Trouble("its buffer overflowed; take other tags out of its reach"),
    0x0602: RoundOver(),  # a tag was seen twice
    0x7F00: Trouble("it reports an error of its own; unplug it for a moment"),
    0x7F01: Trouble("its firmware has stopped; unplug it for a moment"),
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


def _stream_event(data: bytes, with_phase: bool) -> Event | None:
    at = 1 if data[:1] == b"\x88" else 0
    has_metadata = len(data) > at and data[at] & 0x10
    if not has_metadata or data[at + 5 : at + 6] != b"\x01":
        return RoundOver()  # statistics, or the end of a cycle
    flags = int.from_bytes(data[at + 3 : at + 5])
    at = at + 6
    found = {}
    for bit, (name, size) in enumerate(FIELDS.items()):
        if flags >> bit & 1:
            found[name] = value = int.from_bytes(data[at : at + size], signed=name == "rssi")
            at += size + (math.ceil(value / 8) if name == "data_bits" else 0)
    tag = data[at + 2 :]
    if len(tag) < 6 or 8 * len(tag) != int.from_bytes(data[at : at + 2]):
        return None
    epc = tag[4 if tag[0] & 0x02 else 2 : -2]  # an extended control word may come first
    ports = found.get("antenna", 1)  # sending and receiving, a nibble each; on an M7e, one number
    return Sighting(
        epc=epc.hex().upper(),
        rssi_dbm=found.get("rssi", math.nan),
        antenna=ports >> 4 or ports,
        frequency_mhz=found.get("khz", math.nan) / 1000,
        phase_counts=found.get("phase", math.nan) if with_phase else math.nan,
        time_s=found.get("ms", math.nan) / 1000,
    )


class Mercury:
    framing = Framing(
        b"\xff", 2, lambda head: head[1] + 7 if head[1] <= MAX_DATA_BYTES else 0, intact
    )
    bauds: tuple[int, ...] = (115_200, FAST_BAUD, 921_600, 9600, 19_200, 38_400, 57_600, 230_400)
    hello = (VERSION, b"")
    stop = frame_of(STREAM, b"\0\0\x02")
    phase_deg_per_count = 1.0
    phase_modulus = 180

    def __init__(self, settings: Reader) -> None:
        self._settings = settings
        self._model: int | None = None
        self._rests = True

    def command(self, opcode: int, data: bytes) -> bytes:
        return frame_of(opcode, data)

    def decode(self, frame: bytes) -> list[Event]:
        opcode = frame[2]
        status = int.from_bytes(frame[3:5])
        data = frame[5:-2]
        news = [STATUSES[status]] if status in STATUSES else []
        if opcode != READ:
            return [*news, Reply(opcode, status == 0, data, status)]
        if news or status in TAG_STATUSES:
            return news or [RoundOver()]
        if status:
            return [Trouble(f"it reports fault {status:04X}")]
        # A Nano fills the phase field with numbers that mean nothing.
        return [event] if (event := _stream_event(data, self._model != NANO)) else []

    def speed_up(self, ask: Ask) -> int | None:
        # The boot loader reports no protocols, and its firmware starts at the default rate.
        if not any(ask(VERSION, b"").data[16:20]):
            ask(BOOT, b"")
        return FAST_BAUD if ask(BAUD, FAST_BAUD.to_bytes(4)).ok else None

    def identity(self, hello: bytes) -> str:
        return (
            f"ThingMagic module of hardware {hello[4:8].hex('.')}, firmware {hello[12:16].hex('.')}"
        )

    def set_up(self, ask: Ask, power_dbm: float) -> float:
        def insist(opcode: int, data: bytes, refusal: str) -> None:
            if not ask(opcode, data).ok:
                raise ReaderError(f"it refuses {refusal}")

        region = self._settings.region or ""
        ports = self._settings.antennas
        offered = ask(REGIONS, b"").data
        code = next((code for code in REGION_CODES[region] if code in offered), None)
        if code is None:
            raise ReaderError(f'it is not made for region "{region}"; correct reader.region')
        insist(REGION, bytes([code]), f'region "{region}"; correct reader.region')
        insist(PROTOCOL, b"\0\x05", "the Gen2 protocol")
        self._model = next(iter(ask(VERSION, b"").data[4:5]), None)
        is_m7e = self._model == M7E
        # An M6e names each antenna twice, for sending and receiving.
        each, listing = (1, 0x82) if is_m7e else (2, 0x02)
        insist(ANTENNA, bytes([ports[0]] * each), "its antenna; correct reader.antennas")
        search_list = bytes([listing, *(port for port in ports for _ in range(each))])
        insist(ANTENNA, search_list, "its antennas; correct reader.antennas")
        for opcode in (POWER, WRITE_POWER):
            power = int(100 * power_dbm).to_bytes(2)
            insist(opcode, power, f"{power_dbm:g} dBm; set reader.power_dbm within its range")
        insist(GEN2, b"\x05\0\0", "session S0")
        insist(OPTION, b"\x01\x0c\0", "to turn its duplicate filter off")
        # These only raise the read rate: target A then B, and Miller-4 at 250 kHz.
        ask(GEN2, b"\x05\x01\0\0")
        ask(GEN2, b"\x05\x18\0\xf4" if is_m7e else b"\x05\x02\x02")
        return power_dbm

    def start(self) -> bytes:
        return frame_of(STREAM, START_WITH_RESTS if self._rests else START_STREAM)

    def keep_going(self, event: Event) -> bytes:
        if not isinstance(event, Reply) or event.opcode != STREAM or event.ok:
            return b""
        if not self._rests:
            raise ReaderError(
                f"it refuses to read (status {event.status:04X}); update its firmware"
            )
        self._rests = False
        return self.start()

    def write_epc(self, ask: Ask, old: bytes, new: bytes) -> None:
        ask(WRITE_EPC, struct.pack(">HBIB", WRITE_MS, 1, 0, 8 * len(old)) + old + new)
