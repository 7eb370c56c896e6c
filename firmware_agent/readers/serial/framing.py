"""Cuts a byte stream into frames, and finds its place again after garbage."""

import re
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Framing:
    starts: bytes  # any of these can begin a frame
    header_bytes: int
    # The whole frame's length, from its header; 0 if no frame can begin so.
    length: Callable[[bytes], int]
    intact: Callable[[bytes], bool]


class Deframer:
    """None of these protocols escapes its start byte, so only the checksum tells a frame."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._buffer = b""
        self._start = re.compile(b"[%s]" % re.escape(framing.starts))

    def feed(self, data: bytes) -> list[bytes]:
        """The frames completed by `data`.

        Empty `data` means that the line has gone quiet, so a frame that is still open was false.
        """
        framing = self._framing
        buffer = self._buffer + data
        frames = []
        at = self._next_start(buffer, 0)
        while at >= 0:
            header = buffer[at : at + framing.header_bytes]
            length = (
                framing.length(header) if len(header) == framing.header_bytes else len(header) + 1
            )
            frame = buffer[at : at + length]
            if len(frame) < length and data:
                break
            whole = 0 < length == len(frame) and framing.intact(frame)
            if whole:
                frames.append(frame)
            at = self._next_start(buffer, at + (length if whole else 1))
        self._buffer = buffer[at:] if at >= 0 else b""
        return frames

    def _next_start(self, buffer: bytes, at: int) -> int:
        found = self._start.search(buffer, at)
        return found.start() if found else -1
