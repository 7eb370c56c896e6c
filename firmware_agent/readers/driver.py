"""What every live driver offers."""

from typing import Protocol

from firmware_agent.records import Read

POLL_S = 0.1


class Driver(Protocol):
    """One reader, used from one thread. Every fault is a `ReaderError` or an `OSError`."""

    def open(self) -> None:
        """Connect, configure and start reading, within a few seconds."""

    def poll(self) -> list[Read] | None:
        """New reads, waiting up to `POLL_S`; None if the reader gave no sign of life.

        Times are on the reader's own clock, or NaN if it has none.
        """

    def close(self) -> None:
        """Stop the transmitter if it can be reached, and let go. Never raises."""
