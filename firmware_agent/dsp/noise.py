"""How much noise a tag's reads carry, measured on the reads themselves."""

import numpy as np

from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.records import Floats

# Above the fastest breathing, and below the rate at which readers hop.
QUIET_BAND_HZ = (1.5, 3.0)


def read_noise_sd(steps: Floats) -> float:
    """The noise on one read, from the steps between successive reads on one channel."""
    # Wild reads are capped. A median would not do: coarse RSSI makes most steps zero.
    size = np.abs(steps)
    capped = np.minimum(size, 5 * size.mean())
    return float(np.sqrt(np.mean(capped**2) / 2))


def noise_density(trace: Floats) -> float:
    """The variance of a one-second mean of the noise, from the trace's spectrum.

    Unlike `read_noise_sd`, this sees errors that last a whole dwell, such as a passer-by's echo.
    """
    taper = np.hanning(len(trace))
    power = np.abs(np.fft.rfft((trace - trace.mean()) * taper)) ** 2
    low, high = (int(hz * len(trace) / GRID_HZ) for hz in QUIET_BAND_HZ)
    band = np.sort(power[low:high])
    # The median ignores harmonics of the breath; for noise it is ln 2 of the mean.
    return float(band[len(band) // 2] / np.log(2) / (taper @ taper) / GRID_HZ)
