"""Finds the directions along which one or two chests move a set of traces.

Two chests move them within a plane. Of all pairs of directions in it, the likeliest is taken.
Covariances are in units of each trace's noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_agent.records import Complexes, Floats, Mask
from firmware_agent.sensing.radio.grid import GRID_HZ, taper

# Long enough to tell rates 2/min apart. Their harmonics, up to the top, tell closer ones.
SEGMENT_S = 30
SEGMENT_STEP_S = 7
TOP_HZ = 1.3
# A second motion has this much more power than any that noise gives. Before it is settled, chance
# gives more, by the root of the time.
SECOND_RATIO = 3.0
SETTLED_S = 50
SECOND_SHARE = 0.04  # of the first's power; one chest's own echoes give less
CLEAR_RATIO = 6.0  # a frequency is evidence if it has this much more power than noise
LOOK_S = 40.0  # each frequency gives new evidence about this often
LAG_POWER = 3  # how sharply a steady lag discounts a frequency
# Of two sleepers in a planned bed: the power on the far side over that on their own, and how much
# the logarithm of their two powers' ratio varies.
OVERHEARD_SHARE = 0.15
POWER_SPREAD = 0.5
# A sleeper who has not moved is found again within this spread. Past the cosine, it is another.
SAME_SPREAD_RAD = 0.1
SAME_COSINE = 0.85

ANGLES = np.linspace(0, np.pi, 90, endpoint=False)
ALONG = np.array([np.cos(ANGLES), np.sin(ANGLES)])
ACROSS = np.array([np.sin(ANGLES), -np.cos(ANGLES)])  # cancels one motion, and leaves the other
LOG_APART = np.log((ALONG.T @ ACROSS) ** 2 + 1e-12)


def covariances(rows: Floats) -> Complexes:
    """The rows' covariance, split by frequency along the first axis."""
    size = SEGMENT_S * GRID_HZ
    step = SEGMENT_STEP_S * GRID_HZ
    padded = np.pad(rows, ((0, 0), (size // 2, size // 2)))
    segments = sliding_window_view(padded, size, axis=1)[:, ::-step] * taper(size)
    spectra = np.fft.rfft(segments)[..., 1 : int(TOP_HZ * SEGMENT_S)].transpose(2, 0, 1)
    scale = 2 * step / (size * rows.shape[1])
    return np.asarray(scale * (spectra @ spectra.conj().transpose(0, 2, 1)))


def holds_two(covariance: Floats, seconds: float, spurious: Floats) -> bool:
    """Whether there is a second motion, other than along the columns of `spurious`."""
    basis = np.linalg.qr(spurious)[0]
    clean = np.eye(len(covariance)) - basis @ basis.T
    *rest, second, first = np.linalg.eigvalsh(clean @ covariance @ clean)
    ratio = 1 + (SECOND_RATIO - 1) * np.sqrt(max(SETTLED_S / seconds, 1))
    return bool(second >= max(ratio * max([0.5, *rest]), SECOND_SHARE * first))


def one_direction(covariance: Floats) -> Floats:
    """As a unit column."""
    return np.asarray(np.linalg.eigh(covariance)[1][:, -1:])


def two_directions(
    by_frequency: Complexes, seconds: float, first_side: Mask, expected: Floats
) -> Floats:
    """As unit columns, in no order, from the `covariances` of so many seconds.

    `expected` has a unit column for each sleeper who may lie as before, and otherwise zeros.
    """
    powers, axes = np.linalg.eigh(by_frequency.real.sum(axis=0))
    plane = axes[:, -2:]
    tried = plane @ ALONG
    odds = seconds / LOOK_S * _unrelatedness(by_frequency, plane)
    # While the two keep in step, only these tell.
    odds += _sidedness(tried, first_side) + _evenness(powers[-2:])
    odds += np.add.outer(*_constancy(tried, expected))
    return np.asarray(tried[:, list(np.unravel_index(np.argmax(odds), odds.shape))])


def _unrelatedness(by_frequency: Complexes, plane: Floats) -> Floats:
    """For each pair of angles, the log odds that their motions are unrelated at each frequency."""
    within = plane.T @ by_frequency @ plane
    power, total = (np.trace(each.real, axis1=1, axis2=2) for each in (within, by_frequency))
    noise = (total - power).clip(1e-9) / max(len(plane) - 2, 1)
    # A steady lag between the two shows that they are related there, however they are mixed.
    lagged = within.imag[:, 0, 1] ** 2 / (np.linalg.det(within.real) + noise * power + 1e-12)
    weight = (power > CLEAR_RATIO * noise) * (1 - lagged) ** LAG_POWER
    cost = weight @ np.log(np.sum(within.real @ ACROSS * ACROSS, axis=1) + noise[:, None])
    return np.asarray(weight.sum() * LOG_APART - np.add.outer(cost, cost))


def _sidedness(tried: Floats, first_side: Mask) -> Floats:
    """The same, that each is heard best on one side."""
    share = np.sum(tried[first_side] ** 2, axis=0)
    first, second = (np.log(own + (1 - own) / OVERHEARD_SHARE) for own in (share, 1 - share))
    return np.asarray(-len(tried) / 2 * np.add.outer(first, second))


def _constancy(tried: Floats, expected: Floats) -> Floats:
    """For each sleeper and angle, the log odds that it is the expected one, or else any."""
    cosines = np.maximum(np.abs(expected.T @ tried), SAME_COSINE)
    return np.asarray(0.5 * (cosines / SAME_SPREAD_RAD) ** 2)


def _evenness(powers: Floats) -> Floats:
    """The same, that they are about as strong as each other."""
    left_over = np.log(powers @ ACROSS**2)
    return np.asarray(-0.5 * (np.subtract.outer(left_over, left_over) / POWER_SPREAD) ** 2)
