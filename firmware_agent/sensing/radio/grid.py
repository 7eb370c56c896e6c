"""The regular time grid that traces share, and smoothing on it.

It does without `scipy.ndimage`, whose import would make a unit start a third later.
"""

from functools import cache, lru_cache

import numpy as np

from firmware_agent.records import Floats, Ints, Mask

GRID_HZ = 10  # eight samples to a breath at 70/min
WINDOW_S = 60  # six FCC hop cycles, and five breaths at the slowest rate
SAMPLES = GRID_HZ * WINDOW_S


def grid_times(now_s: float, hz: int = GRID_HZ) -> Floats:
    """The middle of each sample in the window that ends at `now_s`."""
    return now_s - WINDOW_S + _middles_s(hz)


def resample(
    time_s: Floats, values: Floats, now_s: float, hz: int = GRID_HZ
) -> tuple[Floats, Mask]:
    """The mean value in each sample of the window, and which samples hold a read."""
    samples = WINDOW_S * hz
    sample = np.clip(((time_s - now_s + WINDOW_S) * hz).astype(int), 0, samples - 1)
    counts = np.bincount(sample, minlength=samples)
    filled = np.flatnonzero(counts)
    means = np.bincount(sample, values)[filled] / counts[filled]
    return np.interp(np.arange(samples), filled, means), counts > 0


def moving_sum(values: Floats | Mask, samples: int, behind: int | None = None) -> Floats:
    """Along the last axis, with mirrored ends. By default the span is centred."""
    behind = samples // 2 if behind is None else behind
    totals = _mirrored(values, behind + 1, samples - 1 - behind).cumsum(axis=-1, dtype=float)
    return np.asarray(totals[..., samples:] - totals[..., :-samples])


def bridged(sampled: Mask, gap_s: float, hz: int = GRID_HZ) -> Mask:
    """The samples that do not lie deep in a gap longer than `gap_s`, along the last axis."""
    return moving_sum(sampled, max(int(gap_s * hz), 1)) > 0


def smooth(values: Floats, width_s: float, hz: int = GRID_HZ) -> Floats:
    """A Gaussian low-pass along the last axis. It cannot ring, so it invents no breath."""
    bell = _bell(width_s * hz)
    # The rows lie end to end, each between its own margins, so that one call does them all.
    rows = _mirrored(values, len(bell) // 2, len(bell) // 2)
    sums = np.convolve(np.append(rows, np.zeros(len(bell) - 1)), bell, "valid")[: rows.size]
    return np.asarray(sums.reshape(rows.shape)[..., : values.shape[-1]])


def band(values: Floats, fine_s: float, coarse_s: float) -> Floats:
    """What lies between two smoothings."""
    return smooth(values, fine_s) - smooth(values, coarse_s)


def local_mean(values: Floats, span_s: float) -> Floats:
    """The mean over the span around each sample, along the last axis."""
    samples = int(span_s * GRID_HZ) | 1
    return moving_sum(values, samples) / samples


def variance(values: Floats) -> Floats:
    """Along the last axis. On arrays this small, numpy's own spends longer on its options."""
    count = values.shape[-1]
    centred = values - np.add.reduce(values, -1, keepdims=True) / count
    return np.asarray(np.vecdot(centred, centred) / count)


def smoothed_variance(density: Floats, width_s: float) -> Floats:
    """What `smooth` leaves of white noise whose one-second mean has the variance `density`."""
    return np.asarray(density / (2 * np.sqrt(np.pi) * width_s))


@lru_cache(maxsize=16)
def taper(samples: int) -> Floats:
    """A Hann window of unit power."""
    window = np.hanning(samples)
    return np.asarray(window / np.linalg.norm(window))


def peak_shift(before: Floats, top: Floats, after: Floats) -> Floats:
    """How many samples after `top` a parabola through the three has its peak."""
    return np.asarray(0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-12))


@cache
def _middles_s(hz: int) -> Floats:
    return (np.arange(WINDOW_S * hz, dtype=float) + 0.5) / hz


def _mirrored(values: Floats | Mask, before: int, after: int) -> Floats:
    return np.asarray(values.take(_mirrored_indices(values.shape[-1], before, after), axis=-1))


@lru_cache(maxsize=64)
def _mirrored_indices(samples: int, before: int, after: int) -> Ints:
    return np.pad(np.arange(samples), (before, after), "symmetric")


@lru_cache(maxsize=64)
def _bell(width: float) -> Floats:
    reach = int(3 * width + 0.5)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.asarray(bell / bell.sum())
