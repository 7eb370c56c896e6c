"""Decides which swings are proven breaths.

A run of swings is proven if it is deep enough for its length. The shallower it is, the longer it
must keep time, which drift, echoes and noise do not. Depths are shares of the person's typical
breath: one 4 s swing needs 0.55, two need 0.34, and four need 0.21. The constants balance late
alarms against false ones over the nights of `scripts/bench_nights.py`.
"""

from dataclasses import dataclass

import numpy as np

from firmware_agent.dsp.breaths import Swings
from firmware_agent.dsp.rhythm import RESTING_PERIOD_S
from firmware_agent.records import Floats, Ints, Mask

RUN_LENGTHS = (1, 2, 3, 4, 5, 7, 10)
# What one swing needs, and the power of a run's length by which that falls: in depth, in
# deviations of the noise, and in the traces' least depths.
LONE_DEPTH, DEPTH_POWER = 0.55, 0.68
LONE_SIGMAS, SIGMAS_POWER = 5.7, 0.16
LONE_SIZE, SIZE_POWER = 1.25, 0.25
LONE_PERIOD_S = 4.0
SLOW_PERIOD_S = 5.0  # slower swings earn no more for their length, as drift is slow too
LEAST_DEPTH = 0.16  # the pulse and a bedfellow stay below this, however regular
# A run pays for straying from the period, and for uneven depth, by these powers of e.
TIMING_PENALTY, UNEVEN_PENALTY = 1.3, 0.5
NEW_PACE_SHARE = 0.6  # of a steady slowing, which is forgiven
BREAK_PERIODS = 1.9  # a longer interval ends a run
ALIKE_FACTOR = 2.0  # so that the last real breaths cannot vouch for the ripples after them
# A long, even run far above the noise needs as little as this share of the depth.
CLEAN_SIGMAS, CLEAN_TIMING, CLEAN_SHARE = 8.0, 0.15, 0.7
# A breath taken on top of another rises far and falls little. More than this is a step.
REACH_POWER, MAX_REACH = 0.3, 3.0
STRAY_SIGMAS = 6.0
STRAY_DEPTH = 0.9  # no passer-by is taken to explain a deeper swing


def undisturbed(swings: Swings) -> Swings:
    """The swings that moving echoes do not explain."""
    return swings[(swings.stray_sigmas >= STRAY_SIGMAS) | (swings.depth >= STRAY_DEPTH)]


def proven(
    swings: Swings, period_s: float, size: float, lately: float = 1.0, floor: float = 0.0
) -> Swings:
    """The swings in runs that only breathing explains.

    `size` is a typical breath in least depths; `lately` eases the depths in a shallow spell.
    No run shallower than `floor` counts, where something else can keep time that deep.
    """
    swings = undisturbed(swings)
    lopsided = np.minimum(swings.reach / swings.depth, MAX_REACH) ** REACH_POWER
    logs = np.log([swings.depth, swings.depth * lopsided, swings.sigmas])
    lateness = np.log(np.diff(swings.time_s) / period_s)
    accepted = np.zeros(len(swings), bool)
    for length in RUN_LENGTHS:
        if accepted.all() or length > len(swings):
            break
        members: Ints = np.arange(len(swings) - length + 1)[:, None] + np.arange(length)
        depth, extent, sigmas = logs[:, members]
        runs = _Runs(length, depth, _standing(extent), _standing(sigmas), lateness[members[:, :-1]])
        deep = runs.extent >= runs.needed_extent(period_s, size, lately)
        deep &= np.exp(runs.extent) >= floor
        accepted[members[deep & runs.sound()]] = True
    return swings[accepted]


def _standing(runs: Floats) -> Floats:
    """Each run's mean, or that of its last two if lower: a fading run cannot live on its past."""
    return np.asarray(np.minimum(runs.mean(axis=1), runs[:, -2:].mean(axis=1)))


@dataclass(frozen=True, eq=False)
class _Runs:
    """Every run of one length, one to a row, in logarithms."""

    length: int
    depths: Floats
    extent: Floats
    sigmas: Floats
    lateness: Floats

    def sound(self) -> Mask:
        clear = self.sigmas >= np.log(LONE_SIGMAS / self.length**SIGMAS_POWER)
        alike = np.ptp(self.depths, axis=1) <= np.log(ALIKE_FACTOR)
        unbroken = (np.abs(self.lateness) <= np.log(BREAK_PERIODS)).all(axis=1)
        return np.asarray(clear & alike & unbroken)

    def needed_extent(self, period_s: float, size: float, lately: float) -> Floats:
        timing = self._timing()
        lasting = self.length * min(period_s, SLOW_PERIOD_S) / LONE_PERIOD_S
        needed = np.log(lately * LONE_DEPTH / lasting**DEPTH_POWER)
        needed += TIMING_PENALTY * timing + UNEVEN_PENALTY * self.depths.std(axis=1)
        if self.length > 3 and period_s >= RESTING_PERIOD_S[0]:
            eased = np.clip(np.log(CLEAN_SIGMAS) - self.sigmas, np.log(CLEAN_SHARE), 0)
            needed += eased * (timing <= CLEAN_TIMING)
        # Slow breaths are deep, and cloth given that long wanders further.
        least_size = LONE_SIZE * max(period_s / LONE_PERIOD_S, 1) / self.length**SIZE_POWER
        least = max(lately * LEAST_DEPTH, least_size / max(size, 1e-6))
        return np.asarray(np.maximum(needed, np.log(least)))

    def _timing(self) -> Floats:
        """How far the intervals stray from the period, as an RMS."""
        lateness = self.lateness
        if self.length > 2:
            # A faster pace gets no such credit: that is how echoes and the pulse look.
            lateness = lateness - NEW_PACE_SHARE * lateness.mean(axis=1, keepdims=True).clip(0)
        return np.asarray(np.sqrt(np.sum(lateness**2, axis=1) / max(self.length - 1, 1)))
