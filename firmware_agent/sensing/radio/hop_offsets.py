"""Separates a tag's motion from the offset that each hop channel adds to it.

One least-squares fit finds a smooth motion curve and an offset for each channel together.
Subtracting channel means instead would store part of the breathing in the offsets, and play it
back during an apnea.
"""

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dposv, dtbtrs
from scipy.ndimage import uniform_filter1d

from firmware_agent.records import Floats, Ints
from firmware_agent.sensing.radio import phase
from firmware_agent.sensing.radio.grid import smooth
from firmware_agent.sensing.radio.offset_priors import (
    Hints,
    Offsets,
    Prior,
    earlier_prior,
    fresh_priors,
)

KNOT_HZ = 5  # of the curve; more would cost time, and fit only the quickest breathing better
# The curve's prior: its power is spread evenly up to 0.6 Hz, around a slow baseline.
LEVEL_STIFFNESS = 0.26
BEND_STIFFNESS = 0.8
BASELINE_S = 3.0  # smoothing that leaves little of a 10 s hop cycle in the baseline
ACTIVITY_S = 5.0  # about one breath, so that a pause is soon recognised as flat
STILL_SHARE = 0.04  # of the read noise: the least that the curve may move
PASSES = 3
IN_STEP_SHARE = 0.5  # of the curve's power; chance puts a sixth of it in step with the hop cycle


def channel_means(channel: Ints, values: Floats, circular: bool) -> Floats:
    if circular:
        return phase.channel_means(channel, values)
    return np.asarray(np.bincount(channel, values) / np.bincount(channel))


def fit_offsets(
    time_s: Floats,
    channel: Ints,
    values: Floats,
    hints: Hints,
    *,
    noise_sd: float,
    scale: float,
    circular: bool,
) -> Offsets:
    """The offset of each channel, for channels numbered from 0 that were all read.

    `scale` is the size of ordinary breathing in the unit of `values`; `circular` values are
    phases, taken modulo pi.
    """
    rough = channel_means(channel, values, circular)
    rest = phase.unwrap(values - rough[channel]) if circular else values - rough[channel]
    if len(rough) == 1:
        return Offsets(rough, np.ones((1, 1)), smooth=True)

    priors = fresh_priors(rough, hints, scale, circular)
    earlier = earlier_prior(rough, hints, scale, circular)
    fit = _JointFit(time_s, channel, rest / scale, noise_sd / scale)
    baseline = np.zeros(fit.knots)
    activity = np.full(fit.knots, 1.5 * max(1.0, float(rest.std()) / scale))
    for later_passes in reversed(range(PASSES)):
        if earlier and not later_passes:
            # Only now, or their errors would make a pause look busy and so go unchallenged.
            priors.append(earlier)
        curve, change, precision, prior = fit.solve(baseline, activity, priors)
        baseline = smooth(curve, BASELINE_S, KNOT_HZ)
        # Far stiffer where the curve is quiet, so that a pause pins the offsets; far looser where
        # it is busy, so that breathing in step with the hop cycle is not taken for offsets.
        activity = _local_variance(curve) * scale / noise_sd + STILL_SHARE * noise_sd / scale
    return Offsets(
        rough + scale * change,
        precision,
        smooth=prior.smooth,
        confirmed=prior is earlier,
        lasting=prior.smooth and fit.share_in_step(curve - baseline) < IN_STEP_SHARE,
    )


class _JointFit:
    """The normal equations for a piecewise-linear curve plus channel offsets."""

    def __init__(self, time_s: Floats, channel: Ints, values: Floats, noise_sd: float) -> None:
        position = (time_s - time_s[0]) * KNOT_HZ
        left = position.astype(int)
        after = position - left
        before = 1 - after
        self.knots = knots = max(int(left[-1]) + 2, 3)
        channels = int(channel.max()) + 1
        weight = noise_sd**-2

        def onto_knots(to_left: Floats, to_right: Floats) -> Floats:
            return weight * (
                np.bincount(left, to_left, knots) + np.bincount(left + 1, to_right, knots)
            )

        self._bands = np.zeros((3, knots))
        self._bands[0] = onto_knots(before**2, after**2)
        self._bands[1] = weight * np.bincount(left, before * after, knots)
        cell = channel * knots + left
        cells = channels * knots
        shares = weight * np.concatenate([before, after])
        shared = np.bincount(np.concatenate([cell, cell + 1]), shares, cells)
        self._cross = shared.reshape(channels, knots)
        self._curve_target = onto_knots(before * values, after * values)
        self._offset_weight = weight * np.bincount(channel)
        self._offset_target = weight * np.bincount(channel, values)

    def solve(
        self, baseline: Floats, activity: Floats, priors: list[Prior]
    ) -> tuple[Floats, Floats, Floats, Prior]:
        """The curve, the change to the offsets and its precision, under the likeliest prior."""
        curve_target = self._curve_target + LEVEL_STIFFNESS * baseline / activity**2
        targets = np.vstack([self._cross, curve_target]).T
        # With the curve's matrix split as L Lt, one triangular solve eliminates the curve.
        root = cholesky_banded(self._bands + _stiffness(activity), lower=True, check_finite=False)
        # This is the costliest step of all, and a unit diagonal spares it every division.
        reduced, _ = dtbtrs(root / root[0], targets, uplo="L", diag="U", overwrite_b=True)
        reduced *= 1 / root[0, :, None]
        cross, curve_part = reduced[:, :-1], reduced[:, -1]
        information = np.diag(self._offset_weight) - cross.T @ cross
        target = self._offset_target - curve_part @ cross

        def under(prior: Prior) -> tuple[float, Floats, Prior]:
            pull = prior.precision @ prior.departure
            factor, change, _ = dposv(information + prior.precision, target - pull)
            log_det = 2 * np.log(factor.diagonal()).sum()
            evidence = change @ (target - pull) - prior.departure @ pull + prior.log_det - log_det
            return float(evidence), change, prior

        _, change, prior = max(map(under, priors), key=lambda result: result[0])
        curve, _ = dtbtrs(root, (curve_part - cross @ change)[:, None], uplo="L", trans="T")
        return curve[:, 0], change, information + prior.precision, prior

    def share_in_step(self, swing: Floats) -> float:
        """How much of a curve's power lies in its mean on each channel."""
        in_step = (self._cross @ swing) ** 2 / self._offset_weight
        return float(in_step.sum() / (self._cross.sum(axis=0) @ swing**2 + 1e-12))


def _stiffness(activity: Floats) -> Floats:
    """Penalties on the curve's level and bend, as the lower bands of a symmetric matrix."""
    bend = BEND_STIFFNESS / activity[1:-1] ** 2
    bands = np.zeros((3, len(activity)))
    bands[0] = LEVEL_STIFFNESS / activity**2 + np.convolve(bend, [1, 4, 1])
    bands[1, :-1] = -np.convolve(bend, [2, 2])
    bands[2, :-2] = bend
    return bands


def _local_variance(curve: Floats) -> Floats:
    mean, square = uniform_filter1d([curve, curve**2], int(ACTIVITY_S * KNOT_HZ))
    return np.asarray(np.maximum(square - mean**2, 0))
