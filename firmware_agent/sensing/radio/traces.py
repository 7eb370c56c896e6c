"""Motion signals side by side on the shared grid, each with its measured noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from firmware_agent.records import Floats, Ints, Mask
from firmware_agent.sensing.radio.grid import bridged, smoothed_variance

BRIDGE_S = 2.0  # shorter gaps between reads are interpolated


@dataclass(frozen=True, eq=False)
class Traces:
    """One to a row, in units of about the faintest breath. A row keeps its meaning over time."""

    values: Floats
    sampled: Mask
    density: Floats  # the variance of a one-second mean of the white noise
    on_body: Mask  # any other row can only witness a disturbance
    # Of its hop offsets: 0 until a flat line would mean stillness, and 1 if tied to frequency.
    firmness: Floats
    is_level: Mask  # it is an RSSI, not a phase
    sparse: bool = False  # samples are so few that quick or sharp breaths are measured as noise
    channels: Ints | None = None  # the reader's at each sample, where playback is to be sought

    @classmethod
    def of(cls, values: Floats, sampled: Mask, density: Floats, firmness: float = 1.0) -> Self:
        """A person's one waveform, and after it any witnesses."""
        rows = len(values)
        return cls(
            values,
            np.broadcast_to(sampled, values.shape),
            density,
            on_body=np.arange(rows) == 0,
            firmness=np.full(rows, firmness),
            is_level=np.zeros(rows, bool),
        )

    @cached_property
    def seen(self) -> Mask:
        return bridged(self.sampled, BRIDGE_S)

    def noise_variance(self, width_s: float) -> Floats:
        """Each trace's noise after `smooth` at this width."""
        return smoothed_variance(self.density, width_s)
