"""Keeps each link's hop offsets from one fit to the next.

A minute of reads leaves errors as large as a faint breath, and they repeat with the hop cycle.
Over many minutes the breath falls differently on the channels, and the errors average out.

Only worn tags gain by it. The echo of a breath bends each channel's offset in its own way.
"""

import numpy as np

from firmware_agent.records import Ints
from firmware_agent.sensing.radio.offset_priors import Earlier, Offsets

LEAST_SPAN_S = 50.0  # of the reads that a kept fit rests on
APART_S = 29.0  # fits that lie closer share most of their reads, which would count many times
CREEP_VARIANCE_PER_S = 2e-5  # in breaths squared: a fortieth of a breath in half a minute
# On the variance. Breathing in step with the hop cycle does not average out, and the reads of a
# pause show the offsets as they are.
DOUBT_IN_A_PAUSE = 4.0


class OffsetMemory:
    """Channels go by their names, in rising order."""

    def __init__(self) -> None:
        self._kept: dict[int, tuple[Ints, Earlier, float]] = {}

    def forget(self, links: Ints) -> None:
        self._kept = {link: kept for link, kept in self._kept.items() if not np.any(links == link)}

    def recall(
        self, link: int, channels: Ints, now_s: float, paused: bool = False
    ) -> Earlier | None:
        """None unless all the channels are known."""
        if link not in self._kept:
            return None
        known, offsets, kept_s = self._kept[link]
        at = known.searchsorted(channels).clip(max=len(known) - 1)
        if not np.array_equal(known[at], channels):
            return None
        creep = CREEP_VARIANCE_PER_S * max(now_s - kept_s, APART_S) * np.eye(len(at))
        covariance = offsets.covariance[np.ix_(at, at)] + creep
        return Earlier(offsets.values[at], covariance * (DOUBT_IN_A_PAUSE if paused else 1))

    def keep(
        self, link: int, channels: Ints, offsets: Offsets, span_s: float, now_s: float
    ) -> None:
        due = link not in self._kept or now_s - self._kept[link][2] >= APART_S
        if due and offsets.lasting and span_s >= LEAST_SPAN_S:
            covariance = np.asarray(np.linalg.inv(offsets.precision), float)
            self._kept[link] = channels, Earlier(offsets.values, covariance), now_s
