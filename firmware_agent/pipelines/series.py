"""The phase or the RSSI of one tag at one antenna: raw values in, hop offsets out."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from firmware_agent.dsp import grid, movement, noise, phase
from firmware_agent.dsp.hop_offsets import Offsets, channel_means, fit_offsets
from firmware_agent.dsp.traces import Trace
from firmware_agent.records import Floats, Ints

MIN_SPAN_S = 3.0  # less cannot hold a breath and its noise
MIN_STEPS = 10  # pairs of reads within a dwell, to measure noise from
SAME_DWELL_S = 0.25
SETTLED_S = 21.0  # two FCC hop cycles
MAX_CHANNELS = 128  # twice the largest regional plan
# Offsets are refitted after this share of the window: each second at first, then every 10 s.
REFIT_SHARE = 1 / 6
URGENT_REFIT_S = 2.0


@dataclass(frozen=True)
class Quantity:
    """What a reader measures. Sizes are in its own unit."""

    circular: bool
    breath_size: float
    least_depth: float
    least_noise: float
    most_noise: float
    least_jump: float
    echo_size: float
    wander_density: float = 0.0  # slow noise, which the reads' scatter does not show


# 0.1 rad is 2.6 mm. The least depth, 0.7 mm, is more than a heartbeat moves the chest. Past the
# most noise, unwrapping would turn it into a large, slow wave.
PHASE = Quantity(
    True,
    breath_size=0.1,
    least_depth=0.026,
    least_noise=0.004,
    most_noise=0.25,
    least_jump=0.18,
    echo_size=1.0,
)
# Readers round RSSI to 0.5 or 1 dB, so a steady value does not mean that there is no noise.
RSSI = Quantity(
    False,
    breath_size=1.0,
    least_depth=0.45,
    least_noise=0.25,
    most_noise=6.0,
    least_jump=1.2,
    echo_size=8.7,
)


class Series:
    """The last minute of one quantity on one link."""

    def __init__(self, key: Hashable, quantity: Quantity, on_body: bool) -> None:
        self.key = key
        self.quantity = quantity
        self._on_body = on_body
        self._noise_sd = quantity.least_noise
        # What other tags tell of the given channels: how alike they are, where frequencies are
        # unknown, and otherwise what the reader adds on each.
        self.likeness: Callable[[Ints], Floats | None] = lambda _: None
        self.ripple: Callable[[Ints], Floats | None] = lambda _: None
        self.forget()

    def forget(self) -> None:
        """Start again, as the offsets no longer hold."""
        self._time_s: Floats = np.empty(0)
        self._channel: Ints = np.empty(0, np.int64)
        self._values: Floats = np.empty(0)
        self._fitted_channels: Ints = np.empty(0, np.int64)
        self._offsets = Offsets(np.empty(0), smooth=False)
        self._refit_at_s = -np.inf
        self._latest: Floats | None = None  # corrected values, while they are being read

    def add(self, time_s: Floats, channel: Ints, values: Floats, now_s: float) -> None:
        first = int(np.searchsorted(self._time_s, now_s - grid.WINDOW_S))
        if self._latest is not None and self.quantity.circular:
            shift = 2 * self.quantity.least_jump
            if moved := movement.settled_elsewhere(self._time_s, self._latest, shift):
                first, self._refit_at_s = moved, now_s
        self._latest = None
        known = np.isfinite(values)
        self._time_s = np.concatenate([self._time_s[first:], time_s[known]])
        self._channel = np.concatenate([self._channel[first:], channel[known]])
        self._values = np.concatenate([self._values[first:], values[known]])

    def refit_soon(self, now_s: float) -> None:
        if not self._offsets.firm:
            self._refit_at_s = min(self._refit_at_s, now_s + URGENT_REFIT_S)

    def speed_rad_per_s(self, now_s: float) -> float:
        last = slice(np.searchsorted(self._time_s, now_s - 1), None)
        return movement.speed_rad_per_s(
            self._time_s[last], self._channel[last], self._values[last], self._noise_sd
        )

    def corrected(self, now_s: float) -> tuple[Floats, Floats] | None:
        """The times and values without hop offsets, or None if the reads are too few or wild."""
        time_s = self._time_s
        if len(time_s) == 0 or time_s[-1] - time_s[0] < MIN_SPAN_S:
            return None
        steps = self._steps_within_dwells(self._recent)
        if len(steps) < MIN_STEPS:
            return None
        self._noise_sd = max(noise.read_noise_sd(steps), self.quantity.least_noise)
        if self._noise_sd > self.quantity.most_noise:
            return None
        values = self._without_offsets(now_s)
        if values is None:
            return None
        self._latest = values if time_s[-1] > now_s - 1 else None
        return time_s, values

    def trace(self, now_s: float) -> Trace | None:
        """The corrected values on the grid, with their noise."""
        if (found := self.corrected(now_s)) is None:
            return None
        (time_s, corrected), recent = found, self._recent
        values, sampled = grid.resample(time_s, corrected, now_s)
        # Empty and crowded samples make the grid a fifth noisier than the reads.
        span_s = time_s[-1] - time_s[recent][0]
        density = 1.2 * self._noise_sd**2 * span_s / len(time_s[recent])
        first, last = np.flatnonzero(sampled)[[0, -1]]
        latest = values[first : last + 1][-int(noise.SPAN_S * grid.GRID_HZ) :]
        return Trace(
            key=self.key,
            values=values,
            sampled=sampled,
            noise_density=max(density, noise.noise_density(latest)) + self.quantity.wander_density,
            least_depth=self.quantity.least_depth,
            echo_size=self.quantity.echo_size,
            on_body=self._on_body,
            settled=self._offsets.smooth or time_s[-1] - time_s[0] >= SETTLED_S,
        )

    def channel_means(self, channels: Ints) -> Floats | None:
        """The mean on each of these channels; None unless all have been read."""
        own, index = np.unique(self._channel, return_inverse=True)
        if not np.isin(channels, own).all():
            return None
        means = channel_means(index, self._values, self.quantity.circular)
        return means[np.searchsorted(own, channels)]

    def stale(self) -> bool:
        """Whether the latest corrected values show that the offsets no longer hold."""
        return self._latest is not None and movement.offsets_stale(
            self._time_s, self._channel, self._latest, self.quantity.least_jump
        )

    @property
    def _recent(self) -> slice:
        return slice(np.searchsorted(self._time_s, self._time_s[-1] - noise.SPAN_S), None)

    def _steps_within_dwells(self, which: slice) -> Floats:
        same = (np.diff(self._channel[which]) == 0) & (np.diff(self._time_s[which]) < SAME_DWELL_S)
        steps = np.diff(self._values[which])[same]
        return phase.wrap(steps) if self.quantity.circular else steps

    def _without_offsets(self, now_s: float) -> Floats | None:
        channels, index = np.unique(self._channel, return_inverse=True)
        if len(channels) > MAX_CHANNELS:
            return None
        if now_s >= self._refit_at_s or not np.array_equal(channels, self._fitted_channels):
            self._offsets = fit_offsets(
                self._time_s,
                index,
                self._values,
                channels / 1000 if channels[0] > 0 else None,
                noise_sd=self._noise_sd,
                scale=self.quantity.breath_size,
                circular=self.quantity.circular,
                likeness=None if channels[0] > 0 else self.likeness(channels),
                ripple=self.ripple(channels) if channels[0] > 0 else None,
            )
            self._fitted_channels = channels
            self._refit_at_s = now_s + REFIT_SHARE * (self._time_s[-1] - self._time_s[0])
        corrected = self._values - self._offsets.values[index]
        return phase.unwrap(corrected) if self.quantity.circular else corrected
