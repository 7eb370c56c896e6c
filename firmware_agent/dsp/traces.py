"""Motion signals on the shared grid, each with its measured noise."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmware_agent.dsp.grid import bridged, smoothed_variance
from firmware_agent.records import Floats, Mask

BRIDGE_S = 1.5  # shorter gaps between reads are interpolated


@dataclass(frozen=True, eq=False)
class Trace:
    key: Hashable
    values: Floats
    sampled: Mask
    noise_density: float  # the variance of a one-second mean of the white noise
    least_depth: float  # a smaller swing is never a breath
    echo_size: float  # how far an echo as strong as the tag's own reply would move it
    on_body: bool  # a reference off the body can only witness a disturbance
    settled: bool  # its hop offsets are known well enough for a flat line to mean stillness

    def blank(self) -> "Trace":
        """A stand-in that shows nothing, and is too noisy to be given any weight."""
        values, sampled = np.zeros_like(self.values), np.zeros_like(self.sampled)
        density = (100 * self.least_depth) ** 2
        return replace(self, values=values, sampled=sampled, noise_density=density, settled=False)


class Traces:
    """Several traces side by side, one to a row, in units of their least depth."""

    def __init__(self, traces: Sequence[Trace]) -> None:
        unit = np.array([trace.least_depth for trace in traces])
        self.keys = [trace.key for trace in traces]
        self.values: Floats = np.array([trace.values for trace in traces]) / unit[:, None]
        self.sampled: Mask = np.array([trace.sampled for trace in traces])
        self.seen = bridged(self.sampled, BRIDGE_S)
        self.echo_size: Floats = np.array([trace.echo_size for trace in traces]) / unit
        self.on_body: Mask = np.array([trace.on_body for trace in traces])
        self.settled: Mask = np.array([trace.settled for trace in traces])
        self._density = np.array([trace.noise_density for trace in traces]) / unit**2

    def noise_variance(self, width_s: float) -> Floats:
        """Each trace's noise after `smooth` at this width."""
        return smoothed_variance(self._density, width_s)

    def merged(self, weights: Floats) -> Trace:
        """One trace: a weighted sum of the rows."""
        return Trace(
            key="merged",
            values=weights @ self.values,
            sampled=np.asarray(self.sampled.any(axis=0)),
            noise_density=float(weights**2 @ self._density),
            least_depth=1.0,
            echo_size=float(self.echo_size.mean()),
            on_body=True,
            settled=bool(self.settled.any()),
        )
