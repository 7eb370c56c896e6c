"""The last minute of one person's reads. A link is one tag as one antenna sees it."""

from dataclasses import dataclass
from itertools import repeat
from typing import Self, TypeVar

import numpy as np

from firmware_agent.records import Floats, Ints, Mask, Reads
from firmware_agent.sensing.radio.grid import WINDOW_S

MAX_LINKS = 128  # 16 tags on 8 antennas
MAX_CHANNELS = 128  # twice the largest regional plan

_Name = TypeVar("_Name", int, tuple[str, int])


@dataclass(frozen=True, eq=False)
class LinkReads:
    """Reads whose links and channels are numbered from 0."""

    time_s: Floats
    link: Ints
    channel: Ints
    phase_rad: Floats
    rssi_dbm: Floats

    def __getitem__(self, which: slice | Mask | Ints) -> Self:
        return type(self)(*[column[which] for column in vars(self).values()])

    def __len__(self) -> int:
        return len(self.time_s)

    def after(self, time_s: float) -> Self:
        return self[int(self.time_s.searchsorted(time_s, side="right")) :]

    def by_link(self) -> Self:
        """Each link's reads together, still in time order."""
        return self[np.argsort(self.link, kind="stable")]


class ReadLog:
    """A link or a channel gets its number with its first read, and keeps it."""

    def __init__(self) -> None:
        self.links: dict[tuple[str, int], int] = {}
        # A channel is named by its frequency in kHz, or else by its number made negative.
        self.channels: dict[int, int] = {}
        none, no_numbers = np.empty(0), np.empty(0, np.int64)
        self.reads = LinkReads(none, no_numbers, no_numbers, none, none)

    def add(self, reads: Reads, now_s: float) -> LinkReads:
        """Take one second's reads, and give them back numbered."""
        known = np.isfinite(reads.frequency_mhz)
        names = np.where(known, np.rint(reads.frequency_mhz * 1000), -reads.channel)
        pairs = list(zip(reads.epc.tolist(), reads.antenna.tolist(), strict=True))
        link = _numbered(pairs, self.links, MAX_LINKS)
        channel = _numbered(names.astype(int).tolist(), self.channels, MAX_CHANNELS)
        new = LinkReads(reads.time_s, link, channel, reads.phase_rad, reads.rssi_dbm)
        if len(self.links) == MAX_LINKS or len(self.channels) == MAX_CHANNELS:
            new = new[(link >= 0) & (channel >= 0)]
        kept = self.reads.after(now_s - WINDOW_S)
        columns = zip(vars(kept).values(), vars(new).values(), strict=True)
        self.reads = LinkReads(*map(np.concatenate, columns))
        return new

    @property
    def frequencies_mhz(self) -> Floats:
        """Of each channel; NaN where the reader does not tell."""
        return np.array([name / 1000 if name > 0 else np.nan for name in self.channels])

    def channels_at(self, time_s: Floats) -> Ints:
        """That of the next read after each time, or of the last."""
        return self.reads.channel[self.reads.time_s[:-1].searchsorted(time_s)]

    def drop(self, link: int) -> None:
        self.reads = self.reads[self.reads.link != link]

    def clear(self) -> None:
        self.reads = self.reads[:0]
        self.channels = {}


def _numbered(names: list[_Name], numbers: dict[_Name, int], most: int) -> Ints:
    """Names past the limit get -1."""
    for name in sorted(set(names) - numbers.keys())[: most - len(numbers)]:
        numbers[name] = len(numbers)
    return np.fromiter(map(numbers.get, names, repeat(-1)), np.int64, len(names))
