"""A Kalman filter for each trace that parts a tag's motion from the offset of each radio channel.

The state is the trace's motion, the coefficients of a smooth curve over frequency, and a ripple for
each channel. A second's bins are one vector measurement. Arrays have a row for each trace, and all
rows are independent, so any number of links or scenes share one call.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_agent.records import Complexes, Floats, Ints, Mask
from firmware_agent.sensing.radio.arrays import padded
from firmware_agent.sensing.radio.phase import wrap

# Motion is a damped oscillation about a level that drifts. With the drift's power at all slow
# rates, noise within visits would add up to a false wave at the rate of the hop cycle.
NATURAL_HZ = 0.42
DAMPING = 0.45
DRIFT_S = 0.08  # the drift in a second, as so much time at the velocity; a whole one in a movement
BLUR_S = 0.3  # a gross movement makes a visit as doubtful as so much time at its speed
# The smooth curve: a slope for the cable, and waves for the echoes of a room.
SLOPE_SD_PER_MHZ = 0.05
WAVE_PERIODS_MHZ = np.array([60.0, 30.0, 20.0, 15.0])
WAVE_SDS = np.array([0.3, 0.15, 0.05, 0.02])
RIPPLE_SD = 0.025  # what is left on each channel
# With channel numbers alone the ripple is the whole offset: anything at first, less after a turn.
UNKNOWN_PHASE_SD = 30.0
UNKNOWN_RSSI_SD = 0.2
TURNED_OFFSET_SD = 0.25
RIPPLE_WANDER_PER_S = 3e-6  # a variance
# The share of what is known that is forgotten in a second: always, in a gross movement, at most.
FORGOTTEN = 3e-5
FORGOTTEN_IN_MOVEMENT = 0.15
MOST_FORGOTTEN = 0.5
RISE = 1.5  # of a speed below a gross one, from one second to the next
SETTLING = 0.6  # of a movement, a second later: its tail and its quickest parts show no speed
JUMP_SDS = 4.5  # a step at a hop that is this unlikely means that the channel's offset is new
STILL_MOVEMENT = 0.25  # with more, a step may be the tag's own
MANY_JUMPS = 3  # in one second, and all are new; one wild read makes two
# A bin's own error, and that of a whole channel visit. Both are learnt, within these bounds.
FIRST_NOISE_SD = 0.03
LEAST_NOISE_SD = 0.004
MOST_NOISE_SD = 0.6
SPEED_SHARES = (0.5, 8.0)  # of quiet breathing's: the bounds of the oscillation's, which is learnt
NOISE_MEMORY_S = 15
SEARCH_BINS = 28  # about 14 channels, among which a wrong slope seldom fits best
# Within so narrow a band no slope wraps, so fewer bins do.
NARROW_MHZ = 4.0
NARROW_BINS = 6
SLOPES_PER_MHZ = np.linspace(-1.5, 1.5, 201)  # up to 35 m of cable and air

_MOTION = 3  # states: the level, and the oscillation's position and velocity
_CURVE = slice(_MOTION, _MOTION + 1 + 2 * len(WAVE_SDS))
_RIPPLES = _CURVE.stop
_CORE_VARIANCES = np.array([0.1, 0.01, 0.04, SLOPE_SD_PER_MHZ**2, *WAVE_SDS**2, *WAVE_SDS**2])


@dataclass(frozen=True, eq=False)
class Corrected:
    values: Floats  # each bin less its channel's offset; NaN where there is none
    ripple: Floats  # the part of that offset which is the channel's alone
    noise_sd: Floats  # of a bin
    offset_sd: Floats  # how far the offsets of this second's channels may be wrong
    surprise: Floats  # the normalised innovation squared, 1 on average


class OffsetFilter:
    def __init__(self, hz: int, breathing_speed: float, gross_speed: float) -> None:
        """The speeds are those of a trace in quiet breathing and in a change of posture."""
        self._hz = hz
        self._breathing_speed = breathing_speed
        self._gross_speed = gross_speed
        self._state = np.zeros((0, _RIPPLES))
        self._covariance = np.zeros((0, _RIPPLES, _RIPPLES))
        self._visited = np.zeros((0, 0), bool)
        self._noise = np.zeros((0, 3))  # variances: of a bin, of a visit, and of the velocity
        self._seconds = np.zeros(0)
        self._speed = np.zeros(0)
        self._measured_speed = np.zeros(0)
        least, most = (share * breathing_speed for share in SPEED_SHARES)
        self._least_noise = np.array([LEAST_NOISE_SD, LEAST_NOISE_SD, least]) ** 2
        self._most_noise = np.array([MOST_NOISE_SD, MOST_NOISE_SD, most]) ** 2
        self._last_channel = np.zeros(0, np.int64)
        self._origin_mhz = np.zeros(0)
        self._searched_bins = np.zeros(0, np.int64)
        self._wanted_bins = np.zeros(0, np.int64)
        self._periodogram: Complexes = np.zeros((0, len(SLOPES_PER_MHZ)), complex)

    def step(
        self,
        values: Floats,
        channel: Ints,
        frequency_mhz: Floats,
        circular: Mask,
        speed: Floats,
    ) -> Corrected:
        """Take a second's bins. `speed` is measured within visits, so it needs no offsets."""
        self._grow(len(values), int(channel.max()) + 1)
        # Noise can give a speed in one second, but seldom in two together.
        lasting = np.minimum(
            speed, RISE * self._measured_speed + np.maximum(speed - self._gross_speed, 0)
        )
        self._measured_speed = speed
        self._speed = speed = np.maximum(lasting, SETTLING * self._speed)
        movement = speed / self._gross_speed
        tuned = np.isfinite(frequency_mhz)
        read = np.isfinite(values)
        mhz = self._from_origin(frequency_mhz, tuned)
        known = read & self._search_slope(values, mhz, read, circular)[:, None]
        self._forget(movement, channel, known, tuned, circular)
        design = self._design(channel, mhz, known, tuned)
        both_known = known[:, :, None] & known[:, None]
        same_visit = (channel[:, :, None] == channel[:, None]) & both_known
        predicted = np.vecdot(design, self._state[:, None])
        innovation = _innovation(np.where(known, values - predicted, 0), same_visit, circular)

        motion = _motion_model(self._hz)
        gross = np.minimum(movement, 1) ** 4
        shocks = np.empty((len(values), 2))
        shocks[:, 1] = self._noise[:, 2] + speed**2
        shocks[:, 0] = (DRIFT_S * self._breathing_speed) ** 2 + gross * speed**2
        fresh = (shocks @ motion.fresh).reshape(len(values), _MOTION + self._hz, -1)
        noise = fresh[:, _MOTION:, _MOTION:] * both_known
        noise += (self._noise[:, 1] + gross * (BLUR_S * speed) ** 2)[:, None, None] * same_visit
        _diagonals(noise)[:] += self._noise[:, :1]
        cross = self._covariance @ design.mT
        covariance = design @ cross + noise
        if self._open_jumped_channels(innovation, covariance, channel, known, movement):
            cross = self._covariance @ design.mT
            covariance = design @ cross + noise
        offset_variance = _mean(_picked(_diagonals(self._covariance), _RIPPLES + channel), known)

        self._advance(motion.transition, fresh[:, :_MOTION, :_MOTION])
        cross[:, :_MOTION] = motion.transition @ cross[:, :_MOTION]
        cross[:, :_MOTION] += fresh[:, :_MOTION, _MOTION:] * known[:, None]
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        white = np.vecdot(whitener, innovation[:, None])
        gain = cross @ whitener.mT
        self._state += np.vecdot(gain, white[:, None])
        self._covariance -= gain @ gain.mT.copy()
        self._learn_noise(whitener, white, same_visit, known, motion.in_bins * both_known)

        offsets = np.vecdot(design[..., _MOTION:], self._state[:, None, _MOTION:])
        return Corrected(
            values=np.where(known, predicted + innovation - offsets, np.nan),
            ripple=_picked(self._state, _RIPPLES + channel) * known,
            noise_sd=np.sqrt(self._noise[:, 0] + self._noise[:, 1]),
            offset_sd=np.sqrt(offset_variance),
            surprise=_mean(white**2, known),
        )

    def _grow(self, rows: int, channels: int) -> None:
        old_rows, old_channels = self._visited.shape
        if rows == old_rows and channels <= old_channels:
            return
        channels = max(channels, old_channels)
        states = _RIPPLES + channels
        self._state = padded(self._state, rows, states)
        self._covariance = padded(self._covariance, rows, states, states)
        self._covariance[old_rows:, :_RIPPLES, :_RIPPLES] = np.diag(_CORE_VARIANCES)
        self._visited = padded(self._visited, rows, channels)
        self._noise = padded(self._noise, rows, fill=FIRST_NOISE_SD**2)
        self._noise[old_rows:, 2] = (2 * self._breathing_speed) ** 2
        self._measured_speed = padded(self._measured_speed, rows)
        self._seconds = padded(self._seconds, rows)
        self._speed = padded(self._speed, rows)
        self._last_channel = padded(self._last_channel, rows)
        self._origin_mhz = padded(self._origin_mhz, rows, fill=np.nan)
        self._searched_bins = padded(self._searched_bins, rows)
        self._wanted_bins = padded(self._wanted_bins, rows, fill=NARROW_BINS)
        self._periodogram = padded(self._periodogram, rows)

    def _from_origin(self, frequency_mhz: Floats, tuned: Mask) -> Floats:
        """Frequencies from one of the row's first, and 0 where the reader does not tell."""
        if (new := np.isnan(self._origin_mhz)).any():
            self._origin_mhz[new] = np.fmax.reduce(frequency_mhz[new], axis=1)
        return np.where(tuned, frequency_mhz - self._origin_mhz[:, None], 0)

    def _search_slope(self, values: Floats, mhz: Floats, known: Mask, circular: Mask) -> Mask:
        """Gives the rows that have started.

        A linear filter cannot find a slope that wraps several times over the band, so a row starts
        from the peak of a periodogram of its first bins.
        """
        rows = np.flatnonzero((self._searched_bins < self._wanted_bins) & known.any(axis=1))
        if len(rows):
            first = np.nan_to_num(values[rows])
            seen = known[rows]
            angles = 2 * (first[..., None] - mhz[rows, :, None] * SLOPES_PER_MHZ)
            self._periodogram[rows] += np.sum(np.exp(1j * angles) * seen[..., None], axis=1)
            self._searched_bins[rows] += seen.sum(axis=1)
            wide = circular[rows] & (np.abs(mhz[rows]).max(axis=1) > NARROW_MHZ)
            self._wanted_bins[rows[wide]] = SEARCH_BINS
            # Over a narrow band all slopes fit alike, and the gentlest is the likeliest.
            fit = np.abs(self._periodogram[rows]) * (1 - 0.1 * np.abs(SLOPES_PER_MHZ))
            best = fit.argmax(axis=1)
            phase = np.angle(self._periodogram[rows, best]) / 2
            self._state[rows, 0] = np.where(circular[rows], phase, _mean(first, seen))
            self._state[rows, _CURVE.start] = np.where(circular[rows], SLOPES_PER_MHZ[best], 0)
        return self._searched_bins >= self._wanted_bins

    def _forget(
        self, movement: Floats, channel: Ints, known: Mask, tuned: Mask, circular: Mask
    ) -> None:
        """Offsets wander a little always, and much while the tag moves."""
        share = np.minimum(FORGOTTEN + FORGOTTEN_IN_MOVEMENT * movement**3, MOST_FORGOTTEN)[:, None]
        ripple_sd = np.where(np.isnan(self._origin_mhz), TURNED_OFFSET_SD, RIPPLE_SD)[:, None]
        self._covariance *= 1 - share[..., None]
        variances = _diagonals(self._covariance)
        variances[:, :_RIPPLES] += share * _CORE_VARIANCES
        variances[:, _RIPPLES:] += share * ripple_sd**2 + RIPPLE_WANDER_PER_S
        rows, bins = np.nonzero(known & ~_picked(self._visited, channel))
        if len(rows):
            unknown_sd = np.where(circular[rows], UNKNOWN_PHASE_SD, UNKNOWN_RSSI_SD)
            first_sd = np.where(tuned[rows, bins], RIPPLE_SD, unknown_sd)
            variances[rows, _RIPPLES + channel[rows, bins]] = first_sd**2
            self._visited[rows, channel[rows, bins]] = True

    def _design(self, channel: Ints, mhz: Floats, known: Mask, tuned: Mask) -> Floats:
        """The measurement matrix. A bin without a read has a row of zeros."""
        design = np.zeros((*channel.shape, self._state.shape[1]))
        angles = mhz[..., None] * (2 * np.pi / WAVE_PERIODS_MHZ)
        curve = np.concatenate([mhz[..., None], np.sin(angles), np.cos(angles)], axis=2)
        design[..., :_MOTION] = _motion_model(self._hz).to_bins * known[..., None]
        design[..., _CURVE] = curve * (known & tuned)[..., None]
        rows, bins = np.nonzero(known)
        design[rows, bins, _RIPPLES + channel[rows, bins]] = 1
        return design

    def _open_jumped_channels(
        self, innovation: Floats, covariance: Floats, channel: Ints, known: Mask, movement: Floats
    ) -> bool:
        """Let go of offsets that the reads contradict, as after a reconnection. True if any."""
        rows, bins = np.nonzero(known)
        channels = channel[rows, bins]
        previous = np.arange(len(rows)) - 1
        before = bins[previous]
        follows = (rows[previous] == rows) & (before < bins)
        hopped = channels != np.where(follows, channel[rows, before], self._last_channel[rows])
        self._last_channel[rows] = channels
        jumps = (innovation[rows, bins] - np.where(follows, innovation[rows, before], 0)) ** 2
        earlier = covariance[rows, before, before] - 2 * covariance[rows, bins, before]
        expected = covariance[rows, bins, bins] + np.where(follows, earlier, 0)
        jumped = hopped & (jumps > JUMP_SDS**2 * expected) & (movement[rows] < STILL_MOVEMENT)
        if not jumped.any():
            return False
        rows = rows[jumped]
        channels = channels[jumped]
        jumps = jumps[jumped]
        ripple_variances = _diagonals(self._covariance)[:, _RIPPLES:]
        ripple_variances[rows, channels] += jumps
        counts = np.bincount(rows, minlength=len(known))
        everywhere = np.where(counts >= MANY_JUMPS, np.bincount(rows, jumps, len(known)), 0)
        ripple_variances += (everywhere / np.maximum(counts, 1))[:, None]
        return True

    def _advance(self, transition: Floats, fresh: Floats) -> None:
        """Move the motion on by a second."""
        covariance = self._covariance
        self._state[:, :_MOTION] = self._state[:, :_MOTION] @ transition.T
        covariance[:, :_MOTION] = transition @ covariance[:, :_MOTION]
        covariance[:, :, :_MOTION] = covariance[:, :, :_MOTION] @ transition.T
        covariance[:, :_MOTION, :_MOTION] += fresh

    def _learn_noise(
        self, whitener: Floats, white: Floats, same_visit: Mask, known: Mask, oscillation: Floats
    ) -> None:
        """A bounded step up the likelihood of the innovations, for each of the three variances."""
        precision = whitener.mT @ whitener
        weighted = np.vecdot(whitener.mT, white[:, None])
        found, expected = np.empty((2, *self._noise.shape))
        found[:, 0] = np.vecdot(weighted, weighted)
        expected[:, 0] = np.vecdot(_diagonals(precision), known)
        for column, pattern in enumerate((same_visit, oscillation), 1):
            found[:, column] = np.vecdot(weighted, np.vecdot(pattern, weighted[:, None]))
            expected[:, column] = np.vecdot(precision, pattern).sum(axis=1)
        read = known.any(axis=1)
        self._seconds += read
        rate = read / np.minimum(self._seconds + 1, NOISE_MEMORY_S)
        excess = np.minimum(found / (expected + 1e-9) - 1, 3)
        self._noise *= np.exp(rate[:, None] * excess)
        self._noise = np.minimum(np.maximum(self._noise, self._least_noise), self._most_noise)


