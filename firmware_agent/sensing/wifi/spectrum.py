"""Finds the strongest rhythm in a spectrum."""

import numpy as np

from firmware_agent.records import Floats
from firmware_agent.sensing.radio.grid import GRID_HZ

# A little wider than the 5 to 70/min that is reported, so that its ends are not clipped.
SLOWEST_HZ = 4.5 / 60
FASTEST_HZ = 78 / 60
DRIFT_HZ = 0.08  # below this, wander outweighs breathing
SPECTRUM_POINTS = 1024
SPECTRUM_HZ = np.fft.rfftfreq(SPECTRUM_POINTS, 1 / GRID_HZ)


def strongest_line(power: Floats, drift_hz: float) -> int:
    """The index in `SPECTRUM_HZ` of the strongest rate of breathing, with drift discounted."""
    in_band = (SPECTRUM_HZ >= SLOWEST_HZ) & (SPECTRUM_HZ <= FASTEST_HZ)
    return int(np.argmax(power * in_band * SPECTRUM_HZ**2 / (SPECTRUM_HZ**2 + drift_hz**2)))


def strongest_period(rows: Floats) -> tuple[float, float]:
    """The period with the most power over all rows, and the peak-to-peak size of that wave."""
    count = rows.shape[1]
    ramp = np.linspace(-1, 1, count)
    level = rows - rows.mean(axis=1, keepdims=True) - np.outer(rows @ ramp / (ramp @ ramp), ramp)
    taper = np.sqrt(np.hanning(count))
    power = np.sum(np.abs(np.fft.rfft(level * taper, SPECTRUM_POINTS)) ** 2, axis=0)
    best = strongest_line(power, DRIFT_HZ)
    return 1 / max(float(SPECTRUM_HZ[best]), SLOWEST_HZ), float(
        4 * np.sqrt(power[best]) / taper.sum()
    )
