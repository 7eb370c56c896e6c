"""Breathing waveforms to drive the simulator: made up, or taken from a real person."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d

from firmware_agent.records import Floats

SAMPLE_HZ = 20


@dataclass(frozen=True, eq=False)
class Breathing:
    """Chest height at `SAMPLE_HZ`, where a typical breath rises by 1, and the truth about it."""

    height: Floats
    peaks_s: Floats
    pauses: tuple[tuple[float, float], ...] = ()

    @classmethod
    def synthetic(
        cls, seconds: float, rate_bpm: float, seed: int = 0, variation: float = 0.06
    ) -> Self:
        """Breaths whose length varies by the share `variation`, and their depth by twice that."""
        rng = np.random.default_rng(seed)
        count = int(seconds * rate_bpm / 60 * 1.5) + 3
        lengths_s = 60 / rate_bpm * rng.lognormal(0, variation, count)
        depths = rng.lognormal(0, 2 * variation, count)
        starts_s = np.cumsum(lengths_s) - lengths_s
        time_s = np.arange(int(seconds * SAMPLE_HZ) + 1) / SAMPLE_HZ
        breath = np.searchsorted(starts_s, time_s, side="right") - 1
        part = (time_s - starts_s[breath]) / lengths_s[breath]
        # In for 35 % of the cycle, out for 50 %, then at rest.
        angle = np.interp(part, [0, 0.35, 0.85], [0, np.pi, 2 * np.pi])
        peaks_s = starts_s + 0.35 * lengths_s
        return cls(depths[breath] * (1 - np.cos(angle)) / 2, peaks_s[peaks_s < seconds])

    @classmethod
    def recorded(cls, values: Floats, sample_hz: float, peaks_s: Floats | None = None) -> Self:
        """A real waveform in any unit, rising on the breath in; `peaks_s` if they are marked."""
        time_s = np.arange(0, (len(values) - 1) / sample_hz, 1 / SAMPLE_HZ)
        height = np.interp(time_s, np.arange(len(values)) / sample_hz, values)
        # Electrodes and belts wander by far more than a chest does.
        height -= gaussian_filter1d(height, 10 * SAMPLE_HZ)
        cycle = 6 * SAMPLE_HZ
        depth = np.median(maximum_filter1d(height, cycle) - minimum_filter1d(height, cycle))
        return cls(height / depth, np.empty(0) if peaks_s is None else peaks_s)

    @classmethod
    def absent(cls, seconds: float) -> Self:
        return cls(np.zeros(int(seconds * SAMPLE_HZ) + 1), np.empty(0))

    @property
    def seconds(self) -> float:
        return (len(self.height) - 1) / SAMPLE_HZ

    def at(self, time_s: Floats) -> Floats:
        position = np.clip(time_s * SAMPLE_HZ, 0, len(self.height) - 1.001)
        index = position.astype(int)
        part = position - index
        return np.asarray(self.height[index] * (1 - part) + self.height[index + 1] * part)

    def with_pause(self, near_s: float, length_s: float) -> Self:
        """Hold the first full breath out after `near_s`. Add pauses in time order."""
        first = int(near_s * SAMPLE_HZ)
        ahead = gaussian_filter1d(self.height[first : first + 6 * SAMPLE_HZ], 0.15 * SAMPLE_HZ)
        cut = first + int(np.argmin(ahead))
        held = np.full(int(length_s * SAMPLE_HZ), self.height[cut])
        start_s = cut / SAMPLE_HZ
        return type(self)(
            np.concatenate([self.height[:cut], held, self.height[cut:]]),
            self.peaks_s + length_s * (self.peaks_s > start_s),
            (*self.pauses, (start_s, start_s + length_s)),
        )

    def after(self, start_s: float) -> Self:
        """The waveform from that time on, before any pause is added."""
        return type(self)(self.height[int(start_s * SAMPLE_HZ) :], self.peaks_s - start_s)

    def scaled(self, times_s: list[float], factors: list[float]) -> Self:
        """Breathe more or less deeply, by a factor interpolated between the given times."""
        factor = np.interp(np.arange(len(self.height)) / SAMPLE_HZ, times_s, factors)
        return type(self)(self.height * factor, self.peaks_s, self.pauses)

    def then(self, other: Self) -> Self:
        """This waveform, followed by another without a step."""
        shift_s = len(self.height) / SAMPLE_HZ
        fade = np.exp(-np.arange(len(other.height)) / (2 * SAMPLE_HZ))
        joined = other.height + (self.height[-1] - other.height[0]) * fade
        return type(self)(
            np.concatenate([self.height, joined]),
            np.concatenate([self.peaks_s, other.peaks_s + shift_s]),
            self.pauses + tuple((a + shift_s, b + shift_s) for a, b in other.pauses),
        )
