"""Finds swings in a waveform, and decides which of them are proven breaths."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.mixing import Mix
from firmware_agent.records import Floats, Ints, Mask

# Depths are shares of the person's typical breath. A run of swings is proven if it is deep enough
# for its length: the shallower it is, the longer it must keep time, which drift, echoes and noise
# do not. One 4 s swing needs 0.55, two need 0.34, and four need 0.21.
RUN_LENGTHS = (1, 2, 3, 4, 5, 7, 10)
LONE_DEPTH, LONE_PERIOD_S, LENGTH_POWER = 0.55, 4.0, 0.68
SLOW_PERIOD_S = 5.0  # slower swings earn no more for their length, as drift is slow too
LEAST_DEPTH = 0.16  # the pulse and a bedfellow stay below this, however regular
# A run pays for straying from the period, and for uneven depth, by these powers of e.
TIMING_PENALTY, UNEVEN_PENALTY = 1.3, 0.5
NEW_PACE_SHARE = 0.6
BREAK_PERIODS = 1.9  # a longer interval ends a run
ALIKE_FACTOR = 2.0  # so that the last real breaths cannot vouch for the ripples after them
# One swing must also pass these, in deviations of the noise and in the traces' least depths.
LONE_SIGMAS, SIGMAS_POWER = 5.7, 0.16
CLEAN_SIGMAS, CLEAN_SHARE, CLEAN_TIMING = 8.0, 0.7, 0.15
RESTING_PERIOD_S = (2.8, 4.8)  # too slow for echoes or the pulse, and too quick for drift
LONE_SIZE, SIZE_POWER = 1.25, 0.25
REACH_POWER = 0.3  # a breath taken on top of another rises far and falls little
MAX_REACH = 3.0  # more is a step, as when the body settles
FAINT_DEPTH = 0.07  # proves nothing, but may count for the rate
# The end of the last breath is sought this long after its peak, and counted no later than this.
LAST_BREATH_PERIODS, LATEST_REST_PERIODS = 1.3, 0.8
AT_REST_DEPTH = 0.55
STRAY_SIGMAS = 6.0
STRAY_DEPTH = 0.9  # no passer-by is taken to explain a deeper swing


@dataclass(frozen=True, eq=False)
class Swings:
    """Rises followed by falls. `depth` is the smaller of the two, and `reach` the larger."""

    sample: Ints
    time_s: Floats
    depth: Floats
    reach: Floats
    sigmas: Floats
    stray_sigmas: Floats

    def __getitem__(self, which: Mask | Ints | slice) -> "Swings":
        return Swings(*(column[which] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.sample)


def find_swings(mix: Mix, times_s: Floats) -> Swings:
    """Every swing that could be a breath, however faint."""
    period = mix.period_s * GRID_HZ
    with warnings.catch_warnings(action="ignore"):  # flat stretches have peaks of no prominence
        sample, found = find_peaks(
            mix.height,
            distance=min(0.4 * period, 1.6 * GRID_HZ),
            prominence=FAINT_DEPTH,
            wlen=int(2 * period) + 1,
        )
    before, top, after = (mix.height[sample + k] for k in (-1, 0, 1))
    shift = 0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-12)
    depth = found["prominences"]
    swings = Swings(
        sample=sample,
        time_s=times_s[sample] + shift / GRID_HZ,
        depth=depth,
        reach=top - np.minimum(mix.height[found["left_bases"]], mix.height[found["right_bases"]]),
        sigmas=depth / mix.noise_sd[sample],
        stray_sigmas=depth / mix.stray_sd[sample],
    )
    return swings[swings.sigmas > 0]


def undisturbed(swings: Swings) -> Swings:
    """The swings that moving echoes do not explain."""
    return swings[(swings.stray_sigmas >= STRAY_SIGMAS) | (swings.depth >= STRAY_DEPTH)]


def proven(swings: Swings, period_s: float, size: float, lately: float = 1.0) -> Swings:
    """The swings in runs that only breathing explains.

    `size` is a typical breath in least depths, and `lately` the depth of the last few breaths.
    """
    swings = undisturbed(swings)
    log_depth = np.log(swings.depth)
    log_extent = log_depth + REACH_POWER * np.log(
        np.minimum(swings.reach / swings.depth, MAX_REACH)
    )
    log_sigmas = np.log(swings.sigmas)
    lateness = np.log(np.diff(swings.time_s) / period_s)
    # Slow breaths are deep, and cloth given that long wanders further.
    least_size = LONE_SIZE * max(period_s / LONE_PERIOD_S, 1)
    accepted = np.zeros(len(swings), bool)
    for length in RUN_LENGTHS:
        runs = np.arange(len(swings) - length + 1)[:, None] + np.arange(length)
        depths = log_depth[runs]
        late = lateness[runs[:, :-1]]
        # Three swings or more show a pace of their own, which may have just slowed. A faster
        # one gets no such credit: that is how echoes and the pulse look.
        own_pace = NEW_PACE_SHARE * late.mean(axis=1, keepdims=True).clip(0) if length > 2 else 0
        timing = np.sqrt(np.sum((late - own_pace) ** 2, axis=1) / max(length - 1, 1))
        # Far above the noise, only drift and a bedfellow are left to rule out.
        eased = np.clip(np.log(CLEAN_SIGMAS) - _standing(log_sigmas[runs]), np.log(CLEAN_SHARE), 0)
        lasting = length * min(period_s, SLOW_PERIOD_S) / LONE_PERIOD_S
        needed = np.maximum(
            np.log(lately * LONE_DEPTH / lasting**LENGTH_POWER)
            + eased * (length > 3 and period_s >= RESTING_PERIOD_S[0]) * (timing <= CLEAN_TIMING)
            + TIMING_PENALTY * timing
            + UNEVEN_PENALTY * depths.std(axis=1),
            np.log(max(lately * LEAST_DEPTH, least_size / length**SIZE_POWER / max(size, 1e-6))),
        )
        deep = _standing(log_extent[runs]) >= needed
        clear = _standing(log_sigmas[runs]) >= np.log(LONE_SIGMAS / length**SIGMAS_POWER)
        alike = np.ptp(depths, axis=1) <= np.log(ALIKE_FACTOR)
        unbroken = (np.abs(late) <= np.log(BREAK_PERIODS)).all(axis=1)
        accepted[runs[deep & clear & alike & unbroken]] = True
    return swings[accepted]


def _standing(runs: Floats) -> Floats:
    """Each run's mean, or that of its last two if lower: a fading run cannot live on its past."""
    return np.asarray(np.minimum(runs.mean(axis=1), runs[:, -2:].mean(axis=1)))


def came_to_rest_s(mix: Mix, times_s: Floats, peak_s: float) -> float:
    """When the chest last moved far after a breath. Upside down, a whole breath follows a peak."""
    if times_s[-1] > peak_s + LAST_BREATH_PERIODS * mix.period_s + 1:
        return peak_s  # it has been judged; later refits must not move it
    after = (times_s >= peak_s) & (times_s <= peak_s + LAST_BREATH_PERIODS * mix.period_s)
    height = mix.height[after]
    moved_s = times_s[after][np.abs(height - height[-1:]) > AT_REST_DEPTH].max(initial=peak_s)
    return min(float(moved_s), peak_s + LATEST_REST_PERIODS * mix.period_s)


def inhale_skew(swing: Floats) -> float:
    """Positive if the waveform rises on the breath in, which the sign of phase does not tell.

    People rest longest with the lungs empty, and breathe in faster than out.
    """

    def skew(values: Floats) -> float:
        values = values - values.mean()
        return float(np.mean(values**3) / max(np.mean(values**2), 1e-12) ** 1.5)

    return skew(swing) + 0.5 * skew(np.diff(swing))
