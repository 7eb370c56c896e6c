"""How fast each tag moves, and whether a body has moved grossly."""

import numpy as np
from numpy.typing import ArrayLike

from firmware_agent.records import Floats
from firmware_agent.sensing.radio.link_reads import LinkReads
from firmware_agent.sensing.radio.phase import channel_means, wrap

STRETCH_S = 0.25  # a turning body keeps a steady speed for about this long
SURE_RATIO = 4.0  # the slopes must explain this many times what noise would
GROSS_SECONDS = 2  # a jolt within one second is only a disturbance
SLACK_S = 2.0  # once under way, a movement may slacken for this long
SETTLE_S = 0.5  # the tail of a movement is too slow to detect, but would spoil the new offsets


def speeds_rad_per_s(reads: LinkReads, noise_sd: Floats) -> Floats:
    """Each link's RMS speed, or 0 if noise could explain it.

    It comes from the slope within each dwell, so it needs no hop offsets.
    """
    links = len(noise_sd)
    by_link = np.argsort(reads.link, kind="stable")
    reads = reads[by_link[np.isfinite(reads.phase_rad[by_link])]]
    if not len(reads):
        return np.zeros(links)
    begins = np.ones(len(reads), bool)
    begins[1:] = (reads.channel[1:] != reads.channel[:-1]) | (reads.link[1:] != reads.link[:-1])
    since_hop_s = reads.time_s - reads.time_s[begins][begins.cumsum() - 1]
    part = since_hop_s // STRETCH_S
    begins[1:] |= part[1:] != part[:-1]
    stretch = begins.cumsum() - 1
    link = reads.link[begins]
    counts = np.bincount(stretch)

    def centred(values: Floats) -> Floats:
        return np.asarray(values - (np.bincount(stretch, values) / counts)[stretch])

    def total(of_stretches: ArrayLike) -> Floats:
        return np.asarray(np.bincount(link, of_stretches, links))

    t = centred(since_hop_s)
    # Taken from the middle of each stretch, a turn can be twice as fast before it wraps.
    path = centred(wrap(reads.phase_rad - channel_means(stretch, reads.phase_rad)[stretch]))
    leverage = np.bincount(stretch, t * t)
    sloped = 1.0 * (leverage > 1e-6)
    slopes = total(sloped)
    explained = total(sloped * np.bincount(stretch, t * path) ** 2 / np.maximum(leverage, 1e-6))
    # A tag that has just grown faint is noisier than its record says.
    spare_reads = np.maximum(total(counts - 1.0) - slopes, 1)
    left_over = np.bincount(reads.link, path * path, links) - explained
    variance = np.maximum(noise_sd**2, left_over / spare_reads)
    sure = (slopes >= 2) & (explained >= SURE_RATIO * slopes * variance)
    return np.sqrt(sure * np.abs(explained - slopes * variance) / (total(leverage) + 1e-9))


class GrossMovement:
    """Decides whether a body is moving, from each second's speed, of which 1 is gross."""

    def __init__(self) -> None:
        self._fast_seconds = 0
        self._until_s = -np.inf

    @property
    def settled_s(self) -> float:
        """Reads up to this time are of no use."""
        return self._until_s + SETTLE_S

    @property
    def in_doubt(self) -> bool:
        """The next second will tell whether the body is moving."""
        return self._fast_seconds > 0

    def step(self, speed: float, now_s: float) -> bool:
        under_way = now_s <= self._until_s + SLACK_S
        self._fast_seconds = self._fast_seconds + 1 if speed > (0.5 if under_way else 1) else 0
        if self._fast_seconds >= (1 if under_way else GROSS_SECONDS):
            self._until_s = now_s
        return now_s <= self._until_s
