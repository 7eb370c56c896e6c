"""Notices a change of posture, after which the hop offsets no longer hold."""

import numpy as np
from numpy.typing import ArrayLike

from firmware_agent.records import Floats, Ints
from firmware_agent.sensing.radio.phase import channel_means, wrap
from firmware_agent.sensing.radio.read_log import LinkReads

STRETCH_S = 0.25  # a turning body keeps a steady speed for about this long
HOP_GAP_S = 0.3  # between reads further apart, a jump may be motion
SURE_RATIO = 4.0  # the slopes must explain this many times what noise would
GROSS_SECONDS = 2  # a jolt within one second is only a disturbance
SLACK_S = 2.0  # once under way, a movement may slacken for this long
SETTLE_S = 0.5  # the tail of a movement is too slow to detect, but would spoil the new offsets


def speeds_rad_per_s(reads: LinkReads, noise_sd: Floats) -> Floats:
    """Each link's RMS speed, or 0 if noise could explain it, from reads that are by link.

    It comes from the slope within each dwell, so it needs no hop offsets.
    """
    reads, links = reads[np.isfinite(reads.phase_rad)], len(noise_sd)
    if not len(reads):
        return np.zeros(links)
    begins = np.ones(len(reads), bool)
    begins[1:] = (reads.channel[1:] != reads.channel[:-1]) | (reads.link[1:] != reads.link[:-1])
    since_hop_s = reads.time_s - reads.time_s[begins][begins.cumsum() - 1]
    part = since_hop_s // STRETCH_S
    begins[1:] |= part[1:] != part[:-1]
    stretch, link = begins.cumsum() - 1, reads.link[begins]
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


def hop_jumps(reads: LinkReads, corrected: Floats, circular: bool) -> tuple[Ints, Floats]:
    """The link and the squared jump at each hop, from reads that are by link."""
    jumps = corrected[1:] - corrected[:-1]
    hops = (reads.channel[1:] != reads.channel[:-1]) & (reads.link[1:] == reads.link[:-1])
    hops &= (reads.time_s[1:] - reads.time_s[:-1] < HOP_GAP_S) & np.isfinite(jumps)
    return reads.link[1:][hops], (wrap(jumps[hops]) if circular else jumps[hops]) ** 2


class GrossMovement:
    """Stepped once a second, with a speed at which 1 is gross."""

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
