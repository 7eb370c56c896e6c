"""Lets fixed tags tell each other what the reader adds on each hop channel."""

from collections import defaultdict
from collections.abc import Iterable

from firmware_agent.dsp.hop_offsets import reader_ripple
from firmware_agent.pipelines.link import Link
from firmware_agent.pipelines.series import Series
from firmware_agent.records import Floats, Ints

LEAST_TAGS = 4  # among fewer, a breath too often moves most of them one way
LEAST_CHANNELS = 8  # through fewer, a smooth curve fits any offsets


def ripple_groups(links: Iterable[Link]) -> list[list[Series]]:
    """The series that share a ripple: each antenna has its own, in each quantity."""
    groups = defaultdict(list)
    for link in links:
        for series in (link.phase, link.rssi):
            groups[link.antenna, series.quantity].append(series)
    return [group for group in groups.values() if len(group) >= LEAST_TAGS]


def share_ripple(links: Iterable[Link]) -> None:
    """Call it after adding reads."""
    for group in ripple_groups(links):
        ripple = _Ripple(group)
        for series in group:
            series.ripple = ripple.on


class _Ripple:
    """Measured only when a series asks, and then once for all."""

    def __init__(self, group: list[Series]) -> None:
        self._group = group
        self._measured: dict[bytes, Floats | None] = {}

    def on(self, channels_khz: Ints) -> Floats | None:
        if (key := channels_khz.tobytes()) not in self._measured:
            self._measured[key] = self._measure(channels_khz)
        return self._measured[key]

    def _measure(self, channels_khz: Ints) -> Floats | None:
        if len(channels_khz) < LEAST_CHANNELS:
            return None
        every = (series.channel_means(channels_khz) for series in self._group)
        means = [each for each in every if each is not None]
        if len(means) < LEAST_TAGS:
            return None
        return reader_ripple(means, channels_khz / 1000, self._group[0].quantity.circular)
