"""The families of serial module, as far as the drivers use them."""

import binascii
import math
import struct
from dataclasses import replace

from firmware_agent.readers.serial import ex10, m100, mercury, r2000
from firmware_agent.readers.serial.framing import Deframer
from firmware_agent.records import Read
from firmware_agent.simulation.devices.base import Device

M6E_MICRO = 0x20
PC_96_BITS = b"\x30\0"
R2000_ROUND_S = 0.5
M100_POWER_DBM = (15, 26)


def _with_crc(epc: bytes) -> bytes:
    return PC_96_BITS + epc + (binascii.crc_hqx(PC_96_BITS + epc, 0xFFFF) ^ 0xFFFF).to_bytes(2)


class MercuryModule(Device):
    """Its timestamps start again with each cycle of one second. Its habits make it awkward."""

    def __init__(self, renamed: dict[str, str], model: int = M6E_MICRO) -> None:
        super().__init__(renamed)
        self.model = model
        self.cycle_status = 0x0400  # or a notice, or 0504 while it is too hot to transmit
        self.browns_out = False
        self.knows_rests = True
        self.baud = 115_200
        self._deframer = Deframer(replace(mercury.Mercury.framing, length=lambda head: head[1] + 5))
        self._cycle = 0

    def receive(self, data: bytes) -> bytes:
        return b"".join(
            mercury.frame_of(frame[2], b"", status=b"\x01\x05")
            if self._refuses(frame[2], frame[3:-2])
            else mercury.frame_of(frame[2], self._obey(frame[2], frame[3:-2]), status=b"\0\0")
            for frame in self._deframer.feed(data)
        )

    def _refuses(self, opcode: int, data: bytes) -> bool:
        if opcode == mercury.ANTENNA:
            return (len(data) == 1 or data[0] == 0x82) != (self.model == mercury.M7E)
        return data == mercury.START_WITH_RESTS and not self.knows_rests

    def _obey(self, opcode: int, data: bytes) -> bytes:
        match opcode:
            case mercury.VERSION:
                return bytes.fromhex(f"12121300 {self.model:02x}000001 20160101 01090100 00000010")
            case mercury.REGIONS:
                return bytes([0x01, 0x05, 0x06, 0x08])
            case mercury.BAUD:
                self.baud = int.from_bytes(data)
            case mercury.POWER:
                self.power_dbm = int.from_bytes(data) / 100
            case mercury.STREAM:
                self.transmitting = data[2:3] == b"\x01" and not self.browns_out
                return data[2:3]
            case mercury.WRITE_EPC:
                self.rename(data[8:20], data[20:32])
        return b""

    def report(self, reads: list[Read], now_s: float) -> bytes:
        ended = int(now_s) > self._cycle
        self._cycle = int(now_s)
        cycle_end = mercury.frame_of(mercury.READ, b"", status=self.cycle_status.to_bytes(2))
        tags = b"".join(map(self._tag, reads)) * (self.cycle_status != 0x0504)
        return tags + cycle_end * ended

    def _tag(self, read: Read) -> bytes:
        degrees = 174 if math.isnan(read.phase_rad) else round(math.degrees(read.phase_rad)) % 180
        if self.model == mercury.NANO:
            degrees = 168 + degrees % 7
        ports = read.antenna * (1 if self.model == mercury.M7E else 0x11)
        data = (
            struct.pack(">BHHBBbB", 0x10, 0x1B, 0x1FF, 1, 1, round(read.rssi_dbm), ports)
            + round(read.frequency_mhz * 1000).to_bytes(3)
            + struct.pack(">IHBHBH", int(read.time_s % 1 * 1000), degrees, 5, 0, 0, 128)
            + _with_crc(self.current_epc(read))
        )
        return mercury.frame_of(mercury.READ, data, status=b"\0\0")


class R2000Module(Device):
    """It reads for one round after each command, and knows only channels at half megahertz."""

    def __init__(self, renamed: dict[str, str]) -> None:
        super().__init__(renamed)
        self.baud = 115_200
        self._deframer = Deframer(r2000.R2000.framing)
        self._inventory = r2000.INVENTORY
        self._round_ends_s: float | None = None
        self._matched = b""

    def receive(self, data: bytes) -> bytes:
        return b"".join(self._obey(frame[3], frame[4:-1]) for frame in self._deframer.feed(data))

    def _obey(self, opcode: int, data: bytes) -> bytes:
        match opcode:
            case r2000.INVENTORY | r2000.PLAIN_INVENTORY:
                self.transmitting = True
                self._inventory = opcode
                self._round_ends_s = None
                return b""
            case r2000.FIRMWARE:
                return r2000.frame_of(opcode, b"\x01\x09", 1)
            case r2000.POWER:
                self.power_dbm = int.from_bytes(data)
            case r2000.MATCH:
                self._matched = data[2:]
            case r2000.WRITE:
                self.rename(self._matched, data[7:])
        return r2000.frame_of(opcode, bytes([r2000.SUCCESS]), 1)

    def report(self, reads: list[Read], now_s: float) -> bytes:
        self._round_ends_s = self._round_ends_s or now_s + R2000_ROUND_S
        self.transmitting = now_s < self._round_ends_s
        frames = [*map(self._tag, reads), *([] if self.transmitting else [bytes(7)])]
        return b"".join(r2000.frame_of(self._inventory, data, 1) for data in frames)

    def _tag(self, read: Read) -> bytes:
        index = min(range(60), key=lambda i: abs(r2000.channel_mhz(i) - read.frequency_mhz))
        data = bytes([4 * index + read.antenna - 1]) + PC_96_BITS + self.current_epc(read)
        data += bytes([round(read.rssi_dbm) + r2000.RSSI_OFFSET_DB])
        if self._inventory == r2000.INVENTORY and not math.isnan(read.phase_rad):
            data += (round(read.phase_rad / math.tau * 4096) % 4096).to_bytes(2)
        return data


