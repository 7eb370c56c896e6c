"""Finds the swings in a waveform that could be breaths."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from firmware_agent.dsp.grid import GRID_HZ, peak_shift
from firmware_agent.dsp.mixing import Mix
from firmware_agent.records import Floats, Ints, Mask

# Depths are shares of the person's typical breath.
FAINT_DEPTH = 0.07  # proves nothing, but may count for the rate
# The end of the last breath is sought this long after its peak, and counted no later than this.
LAST_BREATH_PERIODS, LATEST_REST_PERIODS = 1.3, 0.8
AT_REST_DEPTH = 0.55  # more than drift gives in that time


@dataclass(frozen=True, eq=False)
class Swings:
    """Rises followed by falls. `depth` is the smaller of the two, and `reach` the larger."""

    sample: Ints
    time_s: Floats
    depth: Floats
    reach: Floats
    sigmas: Floats
    stray_sigmas: Floats

    def __getitem__(self, which: Mask | Ints | slice) -> "Swings":
        return Swings(*(column[which] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.sample)


def find_swings(mix: Mix, times_s: Floats) -> Swings:
    """Every swing that could be a breath, however faint."""
    period = mix.period_s * GRID_HZ
    with warnings.catch_warnings(action="ignore"):  # flat stretches have peaks of no prominence
        sample, found = find_peaks(
            mix.height,
            distance=min(0.4 * period, 1.6 * GRID_HZ),
            prominence=FAINT_DEPTH,
            wlen=int(2 * period) + 1,
        )
    before, top, after = (mix.height[sample + k] for k in (-1, 0, 1))
    depth = found["prominences"]
    swings = Swings(
        sample=sample,
        time_s=times_s[sample] + peak_shift(before, top, after) / GRID_HZ,
        depth=depth,
        reach=top - np.minimum(mix.height[found["left_bases"]], mix.height[found["right_bases"]]),
        sigmas=depth / mix.noise_sd[sample],
        stray_sigmas=depth / mix.stray_sd[sample],
    )
    return swings[swings.sigmas > 0]


def came_to_rest_s(mix: Mix, times_s: Floats, peak_s: float) -> float:
    """When the chest last moved far after a breath. Upside down, a whole breath follows a peak."""
    if times_s[-1] > peak_s + LAST_BREATH_PERIODS * mix.period_s + 1:
        return peak_s  # it has been judged; later refits must not move it
    after = (times_s >= peak_s) & (times_s <= peak_s + LAST_BREATH_PERIODS * mix.period_s)
    height = mix.height[after]
    moved_s = times_s[after][np.abs(height - height[-1:]) > AT_REST_DEPTH].max(initial=peak_s)
    return min(float(moved_s), peak_s + LATEST_REST_PERIODS * mix.period_s)


def inhale_skew(swing: Floats) -> float:
    """Positive if the waveform rises on the breath in, which the sign of phase does not tell.

    People rest longest with the lungs empty, and breathe in faster than out.
    """

    def skew(values: Floats) -> float:
        values = values - values.mean()
        return float(np.mean(values**3) / max(np.mean(values**2), 1e-12) ** 1.5)

    return skew(swing) + 0.5 * skew(np.diff(swing))
