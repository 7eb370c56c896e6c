"""Learns the reader's ripple: what it adds on each channel, whatever the tag and the posture.

In a minute of reads, part of the ripple looks just like breathing in step with the hop cycle. The
error is as large as a faint breath, and plays on through a pause. Over many minutes the breath
falls differently on the channels, and the error averages out.

Only worn tags teach it. The echo of a breath bends each channel's offset in its own way.
"""

import numpy as np

from firmware_agent.records import Ints
from firmware_agent.sensing.radio.grid import WINDOW_S
from firmware_agent.sensing.radio.offset_priors import (
    READER_RIPPLE,
    KnownRipple,
    Likelihood,
    Offsets,
)
from firmware_agent.sensing.radio.read_log import MAX_CHANNELS

LEAST_SPAN_S = 50.0  # of the reads that teach it
APART_S = 29.0  # fits that lie closer share most of their reads, so they add work and little else
TELLING_SPAN_S = 30.0  # over fewer hop cycles, any motion seems to keep step
MEMORY_S = 1800.0  # outlasts a spell of breathing in step, and follows a reader that warms up


class RippleMemory:
    """For one antenna. Channels go by their names, in rising order."""

    def __init__(self) -> None:
        self._channels: Ints = np.zeros(0, np.int64)
        self._total = Likelihood(np.zeros((0, 0)), np.zeros(0))
        self._known = KnownRipple(np.zeros(0), np.zeros((0, 0)))
        self._taught_s: dict[int, float] = {}  # when each link last did
        self._in_step_s = -np.inf

    def recall(self, channels: Ints) -> KnownRipple | None:
        """None unless all the channels are known."""
        at = self._channels.searchsorted(channels)
        if at[-1] == len(self._channels) or (self._channels[at] != channels).any():
            return None
        return KnownRipple(self._known.values[at], self._known.covariance[np.ix_(at, at)])

    def wants(self, link: int, span_s: float, now_s: float) -> bool:
        """Whether a fit on so many seconds of this link's reads is worth learning from."""
        # Breathing in step shows on the tag that moves most, but hides in the others' offsets.
        trusted = now_s - self._in_step_s > WINDOW_S
        return trusted and span_s >= LEAST_SPAN_S and self._since_s(link, now_s) >= APART_S

    def learn(self, link: int, channels: Ints, fit: Offsets, span_s: float, now_s: float) -> None:
        if fit.in_step and span_s >= TELLING_SPAN_S:
            self._in_step_s = now_s
        if fit.ripple:
            self._add(link, channels, fit.ripple, now_s)

    def _add(self, link: int, channels: Ints, ripple: Likelihood, now_s: float) -> None:
        every = np.union1d(self._channels, channels)
        if len(every) > MAX_CHANNELS:
            return
        kept = np.exp((max(self._taught_s.values(), default=now_s) - now_s) / MEMORY_S)
        unused = min(self._since_s(link, now_s) / WINDOW_S, 1)
        self._taught_s[link] = now_s
        # All the links are misled by the same breaths, so together they count as one.
        shares = (
            (kept, self._channels, self._total),
            (unused / len(self._taught_s), channels, ripple),
        )
        total = Likelihood(np.zeros((len(every), len(every))), np.zeros(len(every)))
        for share, names, part in shares:
            at = every.searchsorted(names)
            total.information[np.ix_(at, at)] += share * part.information
            total.target[at] += share * part.target
        covariance = np.linalg.inv(total.information + np.eye(len(every)) / READER_RIPPLE**2)
        self._channels, self._total = every, total
        self._known = KnownRipple(covariance @ total.target, np.asarray(covariance, float))

    def _since_s(self, link: int, now_s: float) -> float:
        return now_s - self._taught_s.get(link, -np.inf)
