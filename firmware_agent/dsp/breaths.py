"""Finds swings in a waveform, and decides which of them are proven breaths."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.mixing import Mix
from firmware_agent.records import Floats, Ints, Mask

# Depths are shares of the person's typical breath.
FULL_DEPTH = 0.5  # proves itself
SHALLOW_DEPTH = 0.2  # counts within a rhythm; the pulse and a bedfellow stay below it
# Smoothed noise swings by 6 deviations once in 300 peaks, and by 4.5 once in 25.
FULL_SIGMAS = 6.0
SHALLOW_SIGMAS = 4.5
STRAY_SIGMAS = 4.0
# In a rhythm, breaths follow one another within this many periods.
RHYTHM_PERIODS = 1.8
SHALLOW_RUN = 5  # this many shallow swings in rhythm need no full breath beside them


@dataclass(frozen=True, eq=False)
class Swings:
    """Rises followed by falls. `depth` is the smaller of the two."""

    sample: Ints
    time_s: Floats
    depth: Floats
    sigmas: Floats

    def __getitem__(self, which: Mask | slice) -> "Swings":
        return Swings(self.sample[which], self.time_s[which], self.depth[which], self.sigmas[which])

    def __len__(self) -> int:
        return len(self.sample)


def find_swings(mix: Mix, times_s: Floats) -> Swings:
    """Every swing that stands clear of the noise and is deep enough to be a shallow breath."""
    period = mix.period_s * GRID_HZ
    with warnings.catch_warnings(action="ignore"):  # flat stretches have peaks of no prominence
        sample, found = find_peaks(
            mix.height,
            distance=min(0.5 * period, 2 * GRID_HZ),
            prominence=SHALLOW_DEPTH,
            wlen=int(2 * period) + 1,
        )
    before, top, after = (mix.height[sample + k] for k in (-1, 0, 1))
    shift = 0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-12)
    depth = found["prominences"]
    swings = Swings(sample, times_s[sample] + shift / GRID_HZ, depth, depth / mix.noise_sd[sample])
    return swings[(swings.sigmas >= SHALLOW_SIGMAS) & (depth >= STRAY_SIGMAS * mix.stray_sd[sample])]


def proven(swings: Swings, period_s: float) -> Swings:
    """Full breaths, and shallow ones that a rhythm vouches for.

    A shallow swing needs another after it, so a ripple cannot put off the start of a pause.
    """
    if not len(swings):
        return swings
    full = (swings.depth >= FULL_DEPTH) & (swings.sigmas >= FULL_SIGMAS)
    linked = np.diff(swings.time_s) <= RHYTHM_PERIODS * period_s
    run = np.concatenate([[0], np.cumsum(~linked)])
    vouched = (np.bincount(run, full) > 0) | (np.bincount(run) >= SHALLOW_RUN)
    return swings[full | (vouched[run] & np.append(linked, False))]


def inhale_skew(swing: Floats) -> float:
    """Positive if the waveform rises on the breath in, which the sign of phase does not tell.

    People rest longest with the lungs empty, and breathe in faster than out.
    """

    def skew(values: Floats) -> float:
        values = values - values.mean()
        return float(np.mean(values**3) / max(np.mean(values**2), 1e-12) ** 1.5)

    return skew(swing) + 0.5 * skew(np.diff(swing))
