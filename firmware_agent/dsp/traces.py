"""Motion signals on the shared grid, each with its measured noise."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from firmware_agent.dsp.grid import smoothed_variance
from firmware_agent.records import Floats, Mask


@dataclass(frozen=True, eq=False)
class Trace:
    key: Hashable
    values: Floats
    seen: Mask
    noise_density: float  # the variance of a one-second mean of the white noise
    least_depth: float  # a smaller swing is never a breath
    on_body: bool  # a reference off the body can only witness a disturbance


class Traces:
    """Several traces side by side, one to a row, in units of their least depth."""

    def __init__(self, traces: Sequence[Trace]) -> None:
        unit = np.array([trace.least_depth for trace in traces])
        self.keys = [trace.key for trace in traces]
        self.values: Floats = np.array([trace.values for trace in traces]) / unit[:, None]
        self.seen: Mask = np.array([trace.seen for trace in traces])
        self.on_body: Mask = np.array([trace.on_body for trace in traces])
        self._density = np.array([trace.noise_density for trace in traces]) / unit**2

    def noise_variance(self, width_s: float) -> Floats:
        """Each trace's noise after `smooth` at this width."""
        return smoothed_variance(self._density, width_s)
