"""What the other links tell of one link's hop offsets."""

import numpy as np

from firmware_agent.records import Floats, Ints
from firmware_agent.sensing.radio.channel_likeness import channel_likeness
from firmware_agent.sensing.radio.hop_offsets import channel_means
from firmware_agent.sensing.radio.offset_priors import Hints, reader_ripple
from firmware_agent.sensing.radio.quantities import PHASE, RSSI, Quantity
from firmware_agent.sensing.radio.read_log import LinkReads, ReadLog

LEAST_TAGS = 4  # among fewer, a breath too often moves most of them one way
LEAST_CHANNELS = 8  # through fewer, a smooth curve fits any offsets
MOST_WITNESSES = 8  # more links add work and little knowledge


class Hinter:
    def __init__(self, log: ReadLog, fixed_tags: bool) -> None:
        """Only tags that nobody wears can measure the reader's ripple."""
        self._log = log
        self._fixed_tags = fixed_tags
        self._means_of: LinkReads | None = None
        self._means: dict[Quantity, Floats] = {}
        self._ripples: dict[tuple[Quantity, int, bytes], Floats | None] = {}

    def __call__(self, quantity: Quantity, link: int, channels: Ints) -> Hints:
        if self._means_of is not self._log.reads:
            self._means_of, self._means, self._ripples = self._log.reads, {}, {}
        names = np.array(list(self._log.channels))[channels]
        if names[0] > 0:
            return Hints(names / 1000, ripple=self._ripple(quantity, link, channels, names / 1000))
        return Hints(likeness=None if quantity.circular else self._likeness(link, channels))

    def _ripple(self, quantity: Quantity, link: int, channels: Ints, mhz: Floats) -> Floats | None:
        if not self._fixed_tags or len(channels) < LEAST_CHANNELS:
            return None
        antennas = [antenna for _, antenna in self._log.links]
        if (key := (quantity, antennas[link], channels.tobytes())) not in self._ripples:
            alike = [other for other, antenna in enumerate(antennas) if antenna == antennas[link]]
            means = self._whole_means(quantity, alike, channels)
            enough = len(means) >= LEAST_TAGS
            self._ripples[key] = reader_ripple(means, mhz, quantity.circular) if enough else None
        return self._ripples[key]

    def _likeness(self, link: int, channels: Ints) -> Floats | None:
        others = [other for other in self._log.links.values() if other != link][:MOST_WITNESSES]
        phases = self._whole_means(PHASE, [link, *others], channels)
        levels = self._whole_means(RSSI, others, channels)
        return channel_likeness(phases, levels) if phases or levels else None

    def _whole_means(self, quantity: Quantity, links: list[int], channels: Ints) -> list[Floats]:
        """The mean on each channel, for those of the links that were read on all."""
        if quantity not in self._means:
            reads = self._log.reads[np.isfinite(quantity.of(self._log.reads))]
            shape = len(self._log.links), len(self._log.channels)
            cells, cell = np.unique(reads.link * shape[1] + reads.channel, return_inverse=True)
            self._means[quantity] = np.full(shape, np.nan)
            self._means[quantity].flat[cells] = channel_means(
                cell, quantity.of(reads), quantity.circular
            )
        return [row for row in self._means[quantity][links][:, channels] if np.isfinite(row).all()]
