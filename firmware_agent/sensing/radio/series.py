"""The phase or the RSSI of every link on the grid, free of hop offsets.

Each second only the new reads are corrected. A link's whole minute is redone when its offsets are
fitted again.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from firmware_agent.records import Floats, Ints, Mask
from firmware_agent.sensing.radio import grid, movement, noise, phase
from firmware_agent.sensing.radio.hints import Hinter
from firmware_agent.sensing.radio.hop_offsets import fit_offsets
from firmware_agent.sensing.radio.offset_priors import Offsets
from firmware_agent.sensing.radio.quantities import Quantity
from firmware_agent.sensing.radio.read_log import MAX_CHANNELS, MAX_LINKS, LinkReads, ReadLog
from firmware_agent.sensing.radio.ripple_memory import RippleMemory

MIN_SPAN_S, MIN_READS = 2.5, 6  # less cannot hold a breath and its noise
SETTLED_S = 21.0  # two FCC hop cycles
# Offsets are refitted after this share of the time that they rest on. Those that are not tied to
# frequency hold some of the breath and would play it back in a pause, so they are refitted sooner.
REFIT_SHARE, LOOSE_REFIT_S = 0.5, 4.0
# So are any whose motion has just fallen to this share of its power, as it does in a pause.
FADED_SHARE, FADED_S, BEFORE_S = 0.35, 5, 16
CONFIRMED_PATIENCE = 1.8  # offsets that agree with the known ripple wait this many times as long
CLEAR_RATIO = 4.0  # of power to noise, below which no fall can be told
LINE_S = 4  # a straight line is drawn across a gap up to this long
STALE_S = 3.0  # a sigh, which passes, also bends the offsets for a moment
STALE_RATIO = 8.0  # of the squared jumps at hops, over those that the fit left


class Series:
    """Arrays have a row for each link."""

    def __init__(
        self, quantity: Quantity, log: ReadLog, hints: Hinter, hz: int, remembers: bool
    ) -> None:
        self.quantity = quantity
        self._log, self._hints, self._hz = log, hints, hz
        self.values: Floats = np.zeros((0, grid.WINDOW_S * hz))
        self.sampled: Mask = np.zeros(self.values.shape, bool)
        self.read_noise = np.full(MAX_LINKS, quantity.least_noise)
        self.density = np.ones(MAX_LINKS)  # the variance of a one-second mean of the noise
        self.firmness = np.zeros(MAX_LINKS)
        self.stale = np.zeros(MAX_LINKS, bool)
        self.offsets = np.full((MAX_LINKS, MAX_CHANNELS), np.nan)
        self._remembers = remembers
        self._ripples: dict[int, RippleMemory] = defaultdict(RippleMemory)  # by antenna
        self._refit_at_s = np.zeros(MAX_LINKS)
        self._soonest_s = np.zeros(MAX_LINKS)
        self._faded_below = np.zeros(MAX_LINKS)
        self._jump_limit = np.full(MAX_LINKS, np.inf)
        self._jumping_since_s = np.full(MAX_LINKS, np.inf)

    def forget(self, links: int | slice) -> None:
        """Start again, as the offsets no longer hold."""
        self.values[links], self.sampled[links], self.offsets[links] = 0, False, np.nan
        self.firmness[links], self.stale[links] = 0, False
        self._jump_limit[links] = self._jumping_since_s[links] = np.inf
        self._refit_at_s[links] = 0

    def refit_soon(self) -> None:
        self._refit_at_s = np.minimum(self._refit_at_s, self._soonest_s)

    def step(self, new: LinkReads, by_link: LinkReads, now_s: float) -> None:
        """`by_link` holds the same second's reads."""
        links = len(self._log.links)
        if (more := links - len(self.values)) > 0:
            self.values = np.pad(self.values, ((0, more), (0, 0)))
            self.sampled = np.pad(self.sampled, ((0, more), (0, 0)))
        given = np.bincount(new.link[np.isfinite(self.quantity.of(new))], minlength=links)
        placed = self._extend(new, now_s)
        self._watch_jumps(by_link, now_s)
        on_new_channels = given > 2 * placed + 3
        faded = grid.variance(self.values[:, -FADED_S * self._hz :]) < self._faded_below[:links]
        faded &= now_s >= self._soonest_s[:links]
        due = (given > 0) & (faded | (now_s >= self._refit_at_s[:links]))
        for link in np.flatnonzero(due | on_new_channels).tolist():
            self._refit(link, now_s)

    def _corrected(self, reads: LinkReads) -> Floats:
        return np.asarray(self.quantity.of(reads) - self.offsets[reads.link, reads.channel])

    def _extend(self, new: LinkReads, now_s: float) -> Ints:
        """Slide by a second. Gives the number of reads that each link had offsets for."""
        hz, links, corrected = self._hz, len(self.values), self._corrected(new)
        known = np.isfinite(corrected)
        link, corrected, level = new.link[known], corrected[known], self.values[:, -1:].copy()
        # A read that comes late counts at the start of this second, until the next fit.
        cell = link * hz + ((new.time_s[known] - now_s + 1) * hz).clip(0, hz - 1).astype(int)

        def sums(values: Floats | None) -> Floats:
            return np.bincount(cell, values, links * hz).reshape(links, hz).astype(float)

        counts = sums(None)
        if self.quantity.circular:
            means = np.arctan2(sums(np.sin(2 * corrected)), sums(np.cos(2 * corrected))) / 2
        else:
            means = sums(corrected) / np.maximum(counts, 1)
        filled = counts > 0
        latest = np.maximum.accumulate(filled * np.arange(1, hz + 1), axis=1)
        held = np.concatenate([level, means], axis=1)[np.arange(links)[:, None], latest]
        if self.quantity.circular:
            steps = phase.wrap(held - np.concatenate([level, held[:, :-1]], axis=1))
            held = level + steps.cumsum(axis=1)
        self.values = np.concatenate([self.values[:, hz:], held], axis=1)
        self.sampled = np.concatenate([self.sampled[:, hz:], filled], axis=1)
        _draw_lines(self.values[:, -LINE_S * hz :], self.sampled[:, -LINE_S * hz :])
        return np.bincount(link, minlength=links)

    def _watch_jumps(self, by_link: LinkReads, now_s: float) -> None:
        if self._jump_limit.min() == np.inf:
            return
        link, jumps = movement.hop_jumps(by_link, self._corrected(by_link), self.quantity.circular)
        hops = np.bincount(link, minlength=MAX_LINKS)
        jumping = np.bincount(link, jumps, MAX_LINKS) / np.maximum(hops, 1) > self._jump_limit
        self._jumping_since_s[(hops > 0) & ~jumping] = np.inf
        self._jumping_since_s[jumping] = np.minimum(self._jumping_since_s[jumping], now_s)
        self.stale = jumping & (now_s - self._jumping_since_s >= STALE_S)

    def _refit(self, link: int, now_s: float) -> None:
        quantity, reads = self.quantity, self._log.reads
        reads = reads[(reads.link == link) & np.isfinite(quantity.of(reads))]
        span_s = float(reads.time_s[-1] - reads.time_s[0]) if len(reads) else 0.0
        if span_s < MIN_SPAN_S or len(reads) < MIN_READS:
            return
        self._soonest_s[link] = now_s + LOOSE_REFIT_S
        self._refit_at_s[link] = now_s + REFIT_SHARE * span_s
        values = quantity.of(reads)
        noise_sd = noise.read_noise_sd(noise.steps_on_one_channel(reads, values, quantity.circular))
        self.read_noise[link] = noise_sd = max(noise_sd, quantity.least_noise)
        if noise_sd > quantity.most_noise:
            self.sampled[link], self.offsets[link] = False, np.nan
            return
        channels, offsets = self._fit(link, reads, values, span_s, now_s)
        self.offsets[link] = np.nan
        self.offsets[link, channels] = offsets.values
        self.firmness[link] = 1 if offsets.smooth else 0.5 * (span_s >= SETTLED_S)
        if not offsets.smooth:
            self._refit_at_s[link] = min(self._refit_at_s[link], now_s + LOOSE_REFIT_S)
        elif offsets.confirmed:
            self._soonest_s[link] = now_s + CONFIRMED_PATIENCE * LOOSE_REFIT_S
            self._refit_at_s[link] = now_s + CONFIRMED_PATIENCE * REFIT_SHARE * span_s
        self._redraw(link, reads, span_s, now_s)

    def _fit(
        self, link: int, reads: LinkReads, values: Floats, span_s: float, now_s: float
    ) -> tuple[Ints, Offsets]:
        """The channels that were read, and their offsets."""
        quantity, names = self.quantity, np.array(list(self._log.channels))
        channels, index = _channels_of(reads, names)
        hints = self._hints(quantity, link, channels)
        fit = partial(
            fit_offsets,
            reads.time_s,
            index,
            values,
            noise_sd=float(self.read_noise[link]),
            scale=quantity.breath_size,
            circular=quantity.circular,
        )
        if not self._remembers:
            return channels, fit(hints)
        _, antenna = list(self._log.links)[link]
        memory = self._ripples[antenna]
        hints = replace(hints, known=memory.recall(names[channels]))
        offsets = fit(hints, with_ripple=memory.wants(link, span_s, now_s))
        memory.learn(link, names[channels], offsets, span_s, now_s)
        return channels, offsets

    def _redraw(self, link: int, reads: LinkReads, span_s: float, now_s: float) -> None:
        quantity, corrected = self.quantity, self._corrected(reads)
        corrected = phase.unwrap(corrected) if quantity.circular else corrected
        self.values[link], self.sampled[link] = grid.resample(
            reads.time_s, corrected, now_s, self._hz
        )
        noise_sd = min(self.read_noise[link], noise.scatter_sd(reads.time_s, corrected))
        self.density[link] = noise.density(max(noise_sd, quantity.least_noise), reads.time_s)
        power = self.values[link, -BEFORE_S * self._hz :].var()
        clear = power > CLEAR_RATIO * self.density[link] * self._hz
        self._faded_below[link] = FADED_SHARE * power * clear
        _, jumps = movement.hop_jumps(reads, corrected, quantity.circular)
        judged = span_s >= SETTLED_S / 2 and self.firmness[link] > 0 and len(jumps) >= 3
        if not np.isfinite(self._jumping_since_s[link]):
            limit = max(quantity.least_jump**2, STALE_RATIO * jumps.mean()) if judged else np.inf
            self._jump_limit[link] = limit


def _channels_of(reads: LinkReads, names: Ints) -> tuple[Ints, Ints]:
    """The channels read, by rising frequency, and the place of each read's among them."""
    channels = np.flatnonzero(np.bincount(reads.channel))
    channels = channels[np.argsort(names[channels])]
    place = np.zeros(len(names), np.int64)
    place[channels] = np.arange(len(channels))
    return channels, place[reads.channel]


def _draw_lines(values: Floats, sampled: Mask) -> None:
    """Replace the values between samples that hold reads, in place."""
    knots = sampled.copy()
    knots[:, 0] = knots[:, -1] = True
    if len(at := np.flatnonzero(knots)) < knots.size:
        values[:] = np.interp(np.arange(knots.size), at, values[knots]).reshape(values.shape)
