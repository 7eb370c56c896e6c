"""Motion signals side by side on the shared grid, each with what is known of its noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from firmware_agent.records import Floats, Mask

# A link's two traces.
PHASE = 0
RSSI = 1


@dataclass(frozen=True, eq=False)
class Traces:
    """Arrays are by link, then by phase and RSSI, then by sample. A link keeps its place.

    Phase is in radians and RSSI in nepers. On a worn tag, 0.1 rad is 2.6 mm.
    """

    values: Floats
    sampled: Mask
    # The change since the channel's last visit. It needs no offsets, so it holds no playback.
    revisit: Floats
    # What was taken from each sample as its channel's own offset. Breathing in step with the hops
    # is partly taken for it, and that part is played back in a pause.
    ripple: Floats
    noise_sd: Floats  # of a sample
    offset_sd: Floats  # how far the hop offsets may be wrong
    surprise: Floats  # how badly the last second fitted them; 1 is usual
    movement: Floats  # of each link in the last second; 1 is gross
    on_body: Mask  # any other link is a reference, which only feels disturbances

    def of(self, links: Mask) -> Self:
        return type(self)(*(column[links] for column in vars(self).values()))

    @classmethod
    def of_waveform(
        cls,
        waveform: Floats,
        reference: Floats,
        sampled: Mask,
        noise_sd: float,
        ripple: Floats | float = 0.0,
    ) -> Self:
        """For a way of sensing that mixes its own waveform, and knows what else is moving."""
        values = np.zeros((2, 2, len(waveform)))
        values[:, PHASE] = waveform, reference
        ripples = np.zeros(values.shape)
        ripples[0, PHASE] = ripple
        in_phase = np.zeros(values.shape, bool)
        in_phase[:, PHASE] = sampled
        return cls(
            values=values,
            sampled=in_phase,
            revisit=np.zeros(values.shape),
            ripple=ripples,
            noise_sd=np.full((2, 2), noise_sd),
            offset_sd=np.zeros((2, 2)),
            surprise=np.ones((2, 2)),
            movement=np.zeros(2),
            on_body=np.array([True, False]),
        )

    @classmethod
    def blank(cls, samples: int) -> Self:
        """The same, while it sees nothing."""
        flat = np.zeros(samples)
        return cls.of_waveform(flat, flat, np.zeros(samples, bool), 1.0)
