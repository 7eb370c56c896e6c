"""What every live driver offers."""

import math
from collections.abc import Iterable
from typing import Protocol

from firmware_agent.errors import ReaderError
from firmware_agent.records import Read
from firmware_agent.regions import BANDS_MHZ

POLL_S = 0.1


class Driver(Protocol):
    """One reader, used from one thread. Every fault is a `ReaderError` or an `OSError`."""

    identity: str  # its model and firmware, once it has been opened

    @property
    def notice(self) -> str | None:
        """A trouble that does not stop the reads."""

    def open(self) -> None:
        """Connect, configure and start reading, within a few seconds."""

    def poll(self) -> list[Read] | None:
        """New reads, waiting up to `POLL_S`; None if the reader gave no sign of life.

        Times are on the reader's own clock, or NaN if it has none.
        """

    def write_epc(self, old: str, new: str) -> None:
        """Try once to rename that tag alone, and go on reading."""

    def close(self) -> None:
        """Stop the transmitter if it can be reached, and let go. Never raises."""


def power_notice(asked_dbm: float, given_dbm: float) -> str | None:
    """A step of a reader's table of powers is at most 1 dB."""
    short = given_dbm < asked_dbm - 1
    return (
        f"it gives at most {given_dbm:g} dBm, not {asked_dbm:g}; lower the power" if short else None
    )


def check_region(frequencies_mhz: Iterable[float], region: str | None) -> None:
    bands = BANDS_MHZ[region or ""]
    for mhz in frequencies_mhz:
        if not (math.isnan(mhz) or any(low <= mhz <= high for low, high in bands)):
            raise ReaderError(
                f'it transmits outside region "{region}"; correct reader.region, or the region set'
                " on the reader"
            )
