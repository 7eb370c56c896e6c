"""How much noise a signal carries, measured on itself."""

import numpy as np

from firmware_agent.records import Floats
from firmware_agent.sensing.radio.grid import GRID_HZ, taper

# Above the fastest breathing, and below the rate at which readers hop.
QUIET_BAND_HZ = (1.5, 3.0)
INTERPOLATION_LOSS = 2.5  # samples drawn between two others have lost this much of their noise


def read_noise_sd(steps: Floats) -> float:
    """The noise on one read, from the steps between successive reads on one channel."""
    if not len(steps):
        return 0.0
    # Wild reads are capped. A median would not do: coarse RSSI makes most steps zero.
    size = np.abs(steps)
    capped = np.minimum(size, 5 * size.mean())
    return float(np.sqrt(np.mean(capped**2) / 2))


def noise_density(trace: Floats) -> float:
    """The variance of a one-second mean of a trace's white noise, from its spectrum."""
    power = np.abs(np.fft.rfft((trace - trace.mean()) * taper(len(trace)))) ** 2
    low, high = (int(hz * len(trace) / GRID_HZ) for hz in QUIET_BAND_HZ)
    band = np.sort(power[low:high])
    # The median ignores harmonics of the breath; for noise it is ln 2 of the mean.
    return float(band[len(band) // 2] / np.log(2) / GRID_HZ)


def sparse_density(trace: Floats, stride: int) -> float:
    """The same, where only every `stride`th sample is new. It counts quick breaths as noise."""
    # A fourth difference leaves a fiftieth of a breath of eight samples, and 70 times the noise.
    bends = np.diff(trace[::stride], 4)
    # The median ignores the corners of a breath; for noise it is 0.455 of the mean.
    return float(np.median(bends**2) / 0.455 / 70 * INTERPOLATION_LOSS * stride / GRID_HZ)
