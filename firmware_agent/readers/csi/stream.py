"""Live channel state: from a growing file, a pipe, or an ESP32 on a serial port."""

import os
import stat
import time
from itertools import cycle
from pathlib import Path

import serial

from firmware_agent.errors import ReaderError
from firmware_agent.readers.csi.captures import HEAD_BYTES, Decoder, decoder_for
from firmware_agent.readers.csi.esp32 import MARK, Esp32
from firmware_agent.readers.driver import POLL_S
from firmware_agent.records import Read

CHUNK_BYTES = 1 << 18
MAX_HEAD_BYTES = 16_384  # an ESP32 prints this much as it starts
ESP32_BAUDS = (921_600, 115_200, 2_000_000, 1_500_000)


class _NoTags:
    identity = "a WiFi receiver"
    notice: str | None = None

    def write_epc(self, old: str, new: str) -> None:
        raise ReaderError("WiFi sensing has no tags to write; name an RFID reader")


class GrowingCapture(_NoTags):
    """What a file held when it was opened is old, and must not pass for breathing now."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: int | None = None
        self._decoder: Decoder | None = None
        self._head = b""

    def open(self) -> None:
        try:
            self._file = file = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise ReaderError(f"{self._path}: {error.strerror}; start the capture tool") from None
        self._decoder = None
        self._head = b""
        if stat.S_ISREG(os.fstat(file).st_mode):
            self._recognise(os.read(file, MAX_HEAD_BYTES))
            if self._decoder:
                os.lseek(file, 0, os.SEEK_END)

    def poll(self) -> list[Read] | None:
        try:
            data = os.read(self._file, CHUNK_BYTES) if self._file is not None else b""
        except BlockingIOError:
            data = b""
        if len(data) < CHUNK_BYTES // 16:
            time.sleep(POLL_S / 4)
        if self._decoder is None:
            data = self._recognise(data)
        return list(self._decoder.feed(data)) or None if self._decoder else None

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
        self._file = None

    def _recognise(self, data: bytes) -> bytes:
        self._head = head = self._head + data
        self._decoder = decoder_for(head[:HEAD_BYTES]) or (
            Esp32() if MARK.encode() in head else None
        )
        if self._decoder is None and len(head) >= MAX_HEAD_BYTES:
            raise ReaderError(
                f"{self._path} is no Intel 5300, Atheros, Nexmon or ESP32 capture; check reader.url"
            )
        return head


class Esp32Port(_NoTags):
    """Each attempt that brings no packet is followed by one at the next speed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._bauds = cycle(ESP32_BAUDS)
        self._baud = 0
        self._worked = False
        self._port: serial.Serial | None = None
        self._decoder = Esp32()

    def open(self) -> None:
        self._baud = self._baud if self._worked else next(self._bauds)
        self._worked = False
        self._decoder = Esp32()
        try:
            self._port = serial.Serial(str(self._path), self._baud, timeout=POLL_S, exclusive=True)
        except (OSError, ValueError) as error:
            raise ReaderError(f"cannot open {self._path} ({error}); check the cable") from None

    def poll(self) -> list[Read] | None:
        reads = list(self._decoder.feed(self._port.read(CHUNK_BYTES))) if self._port else []
        if reads:
            self._worked = True
        return reads or None

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None
