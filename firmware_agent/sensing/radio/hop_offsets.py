"""Separates a tag's motion from the offset that each hop channel adds to it.

One least-squares fit finds a smooth motion curve and an offset for each channel together.
Subtracting channel means instead would store part of the breathing in the offsets, and play it
back during an apnea.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from firmware_agent.records import Floats, Ints
from firmware_agent.sensing.radio import phase
from firmware_agent.sensing.radio.grid import smooth
from firmware_agent.sensing.radio.joint_fit import KNOT_HZ, JointFit
from firmware_agent.sensing.radio.offset_priors import ChannelMeans, Hints, Offsets, Prior
from firmware_agent.sensing.radio.rhythm import rhythm_stiffness

BASELINE_S = 3.0  # smoothing that leaves little of a 10 s hop cycle in the baseline
ACTIVITY_S = 5.0  # about one breath, so that a pause is soon recognised as flat
STILL_SHARE = 0.04  # of the read noise: the least that the curve may move
PASSES = 3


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
    with_ripple: bool = False,
) -> Offsets:
    """The offset of each channel, for channels numbered from 0 that were all read.

    `scale` is the size of ordinary breathing in the unit of `values`; `circular` values are
    phases, taken modulo pi. `with_ripple` also asks what the reads say of the reader's ripple.
    """
    rough = channel_means(channel, values, circular)
    rest = phase.unwrap(values - rough[channel]) if circular else values - rough[channel]
    if len(rough) == 1:
        return Offsets(rough, smooth=True)

    means = ChannelMeans(rough, hints, scale, circular)
    fresh, known = means.fresh_priors(), means.known_priors()
    fit = JointFit(time_s, channel, rest / scale, noise_sd / scale)
    size = max(1.0, float(rest.std()) / scale)
    baseline, swing, change, prior = _settle(fit, size, fresh + known)
    in_step = fit.keeps_step(swing)
    if in_step and prior in known:
        # A ripple that was learnt wrongly looks just like this, and would go on through a pause.
        baseline, swing, change, prior = _settle(fit, size, fresh)
    ripple = None
    if with_ripple and prior.smooth and not in_step:
        # Every second counts alike here, or faint breathing would be learnt as ripple.
        reads = fit.likelihood(baseline, rhythm_stiffness(swing, fit.noise_sd))
        ripple = means.ripple_likelihood(reads)
    return Offsets(rough + scale * change, prior.smooth, prior in known, in_step, ripple)


def _settle(
    fit: JointFit, size: float, priors: list[Prior]
) -> tuple[Floats, Floats, Floats, Prior]:
    """The curve's baseline and swing, the change to the offsets, and the prior that held."""
    baseline, activity = np.zeros(fit.knots), np.full(fit.knots, 1.5 * size)
    for _ in range(PASSES):
        curve, change, prior = fit.solve(baseline, activity, priors)
        baseline = smooth(curve, BASELINE_S, KNOT_HZ)
        # Far stiffer where the curve is quiet, so that a pause pins the offsets; far looser where
        # it is busy, so that breathing in step with the hop cycle is not taken for offsets.
        activity = _local_variance(curve) / fit.noise_sd + STILL_SHARE * fit.noise_sd
    return baseline, curve - baseline, change, prior


def _local_variance(curve: Floats) -> Floats:
    mean, square = uniform_filter1d([curve, curve**2], int(ACTIVITY_S * KNOT_HZ))
    return np.asarray(np.maximum(square - mean**2, 0))
