"""M100, QM100 and R200 modules. They report only RSSI."""

import struct

from firmware_agent.config import Reader
from firmware_agent.errors import ReaderError
from firmware_agent.readers.serial.dialect import Ask, Event, Reply, RoundOver, Sighting, epc_bytes
from firmware_agent.readers.serial.framing import Framing
from firmware_agent.text import printable

VERSION = 3
REGION = 7
SELECT = 0x0C
QUERY = 0x0E
SELECT_MODE = 0x12
TAG = 0x22
POLL = 0x27
STOP = 0x28
WRITE = 0x49
HOPPING = 0xAD
POWER = 0xB6
GET_POWER = 0xB7
ERROR = 0xFF
M100_HEAD = 0xBB
R200_HEAD = 0xAA
TAILS = {M100_HEAD: 0x7E, R200_HEAD: 0xDD}
COMMAND = 0
RESPONSE = 1
NOTICE = 2
NO_TAG = 0x15
MAX_DATA_BYTES = 128
ROUNDS = 10_000
# Every round gives at least one event, so polling again after this many never lets it run out.
REPOLL_EVENTS = ROUNDS // 2
REGIONS = {"china": 1, "fcc": 2, "etsi": 3}
SESSION_0_Q_2 = b"\x10\x10"  # four slots suit a few tags
# When the select mask applies.
BEFORE_ACCESS = b"\x02"
NEVER = b"\x01"


def frame_of(opcode: int, data: bytes, kind: int = COMMAND, head: int = M100_HEAD) -> bytes:
    body = struct.pack(">BBH", kind, opcode, len(data)) + data
    return bytes([head]) + body + bytes([sum(body) % 256, TAILS[head]])


def _intact(frame: bytes) -> bool:
    return frame[-2:] == bytes([sum(frame[1:-2]) % 256, TAILS[frame[0]]])


def _length(header: bytes) -> int:
    data_bytes = int.from_bytes(header[3:5])
    return data_bytes + 7 if header[1] <= NOTICE and data_bytes <= MAX_DATA_BYTES else 0


class M100:
    framing = Framing(bytes(TAILS), 5, _length, _intact)
    bauds: tuple[int, ...] = (115_200, 9600, 19_200, 38_400, 57_600)
    hello = (VERSION, b"\0")
    # It has no phase to apply them to.
    phase_deg_per_count = 1.0
    phase_modulus = 360

    def __init__(self, settings: Reader) -> None:
        self._settings = settings
        self._events = 0
        self._heads = tuple(TAILS)  # both kinds of frame are sent, until one is answered
        self._asked = WRITE

    @property
    def stop(self) -> bytes:
        return self.command(STOP, b"")

    def command(self, opcode: int, data: bytes) -> bytes:
        self._asked = opcode
        if opcode == VERSION:  # another board may have been plugged in
            self._heads = tuple(TAILS)
        return b"".join(frame_of(opcode, data, head=head) for head in self._heads)

    def decode(self, frame: bytes) -> list[Event]:
        self._heads = (frame[0],)
        return [event] if (event := self._event(frame)) else []

    def _event(self, frame: bytes) -> Event | None:
        opcode = frame[2]
        data = frame[5:-2]
        if opcode == ERROR:
            # An error does not name its command, so it is the last one sent.
            return RoundOver() if data[:1] == bytes([NO_TAG]) else Reply(self._asked, False, data)
        if (opcode, self._asked) == (SELECT, SELECT_MODE):  # as the maker's manual has it
            opcode = SELECT_MODE
        if opcode != TAG:
            return Reply(opcode, data in (b"", b"\0") or len(data) > 1, data)
        if len(data) < 7 or len(data) != 5 + epc_bytes(data[1:3]):
            return None
        return Sighting(data[3:-2].hex().upper(), int.from_bytes(data[:1], signed=True))

    def speed_up(self, ask: Ask) -> int | None:
        return None

    def identity(self, hello: bytes) -> str:
        return printable(f"M100 module: {hello[1:].decode(errors='replace')}")

    def set_up(self, ask: Ask, power_dbm: float) -> float:
        region = self._settings.region or ""
        if self._settings.antennas != (1,):
            raise ReaderError("it has one antenna; remove reader.antennas")
        if region not in REGIONS or not ask(REGION, bytes([REGIONS[region]])).ok:
            raise ReaderError(f'it is not made for region "{region}"; correct reader.region')
        # It accepts a power outside its range, so the result is read back.
        ask(POWER, int(100 * power_dbm).to_bytes(2))
        actual_dbm = int.from_bytes(ask(GET_POWER, b"").data) / 100
        if actual_dbm > power_dbm:
            raise ReaderError(
                f"its lowest power is {actual_dbm:g} dBm, above reader.power_dbm; raise the setting"
            )
        ask(QUERY, SESSION_0_Q_2)
        # It never says which channel it is on, so it hops only where the rules demand it.
        ask(HOPPING, b"\0" if region == "etsi" else b"\xff")
        return actual_dbm

    def start(self) -> bytes:
        self._events = 0
        return self.command(POLL, struct.pack(">BH", TAG, ROUNDS))

    def keep_going(self, event: Event) -> bytes:
        if isinstance(event, Reply) and event.opcode == POLL and not event.ok:
            raise ReaderError(f"it refuses to read (error {event.data.hex()}); check its antenna")
        self._events += 1
        return self.start() if self._events >= REPOLL_EVENTS else b""

    def write_epc(self, ask: Ask, old: bytes, new: bytes) -> None:
        mask = struct.pack(">BIBB", 1, 32, 8 * len(old), 0) + old
        if not (ask(SELECT, mask).ok and ask(SELECT_MODE, BEFORE_ACCESS).ok):
            raise ReaderError("it cannot single out one tag, so nothing was written")
        try:
            ask(WRITE, struct.pack(">IBHH", 0, 1, 2, len(new) // 2) + new)
        finally:
            ask(SELECT_MODE, NEVER)
