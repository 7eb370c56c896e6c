"""Turns each second's reads into the latest traces, for any number of links."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from firmware_agent.records import Floats, Ints, Mask
from firmware_agent.sensing.radio.arrays import padded
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.radio.link_reads import LinkReads, binned
from firmware_agent.sensing.radio.movement import speeds_rad_per_s
from firmware_agent.sensing.radio.offset_filter import OffsetFilter
from firmware_agent.sensing.radio.phase import wrap
from firmware_agent.sensing.radio.traces import PHASE, Traces

_T = TypeVar("_T", bound=np.generic)

LINE_S = 4  # a straight line is drawn across a gap up to this long
REVISIT_S = (3, 30)  # sooner is the same visit; later, the tag may have moved


@dataclass(frozen=True)
class Mounting:
    """How far the phase of a tag moves, for where the tag is."""

    breathing_rad_per_s: float
    gross_rad_per_s: float


# 4.7 cm/s is gross: the deepest quick breaths reach 3, and turning over about 10.
ON_BODY = Mounting(breathing_rad_per_s=0.2, gross_rad_per_s=1.8)
# The road shakes a belt, without changing how it lies.
ON_BELT = Mounting(breathing_rad_per_s=0.3, gross_rad_per_s=4.0)
# A fixed tag only hears an echo. A turn gives 0.2 to 0.5 rad/s, and a sigh about 0.03.
BESIDE_BED = Mounting(breathing_rad_per_s=0.06, gross_rad_per_s=0.15)


class Tracker:
    """Keeps a sliding window of each link's traces, free of hop offsets."""

    def __init__(self, mounting: Mounting, window_s: int, hz: int = GRID_HZ) -> None:
        self._mounting = mounting
        self._hz = hz
        self._filter = OffsetFilter(hz, mounting.breathing_rad_per_s, mounting.gross_rad_per_s)
        self._values = np.zeros((0, window_s * hz))  # a row for each trace
        self._revisit = np.zeros(self._values.shape)
        self._ripple = np.zeros(self._values.shape)
        self._sampled = np.zeros(self._values.shape, bool)
        self._noise_sd = np.zeros(0)
        self._visit_values = np.zeros((0, 0))  # the last on each channel, and its time
        self._visit_s = np.zeros((0, 0))

    def step(self, reads: LinkReads, on_body: Mask, now_s: float) -> Traces:
        """Take the second that ends at `now_s`. `on_body` has an entry for each link."""
        links = len(on_body)
        self._noise_sd = padded(self._noise_sd, 2 * links, fill=1)
        speed = speeds_rad_per_s(reads, self._noise_sd[PHASE::2])
        bins = binned(reads, links, self._hz, now_s)
        raw = bins.values.reshape(2 * links, -1)
        channel = bins.channel.repeat(2, axis=0)
        circular = np.arange(2 * links) % 2 == PHASE
        corrected = self._filter.step(
            raw,
            channel,
            bins.frequency_mhz.repeat(2, axis=0),
            circular,
            speed.repeat(2),
        )
        self._noise_sd = corrected.noise_sd
        self._extend(corrected.values)
        self._revisit = _slid(self._revisit, self._since_last_visit(raw, channel, circular, now_s))
        self._ripple = _slid(self._ripple, corrected.ripple)
        return Traces(
            values=self._values.reshape(links, 2, -1),
            sampled=self._sampled.reshape(links, 2, -1),
            revisit=self._revisit.reshape(links, 2, -1),
            ripple=self._ripple.reshape(links, 2, -1),
            noise_sd=corrected.noise_sd.reshape(links, 2),
            offset_sd=corrected.offset_sd.reshape(links, 2),
            surprise=corrected.surprise.reshape(links, 2),
            movement=speed / self._mounting.gross_rad_per_s,
            on_body=on_body,
        )

    def _since_last_visit(self, raw: Floats, channel: Ints, circular: Mask, now_s: float) -> Floats:
        shape = len(raw), max(int(channel.max()) + 1, self._visit_s.shape[1])
        self._visit_values = padded(self._visit_values, *shape)
        self._visit_s = padded(self._visit_s, *shape, fill=-np.inf)
        rows, bins = np.nonzero(np.isfinite(raw))
        at = rows, channel[rows, bins]
        change = raw[rows, bins] - self._visit_values[at]
        age_s = now_s - self._visit_s[at]
        self._visit_values[at] = raw[rows, bins]
        self._visit_s[at] = now_s
        comparable = (age_s >= REVISIT_S[0]) & (age_s <= REVISIT_S[1])
        revisit = np.zeros(raw.shape)
        revisit[rows, bins] = np.where(circular[rows], wrap(change), change) * comparable
        return revisit

    def _extend(self, new: Floats) -> None:
        hz = self._hz
        rows = len(new)
        values = padded(self._values, rows)
        sampled = padded(self._sampled, rows)
        filled = np.isfinite(new)
        # A trace that comes back has no step in it, wherever it was.
        if (back := filled.any(axis=1) & ~sampled[:, -LINE_S * hz :].any(axis=1)).any():
            first = new[back, filled[back].argmax(axis=1)]
            values = values.copy()
            values[back] += (first - values[back, -1])[:, None]
        latest = np.maximum.accumulate(filled * np.arange(1, hz + 1), axis=1)
        held = np.take_along_axis(np.concatenate([values[:, -1:], new], axis=1), latest, 1)
        self._values = _slid(values, held)
        self._sampled = _slid(sampled, filled)
        _draw_lines(self._values[:, -LINE_S * hz :], self._sampled[:, -LINE_S * hz :])


def _slid(window: NDArray[_T], new: NDArray[_T]) -> NDArray[_T]:
    return np.concatenate([padded(window, len(new))[:, new.shape[1] :], new], axis=1)


def _draw_lines(values: Floats, sampled: Mask) -> None:
    """Replace the values between samples that hold reads, in place."""
    knots = sampled.copy()
    knots[:, [0, -1]] = True
    if len(at := np.flatnonzero(knots)) < knots.size:
        values[:] = np.interp(np.arange(knots.size), at, values[knots]).reshape(values.shape)
