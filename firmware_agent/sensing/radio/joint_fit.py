"""The least-squares algebra of one motion curve and an offset for each channel."""

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.blas import dsbmv
from scipy.linalg.lapack import dposv, dtbtrs

from firmware_agent.records import Floats, Ints
from firmware_agent.sensing.radio.offset_priors import Likelihood, Prior

KNOT_HZ = 5  # of the curve; more would cost time, and fit only the quickest breathing better
# The curve's prior: its power is spread evenly up to 0.6 Hz, around a slow baseline.
LEVEL_STIFFNESS = 0.26
BEND_STIFFNESS = 0.8
IN_STEP_SHARE = 0.5  # of the curve's power; chance puts a sixth of it in step with the hop cycle


class JointFit:
    """The normal equations for a piecewise-linear curve plus channel offsets."""

    def __init__(self, time_s: Floats, channel: Ints, values: Floats, noise_sd: float) -> None:
        position = (time_s - time_s[0]) * KNOT_HZ
        left = position.astype(int)
        after = position - left
        before = 1 - after
        self.knots = knots = max(int(left[-1]) + 2, 3)
        channels = int(channel.max()) + 1
        self.noise_sd, weight = noise_sd, noise_sd**-2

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
    ) -> tuple[Floats, Floats, Prior]:
        """The curve and the change to the offsets, under the likeliest prior."""
        to_baseline = LEVEL_STIFFNESS * baseline / activity**2
        root, reduced, reads = self._without_curve(_stiffness(activity), to_baseline)

        def under(prior: Prior) -> tuple[float, Floats, Prior]:
            pull = prior.precision @ prior.departure
            target = reads.target - pull
            factor, change, _ = dposv(reads.information + prior.precision, target)
            log_det = 2 * np.log(factor.diagonal()).sum()
            evidence = change @ target - prior.departure @ pull + prior.log_det - log_det
            return float(evidence), change, prior

        _, change, prior = max(map(under, priors), key=lambda result: result[0])
        curve, _ = dtbtrs(root, (reduced @ np.append(-change, 1))[:, None], uplo="L", trans="T")
        return curve[:, 0], change, prior

    def likelihood(self, baseline: Floats, stiffness: Floats) -> Likelihood:
        """What the reads alone say of the change to the offsets."""
        to_baseline = dsbmv(len(stiffness) - 1, 1, stiffness, baseline, lower=True)
        return self._without_curve(stiffness, to_baseline)[2]

    def keeps_step(self, swing: Floats) -> bool:
        """Whether much of a curve's power lies in its mean on each channel."""
        in_step = (self._cross @ swing) ** 2 / self._offset_weight
        return bool(in_step.sum() > IN_STEP_SHARE * self._cross.sum(axis=0) @ swing**2)

    def _without_curve(
        self, stiffness: Floats, to_baseline: Floats
    ) -> tuple[Floats, Floats, Likelihood]:
        """With the curve's matrix split as L Lt, one triangular solve eliminates the curve.

        Gives L, that solve's result, and the equations that are left for the offsets.
        """
        targets = np.vstack([self._cross, self._curve_target + to_baseline]).T
        bands = np.vstack([stiffness[:3] + self._bands, stiffness[3:]])
        root = cholesky_banded(bands, lower=True, check_finite=False)
        # This is the costliest step of all, and a unit diagonal spares it every division.
        reduced, _ = dtbtrs(root / root[0], targets, uplo="L", diag="U", overwrite_b=True)
        reduced *= 1 / root[0, :, None]
        cross, curve_part = reduced[:, :-1], reduced[:, -1]
        information = np.diag(self._offset_weight) - cross.T @ cross
        return root, reduced, Likelihood(information, self._offset_target - curve_part @ cross)


def _stiffness(activity: Floats) -> Floats:
    """Penalties on the curve's level and bend, as the lower bands of a symmetric matrix."""
    bend = BEND_STIFFNESS / activity[1:-1] ** 2
    bands = np.zeros((3, len(activity)))
    bands[0] = LEVEL_STIFFNESS / activity**2 + np.convolve(bend, [1, 4, 1])
    bands[1, :-1] = -np.convolve(bend, [2, 2])
    bands[2, :-2] = bend
    return bands
