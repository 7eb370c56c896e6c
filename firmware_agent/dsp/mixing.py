"""Combines traces into one breathing waveform, weighing each by its evidence."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from firmware_agent.dsp import rhythm
from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.traces import Traces
from firmware_agent.records import Floats, Mask


@dataclass(frozen=True, eq=False)
class Filtered:
    """Traces filtered for one breathing period."""

    traces: Traces
    period_s: float
    smoothed: Floats
    swings: Floats  # the same without drift
    noise_variance: Floats

    @classmethod
    def of(cls, traces: Traces, period_s: float) -> "Filtered":
        smoothed, swings = rhythm.band_pass(traces.values, period_s)
        variance = traces.noise_variance(rhythm.width_s(period_s))
        return cls(traces, period_s, smoothed, swings * traces.seen, variance)


@dataclass(frozen=True, eq=False)
class Mix:
    """One waveform, in units of a typical breath."""

    period_s: float
    height: Floats
    swing: Floats  # the same without drift
    noise_sd: Floats  # infinite where no trace that carries the breath is seen
    # Motion that does not fit the way this person's breath shows on the traces.
    stray_sd: Floats


def combine(values: Floats, seen: Mask, gains: Floats, variance: Floats) -> Floats:
    """The weighted estimate of the common motion, from the rows that are seen at each instant."""
    # Summing steps, not levels, lets a trace come and go without leaving a jump.
    steps = np.diff(values, prepend=values[:, :1])
    return np.cumsum(np.sum(_weights(seen, gains, variance) * steps, axis=0))


def mix(filtered: Filtered, gains: Floats, misfit_variance: Floats) -> Mix:
    """`gains` is a typical breath on each trace; `misfit_variance` is what else shows there."""
    noise_variance, seen = filtered.noise_variance, filtered.traces.seen
    variance = np.maximum(noise_variance, misfit_variance)
    weights = _weights(seen, gains, variance)
    swing = np.sum(weights * filtered.swings, axis=0)
    noise_sd = np.sqrt(noise_variance @ weights**2)
    noise_sd[noise_sd == 0] = np.inf

    echo_size = filtered.traces.echo_size
    return Mix(
        period_s=filtered.period_s,
        height=combine(filtered.smoothed, seen, gains, variance),
        swing=swing,
        noise_sd=noise_sd,
        stray_sd=np.sqrt(echo_size**2 @ weights**2 * _echo_power(filtered, gains, swing)) + 1e-6,
    )


def principal_gains(swings: Floats, noise_variance: Floats) -> Floats:
    """The strongest common motion in the rows, as the depth that it has on each."""
    noise_sd = np.sqrt(noise_variance)
    whitened = swings / noise_sd[:, None]
    powers, axes = np.linalg.eigh(whitened @ whitened.T / swings.shape[1])
    # A sine swings by the root of 8 times its power.
    return np.asarray(axes[:, -1] * noise_sd * np.sqrt(8 * max(powers[-1], 0)))


def _echo_power(filtered: Filtered, gains: Floats, swing: Floats) -> Floats:
    """The strength of moving echoes, judged from what the breath does not explain.

    A passer-by's echo moves phase and RSSI alike, on every tag, so each trace bears witness for
    the others. A trace whose share of the breath is not known yet cannot.
    """
    traces = filtered.traces
    witnesses = traces.seen & (~traces.on_body | (gains != 0))[:, None]
    unexplained = (filtered.swings - np.outer(gains, swing)) ** 2
    # Twice the noise, as a few seconds measure it only roughly.
    excess = (unexplained - 2 * filtered.noise_variance[:, None]) * witnesses
    power = traces.echo_size**-2 @ excess / np.maximum(witnesses.sum(axis=0) - 1, 1)
    return np.maximum(uniform_filter1d(power, int(max(filtered.period_s, 3) * GRID_HZ)), 0)


def _weights(seen: Mask, gains: Floats, variance: Floats) -> Floats:
    weights = (gains / variance)[:, None] * seen
    return np.asarray(weights / np.maximum(gains @ weights, 1e-12))
