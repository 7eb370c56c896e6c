"""What the transport needs to know about a family of modules."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

from firmware_agent.readers.serial.framing import Framing


class Sighting(NamedTuple):
    """A tag's reply, as the module reports it."""

    epc: str
    rssi_dbm: float
    antenna: int = 1
    frequency_mhz: float = math.nan
    phase_counts: float = math.nan
    time_s: float = math.nan


@dataclass(frozen=True)
class Reply:
    opcode: int
    ok: bool
    data: bytes = b""
    status: int = 0


@dataclass(frozen=True)
class RoundOver:
    """The module is alive, and has finished a round whether or not it saw a tag."""


@dataclass(frozen=True)
class Trouble:
    """The module has stopped transmitting."""

    message: str
    too_hot: bool = False


@dataclass(frozen=True)
class Notice:
    """The module complains, and goes on reading."""

    message: str
    warm: bool = False


Event: TypeAlias = Sighting | Reply | RoundOver | Notice | Trouble
# Sends a command and returns its reply, or raises a `ReaderError` if none comes.
Ask: TypeAlias = Callable[[int, bytes], Reply]

NO_ANTENNA = Trouble("it finds no antenna; check the antenna's cable and reader.antennas")


class Dialect(Protocol):
    """One module's side of the conversation. It does no I/O of its own."""

    framing: Framing
    bauds: tuple[int, ...]  # likeliest first
    hello: tuple[int, bytes]
    # How the phase field is taken when the settings do not say: its unit, and where it wraps.
    phase_deg_per_count: float
    phase_modulus: int

    @property
    def stop(self) -> bytes: ...

    def command(self, opcode: int, data: bytes) -> bytes: ...

    def decode(self, frame: bytes) -> list[Event]:
        """Nothing for a frame that is intact but makes no sense."""

    def speed_up(self, ask: Ask) -> int | None:
        """Ask for a faster baud rate if the reads need one, and return it."""

    def identity(self, hello: bytes) -> str:
        """Its model and firmware, from its reply to `hello`."""

    def set_up(self, ask: Ask, power_dbm: float) -> float:
        """Gives the power that it has taken."""

    def start(self) -> bytes: ...

    def keep_going(self, event: Event) -> bytes:
        """What to send after an event, so that the reads do not end."""

    def write_epc(self, ask: Ask, old: bytes, new: bytes) -> None:
        """Try once, on that tag alone. Only reading it back tells whether it worked."""


def epc_bytes(pc: bytes) -> int:
    """The EPC's length, from the top five bits of a Gen2 tag's protocol control word."""
    return 2 * (pc[0] >> 3)
