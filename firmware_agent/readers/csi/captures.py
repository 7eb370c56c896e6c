"""Decodes the binary captures of the Intel 5300, Atheros and Nexmon tools, as they stream in."""

import math
import struct
from collections.abc import Iterator

import numpy as np

from firmware_agent.identity import WIFI
from firmware_agent.records import TONE_MHZ, ChannelState, Complexes, Floats, Ints, Read

HEAD_BYTES = 32  # enough to tell the formats apart


def centre_mhz(channel: int) -> float:
    return (2407.0 if channel < 15 else 5000.0) + 5 * channel


def _mirrored(tones: Ints) -> Floats:
    return np.concatenate([-tones[::-1], tones]) * TONE_MHZ


def _signed(data: bytes, starts: Ints, width: int) -> Floats:
    """Two's-complement fields that begin at the given bits, lowest bit first."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
    weights = 2.0 ** np.arange(width)
    weights[-1] *= -1
    return np.asarray(bits[starts[..., None] + np.arange(width)] @ weights)


class Decoder:
    """Takes bytes in any pieces. Damaged packets are counted; a lost framing is sought again."""

    name: str
    header_bytes: int

    def __init__(self) -> None:
        self.damaged = 0
        self._waiting = b""
        self._lost = False

    @property
    def cut_off(self) -> bool:
        return bool(self._waiting)

    def feed(self, data: bytes) -> Iterator[Read]:
        data = self._waiting + data
        at = 0
        reads = []
        while at + self.header_bytes <= len(data):
            if not (size := self.size(data[at : at + self.header_bytes])):
                if not self._lost:
                    self.damaged += 1
                self._lost = True
                at = at + 1
            elif at + size > len(data):
                break
            else:
                reads.append(self.decode(data[at : at + size]))
                self._lost = False
                at = at + size
        self._waiting = data[at:]
        return filter(None, reads)

    def size(self, header: bytes) -> int:
        """The length of the record that begins so; 0 if none can."""
        raise NotImplementedError

    def decode(self, record: bytes) -> Read | None:
        raise NotImplementedError


class Intel(Decoder):
    """The Linux 802.11n CSI Tool. It does not record the channel."""

    name = "Intel 5300 capture"
    header_bytes = 23
    TONES_20 = np.array([*range(-28, -1, 2), -1, *range(1, 28, 2), 28]) * TONE_MHZ
    TONES_40 = _mirrored(np.arange(2, 59, 4))

    def size(self, header: bytes) -> int:
        length, code, receivers, senders = int.from_bytes(header[:2]), *header[2:3], *header[11:13]
        if code == 0xC1:  # the packet's own payload
            return length + 2 if 24 < length < 4096 and not self._lost else 0
        fits = length == 21 + (30 * (16 * receivers * senders + 3) + 7) // 8
        return length + 2 if code == 0xBB and fits and 0 < receivers * senders <= 9 else 0

    def decode(self, record: bytes) -> Read | None:
        if record[2] != 0xBB:
            return None
        time_us, receivers, senders, rssi, gain_db, order, flags = struct.unpack_from(
            "<I4xBBB3xBB2xH", record, 3
        )
        links = receivers * senders
        starts = 3 + np.arange(30) * (3 + 16 * links) + 8 * np.arange(2 * links)[:, None]
        parts = _signed(record[23:], starts, 8)
        # The card lists its antennas strongest first, so their order changes.
        antennas = np.argsort([order >> 2 * chain & 3 for chain in range(receivers)])
        values = (
            (parts[::2] + 1j * parts[1::2])
            .reshape(receivers, senders, 30)[antennas]
            .reshape(links, 30)
        )
        state = ChannelState(
            self.TONES_40 if flags & 0x800 else self.TONES_20, values, streams=senders
        )
        return Read(time_us / 1e6, WIFI, 1, 0, math.nan, math.nan, rssi - 44 - gain_db, state)


class Atheros(Decoder):
    """The Atheros CSI Tool, in the byte order of the machine that captured."""

    name = "Atheros capture"
    header_bytes = 27
    TONES = {56: _mirrored(np.arange(1, 29)), 114: _mirrored(np.arange(2, 59))}  # noqa: RUF012

    def _header(self, header: bytes) -> tuple[int, ...] | None:
        for order in "<>":
            fields = struct.unpack_from(order + "HQHH4xBBBB3xH", header)
            length, _, csi_bytes, mhz, tones, receivers, senders, _, payload_bytes = fields
            whole = csi_bytes * 8 >= tones * receivers * senders * 20 > 0 and tones in self.TONES
            if (
                length == 25 + csi_bytes + payload_bytes
                and 2400 < mhz < 6000
                and (whole or not csi_bytes)
            ):
                return fields
        return None

    def size(self, header: bytes) -> int:
        return fields[0] + 2 if (fields := self._header(header)) else 0

    def decode(self, record: bytes) -> Read | None:
        _, time_us, csi_bytes, mhz, tones, receivers, senders, rssi, _ = self._header(record) or ()
        if not csi_bytes:
            return None
        starts = 10 * np.arange(tones * receivers * senders * 2).reshape(tones, -1, 2)
        imaginary, real = _signed(record[27 : 27 + csi_bytes], starts, 10).T
        state = ChannelState(self.TONES[tones], real + 1j * imaginary, streams=senders)
        return Read(time_us / 1e6, WIFI, 1, 0, mhz, math.nan, rssi - 95, state)


class Nexmon(Decoder):
    """A pcap of Nexmon's UDP packets. Only the first antenna and stream are taken."""

    name = "Nexmon capture"
    header_bytes = 24
    MAGIC = b"\xd4\xc3\xb2\xa1"
    UDP_START = 16 + 42
    USED = {64: (1, 26), 128: (2, 58), 256: (2, 122)}  # noqa: RUF012 - tones, by their number
    # The bits of mantissa and exponent, for the chips that do not send plain integers.
    FLOATS = {0x0003: (9, 5), 0xDEAD: (9, 5), 0xE834: (12, 6), 0x006A: (12, 6)}  # noqa: RUF012

    def size(self, header: bytes) -> int:
        if header.startswith(self.MAGIC):
            return 24
        micros, kept, length = struct.unpack_from("<III", header, 4)
        return 16 + kept if micros < 10**6 and 14 <= kept <= length <= 65_535 else 0

    def decode(self, record: bytes) -> Read | None:
        payload = record[self.UDP_START :]
        count = max((n for n in self.USED if len(payload) >= 18 + 4 * n), default=0)
        if not count or payload[:2] != b"\x11\x11":
            return None
        rssi, sender, stream, channel, chip = struct.unpack_from("<2xbx6s2xHBxH", payload)
        if payload[2:4] == b"\x11\x11":  # older firmware has a longer mark, and no RSSI
            rssi = math.nan
        if stream:
            return None
        if chip in self.FLOATS:
            values = _floats(np.frombuffer(payload, "<u4", count, 18), *self.FLOATS[chip])
        else:
            values = np.frombuffer(payload, "<i2", 2 * count, 18).astype(float).view(complex)
        first, last = self.USED[count]
        tones_mhz = _mirrored(np.arange(first, last + 1))
        used = values[None, np.round(tones_mhz / TONE_MHZ).astype(int)]
        seconds, micros = struct.unpack_from("<II", record)
        state = ChannelState(tones_mhz, used, sender.hex(":").upper())
        return Read(seconds + micros / 1e6, WIFI, 1, 0, centre_mhz(channel), math.nan, rssi, state)


def _floats(words: np.typing.NDArray[np.uint32], mantissa: int, exponent: int) -> Complexes:
    """Each word is a signed real part, a signed imaginary part, and their shared exponent."""
    bits = words.astype(np.int64)
    half = 1 << exponent - 1
    real, imaginary = (
        (part & (1 << mantissa - 1) - 1) * (1 - 2 * (part >> mantissa - 1 & 1))
        for part in (bits >> exponent + mantissa, bits >> exponent)
    )
    return np.asarray((real + 1j * imaginary) * 2.0 ** ((bits + half) % (2 * half) - half))


def decoder_for(head: bytes) -> Decoder | None:
    """By a capture's first `HEAD_BYTES`."""
    if head.startswith(Nexmon.MAGIC):
        return Nexmon()
    if len(head) < HEAD_BYTES:
        return None
    return next((decoder for decoder in (Intel(), Atheros()) if decoder.size(head)), None)
