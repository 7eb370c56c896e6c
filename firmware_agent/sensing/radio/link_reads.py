"""Reads by link and channel. A link is one tag as one antenna sees it."""

from dataclasses import dataclass
from itertools import repeat
from typing import Self, TypeVar

import numpy as np

from firmware_agent.records import Floats, Ints, Mask, Reads
from firmware_agent.regions import MAX_CHANNELS

MAX_LINKS = 128  # 16 tags on 8 antennas
NEPERS_PER_DB = np.log(10) / 20

_Name = TypeVar("_Name", int, tuple[str, int])


@dataclass(frozen=True, eq=False)
class LinkReads:
    """Reads whose links and channels are numbered from 0."""

    time_s: Floats
    link: Ints
    channel: Ints
    frequency_mhz: Floats
    phase_rad: Floats
    rssi_dbm: Floats

    def __getitem__(self, which: slice | Mask | Ints) -> Self:
        return type(self)(*[column[which] for column in vars(self).values()])

    def __len__(self) -> int:
        return len(self.time_s)


class Numbering:
    """Gives a link or a channel its number with its first read. Any past the limit are dropped."""

    def __init__(self) -> None:
        self.links: dict[tuple[str, int], int] = {}
        # A channel is named by its frequency in kHz, or else by its number made negative.
        self._channels: dict[int, int] = {}

    def apply(self, reads: Reads) -> LinkReads:
        mhz = reads.frequency_mhz
        names = np.where(np.isfinite(mhz), np.rint(mhz * 1000), -reads.channel)
        pairs = list(zip(reads.epc.tolist(), reads.antenna.tolist(), strict=True))
        link = _numbered(pairs, self.links, MAX_LINKS)
        channel = _numbered(names.astype(int).tolist(), self._channels, MAX_CHANNELS)
        numbered = LinkReads(reads.time_s, link, channel, mhz, reads.phase_rad, reads.rssi_dbm)
        if len(self.links) == MAX_LINKS or len(self._channels) == MAX_CHANNELS:
            return numbered[(link >= 0) & (channel >= 0)]
        return numbered


@dataclass(frozen=True, eq=False)
class Bins:
    """One second of reads, averaged in equal bins. Arrays are by link, and last by bin."""

    # Phase in radians, then RSSI in nepers: the two parts of the reply's logarithm, so that an
    # echo moves both alike. NaN where there is no read.
    values: Floats
    channel: Ints
    frequency_mhz: Floats


def binned(reads: LinkReads, links: int, hz: int, now_s: float) -> Bins:
    """The second that ends at `now_s`. A bin that holds a hop keeps its middle read's channel."""
    place = ((reads.time_s - now_s + 1) * hz).clip(0, hz - 1e-6)
    cell = reads.link * hz + place.astype(int)
    middle_last = np.argsort(-np.abs(place % 1 - 0.5), kind="stable")
    channel = np.zeros(links * hz, np.int64)
    channel[cell[middle_last]] = reads.channel[middle_last]
    kept = reads.channel == channel[cell]
    frequency_mhz = np.full(links * hz, np.nan)
    frequency_mhz[cell[kept]] = reads.frequency_mhz[kept]

    def mean(values: Floats) -> Floats:
        usable = kept & np.isfinite(values)
        counts = np.bincount(cell[usable], minlength=links * hz)
        sums = np.bincount(cell[usable], values[usable], links * hz)
        return np.asarray(sums / np.where(counts, counts, np.nan)).reshape(links, hz)

    doubled = 2 * reads.phase_rad  # which hides the readers' flips of pi
    values = np.empty((links, 2, hz))
    values[:, 0] = np.arctan2(mean(np.sin(doubled)), mean(np.cos(doubled))) / 2
    values[:, 1] = NEPERS_PER_DB * mean(reads.rssi_dbm)
    return Bins(values, channel.reshape(links, hz), frequency_mhz.reshape(links, hz))


def _numbered(names: list[_Name], numbers: dict[_Name, int], most: int) -> Ints:
    """Names past the limit get -1."""
    for name in sorted(set(names) - numbers.keys())[: most - len(numbers)]:
        numbers[name] = len(numbers)
    return np.fromiter(map(numbers.get, names, repeat(-1)), np.int64, len(names))