@dataclass(frozen=True, eq=False)
class _MotionModel:
    """What a second does to the motion."""

    to_bins: Floats  # from the motion before it to the value of each bin
    transition: Floats  # from the same to the motion at its end
    # The flattened covariance of what is new, in the motion at its end and then in the bins: a row
    # for a drift of variance 1 a second, and one for an oscillation whose velocity has variance 1.
    fresh: Floats
    in_bins: Floats  # the oscillation's part of that among the bins


@cache
def _motion_model(hz: int) -> _MotionModel:
    omega = 2 * np.pi * NATURAL_HZ
    step = np.eye(_MOTION)
    rates, modes = np.linalg.eig(np.array([[0, 1], [-(omega**2), -2 * DAMPING * omega]]))
    step[1:, 1:] = (modes * np.exp(rates / hz) @ np.linalg.inv(modes)).real
    powers = np.array([np.linalg.matrix_power(step, n) for n in range(hz + 1)])
    seen = powers[:, 0] + powers[:, 1]  # the value, so many bins after a given motion
    fresh = []
    for state, variance in ((0, 1 / hz), (2, 4 * DAMPING * omega / hz)):
        # A column for the shock in each bin.
        in_bins = np.tril(seen[np.abs(np.subtract.outer(np.arange(hz), np.arange(hz))), state])
        response = np.vstack([powers[hz - 1 :: -1, :, state].T, in_bins])
        fresh.append(variance * (response @ response.T).ravel())
    return _MotionModel(seen[1:], powers[hz], np.array(fresh), variance * in_bins @ in_bins.T)


def _innovation(difference: Floats, same_visit: Mask, circular: Mask) -> Floats:
    """Phases are taken modulo pi: near their common mean, and all of one visit on one side."""
    known = _diagonals(same_visit)
    mean = np.angle(np.vecdot(known, np.exp(2j * difference)))[:, None] / 2
    first = mean + wrap(_picked(difference, same_visit.argmax(axis=2)) - mean)
    return np.where(circular[:, None] & known, first + wrap(difference - first), difference)


def _diagonals(matrices: NDArray[Any]) -> NDArray[Any]:
    """A view that can be written to."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


def _picked(values: NDArray[Any], columns: Ints) -> NDArray[Any]:
    return values[np.arange(len(values))[:, None], columns]


def _mean(values: Floats, known: Mask) -> Floats:
    return np.asarray(np.vecdot(values, known) / np.maximum(known.sum(axis=1), 1))