class M100Module(Device):
    def __init__(self, renamed: dict[str, str], head: int = m100.M100_HEAD) -> None:
        super().__init__(renamed)
        self._head = head
        self.baud = 115_200
        self._deframer = Deframer(replace(m100.M100.framing, starts=bytes([head])))
        self._rounds_left = 0
        self._selected = b""

    def receive(self, data: bytes) -> bytes:
        return b"".join(self._obey(frame[2], frame[5:-2]) for frame in self._deframer.feed(data))

    def _obey(self, opcode: int, data: bytes) -> bytes:
        answer = b"\0"
        match opcode:
            case m100.POLL:
                self.transmitting = True
                self._rounds_left = int.from_bytes(data[1:])
                return b""
            case m100.STOP:
                self.transmitting = False
            case m100.VERSION:
                answer = b"\0M100 26dBm V1.0"
            case m100.POWER:
                low, high = M100_POWER_DBM
                self.power_dbm = min(max(int.from_bytes(data) / 100, low), high)
            case m100.GET_POWER:
                answer = round(100 * (self.power_dbm or 0)).to_bytes(2)
            case m100.SELECT:
                self._selected = data[7:]
            case m100.SELECT_MODE if self._head == m100.R200_HEAD:
                opcode = m100.SELECT
            case m100.WRITE:
                self.rename(self._selected, data[9:])
        return m100.frame_of(opcode, answer, m100.RESPONSE, self._head)

    def report(self, reads: list[Read], now_s: float) -> bytes:
        self._rounds_left -= 1
        self.transmitting = self._rounds_left > 0
        tags = (struct.pack("b", round(r.rssi_dbm)) + _with_crc(self.current_epc(r)) for r in reads)
        notices = b"".join(m100.frame_of(m100.TAG, tag, m100.NOTICE, self._head) for tag in tags)
        return notices or m100.frame_of(m100.ERROR, bytes([m100.NO_TAG]), m100.RESPONSE, self._head)


class Ex10Module(Device):
    """It reads for the time that each command gives, and sends each tag as it is read."""

    def __init__(self, renamed: dict[str, str]) -> None:
        super().__init__(renamed)
        self.baud = 115_200
        self._deframer = Deframer(ex10.Ex10.framing)
        self._scan_s = 0.0
        self._round_ends_s: float | None = None
        self.real_time = False  # as another program can leave it: it then sends tags unasked
        self.band = (0, 0, 0)  # its code, and the first and last channel

    def receive(self, data: bytes) -> bytes:
        return b"".join(self._obey(frame[2], frame[3:-2]) for frame in self._deframer.feed(data))

    def _obey(self, opcode: int, data: bytes) -> bytes:
        if self.real_time and opcode not in (ex10.INFORMATION, ex10.WORK_MODE):
            return b""
        match opcode:
            case ex10.WORK_MODE:
                self.real_time = self.transmitting = data != ex10.ANSWERING
            case ex10.REGION:
                self.band = data[0] >> 6 << 2 | data[1] >> 6, data[1] & 63, data[0] & 63
            case ex10.INVENTORY:
                self.transmitting = True
                self._scan_s = data[-1] / 10
                self._round_ends_s = None
                return b""
            case ex10.POWER:
                self.power_dbm = data[0] & ~ex10.NOT_SAVED
            case ex10.WRITE:
                self.rename(data[2:14], data[16:28])
        return ex10.frame_of(opcode, b"\0", 0)

    def report(self, reads: list[Read], now_s: float) -> bytes:
        if self.real_time:
            tags = (b"\0\1\x0c" + self.current_epc(read) + b"\x55" for read in reads)
            return b"".join(ex10.frame_of(ex10.UNASKED, tag, 0) for tag in tags)
        self._round_ends_s = self._round_ends_s or now_s + self._scan_s
        self.transmitting = now_s < self._round_ends_s
        replies = list(map(self._tag, reads))
        if not self.transmitting:
            replies.append(bytes([ex10.DONE, 1, 0]))
        return b"".join(ex10.frame_of(ex10.INVENTORY, data, 0) for data in replies)

    def _tag(self, read: Read) -> bytes:
        more = b""
        if not math.isnan(read.phase_rad):
            phase = (round(read.phase_rad / math.tau * 4096) % 4096).to_bytes(2)
            more = 2 * phase + round(1000 * read.frequency_mhz).to_bytes(3)
        head = bytes([ex10.MORE, 1 << read.antenna - 1, 1, 12 | ex10.HAS_PHASE if more else 12])
        level = bytes([round(read.rssi_dbm) + ex10.RSSI_OFFSET_DB])
        return head + self.current_epc(read) + level + more
