"""Finds the breathing period, and the filter that suits it."""

import numpy as np

from firmware_agent.dsp.grid import GRID_HZ, band, smooth
from firmware_agent.records import Floats

# A little wider than the 5 to 70/min that is reported, so that its ends are not clipped.
SLOWEST_HZ, FASTEST_HZ = 4.5 / 60, 78 / 60
DRIFT_HZ = 0.08  # below this, wander outweighs breathing
RESTING_PERIOD_S = (2.8, 4.8)  # too slow for echoes or the pulse, and too quick for drift
# Only a wave of breath size may change the period, or a shallow one that is pure and at that pace.
RETUNE_DEPTH, PURE_DEPTH, PURE_SHARE = 0.45, 0.16, 0.6
RETUNE_STEP = 0.3  # of the way, each second
WIDTH_PERIODS = 0.085
MAX_WIDTH_S = 0.5
SPECTRUM_POINTS = 1024
SPECTRUM_HZ = np.fft.rfftfreq(SPECTRUM_POINTS, 1 / GRID_HZ)


def width_s(period_s: float) -> float:
    """The smoothing for a period: it keeps 87 % of the breath and 28 % of its third harmonic.

    The cap keeps a slow sleeper's filter from hiding a sudden change to fast breathing.
    """
    return min(WIDTH_PERIODS * period_s, MAX_WIDTH_S)


def band_pass(values: Floats, period_s: float) -> tuple[Floats, Floats]:
    """The values smoothed, and the same without their drift."""
    smoothed = smooth(values, width_s(period_s))
    return smoothed, smoothed - smooth(smoothed, 0.6 * period_s)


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


def retuned(period_s: float, height: Floats, longest_s: float) -> float:
    """The period, moved toward the waveform's. `longest_s` is that of the last proven breaths."""
    found_s, depth = strongest_period(height[None])
    quickest_s, slowest_s = RESTING_PERIOD_S
    power = np.var(band(height, 0.15, slowest_s))
    pure = quickest_s <= found_s <= slowest_s and depth**2 / 8 >= PURE_SHARE * power
    if depth < (PURE_DEPTH if pure else RETUNE_DEPTH):
        return period_s
    if not pure:  # drift and the step into a pause look slow, so only breaths may slow the filter
        found_s = min(found_s, max(longest_s, period_s))
    return float(period_s * (found_s / period_s) ** RETUNE_STEP)
