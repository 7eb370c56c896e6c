"""A causal filter bank: the complex amplitude of a trace, just now, at each of a few rates."""

from functools import cache

import numpy as np

from firmware_agent.records import Complexes, Floats
from firmware_agent.sensing.radio.grid import GRID_HZ

WINDOW_S = 12  # the slowest breath
WINDOW = WINDOW_S * GRID_HZ
BANDS_HZ = np.array([0.09, 0.14, 0.21, 0.31, 0.46, 0.7, 1.05, 1.6, 2.5])
# Above any breath lie noise and passers-by.
BREATHING = slice(0, 7)
QUICK = slice(7, None)
# A filter's length; neighbours then overlap at half power.
CYCLES = 2.2
SHORTEST_S = 2.0


def amplitudes(windows: Floats) -> Complexes:
    """From windows along the last axis to bands along it."""
    flat = windows.reshape(-1, WINDOW) @ _kernels()
    return flat.view(complex).reshape(*windows.shape[:-1], -1)


def detrended(windows: Floats) -> Floats:
    """Less the straight line that fits each best."""
    lines = _lines(windows.shape[-1])
    return np.asarray(windows - windows @ lines @ lines.T)


@cache
def _lines(samples: int) -> Floats:
    return np.linalg.qr(np.vander(np.arange(samples, dtype=float), 2))[0]


@cache
def _kernels() -> Floats:
    """The real and the imaginary part of each filter, side by side. Drift passes through none."""
    kernels = np.zeros((WINDOW, len(BANDS_HZ)), complex)
    for band, hz in enumerate(BANDS_HZ):
        samples = int(np.clip(CYCLES / hz, SHORTEST_S, WINDOW_S) * GRID_HZ)
        time_s = np.arange(-samples, 0) / GRID_HZ
        # Leaning to the present, so that the end of a breath shows soon.
        taper = np.sin(np.pi * np.linspace(0, 1, samples + 2)[1:-1] ** 1.5)
        wave = np.exp(-2j * np.pi * hz * time_s)
        lines = np.vander(time_s, 2)
        trend = lines @ np.linalg.solve(lines.T * taper @ lines, lines.T * taper @ wave)
        kernel = taper * (wave - trend)
        kernels[-samples:, band] = np.sqrt(2) * kernel / abs(kernel @ wave.conj())
    return kernels.view(float)
