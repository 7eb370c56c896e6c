"""What a simulated reader is: bytes in and out, with no I/O of its own."""

from abc import ABC, abstractmethod

from firmware_agent.records import Read


class Device(ABC):
    """A new one is a reader that has just been powered on."""

    baud: int | None = None  # None on a network

    def __init__(self, renamed: dict[str, str]) -> None:
        self.renamed = renamed  # the EPCs that have been written, which outlast a power cut
        self.transmitting = False
        self.power_dbm: float | None = None

    def greeting(self) -> bytes:
        return b""

    @abstractmethod
    def receive(self, data: bytes) -> bytes:
        """The answer to what the host has sent."""

    @abstractmethod
    def report(self, reads: list[Read], now_s: float) -> bytes:
        """What it sends, while transmitting, for the reads made up to now."""

    def current_epc(self, read: Read) -> bytes:
        return bytes.fromhex(self.renamed.get(read.epc, read.epc))

    def rename(self, old: bytes, new: bytes) -> None:
        name = old.hex().upper()
        first = next((first for first, now in self.renamed.items() if now == name), name)
        self.renamed[first] = new.hex().upper()
