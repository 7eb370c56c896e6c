"""What a link's hop offsets may be expected to look like. Its reads choose among these priors.

Sizes are in units of `scale`, the size of ordinary breathing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from firmware_agent.records import Complexes, Floats
from firmware_agent.sensing.radio import phase

# Echoes a few metres long bend the offsets over about this span of frequency, and by this variance.
COHERENCE_MHZ, BEND_VARIANCE = 8.0, 4.0
ANY_LEVEL = 1000.0  # the variance of what all channels share, which the motion can hide
# How far single channels may stray from a smooth curve. The last means "no relation", as with a
# wrong hop table.
RIPPLES = (0.07, 0.18, 0.35, 0.8, 30.0)
# With the reader's own ripple taken out, they may stray far less.
LESSER_RIPPLES = (0.02, 0.07, 0.2, 0.6, 30.0)
READER_RIPPLE = 0.3  # its usual size; any near it takes the same curve out
# Cables and range delay the echo by up to 240 ns.
SLOPES_RAD_PER_MHZ = np.linspace(-1.5, 1.5, 151)

_Spread: TypeAlias = tuple[Floats, float]  # a precision, and the logarithm of its determinant


@dataclass(frozen=True, eq=False)
class Likelihood:
    """What reads say of a value on each channel. The likeliest solve information @ x = target."""

    information: Floats
    target: Floats


@dataclass(frozen=True, eq=False)
class Offsets:
    values: Floats  # in the unit of the reads
    # They follow frequency, so one visit to a channel is enough. Otherwise it takes two cycles.
    smooth: bool
    confirmed: bool = False  # they agree with the known ripple
    in_step: bool = False  # the motion keeps step with the hops, so some may hide in them
    ripple: Likelihood | None = None  # if it was asked for, and the reads could show it


@dataclass(frozen=True, eq=False)
class KnownRipple:
    """The reader's, as learnt over time, with the doubt that is left."""

    values: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Hints:
    """What is known of the channels besides this link's reads."""

    frequencies_mhz: Floats | None = None
    ripple: Floats | None = None  # the `reader_ripple`
    likeness: Floats | None = None  # without frequencies: the correlation of each pair of offsets
    known: KnownRipple | None = None


@dataclass(frozen=True, eq=False)
class Prior:
    precision: Floats
    log_det: float
    departure: Floats  # of the channel means, from what it expects
    smooth: bool


def fresh_priors(means: Floats, hints: Hints, scale: float, circular: bool) -> list[Prior]:
    """`means` has the mean read on each channel."""
    if hints.frequencies_mhz is not None:
        relative_mhz, ripple = _relative(hints.frequencies_mhz), hints.ripple
        spreads = _near_a_curve(relative_mhz, RIPPLES if ripple is None else LESSER_RIPPLES)
        departure = _departure(means if ripple is None else means - ripple, relative_mhz, circular)
        return [Prior(*each, departure / scale, each is not spreads[-1]) for each in spreads]
    if hints.likeness is not None:
        spreads = _with_ripples(ANY_LEVEL + BEND_VARIANCE * hints.likeness, RIPPLES)
        return [Prior(*each, (means - means.mean()) / scale, False) for each in spreads]
    return [Prior(*_inverse(np.eye(len(means)) * RIPPLES[-1] ** 2), 0 * means, False)]


def known_prior(means: Floats, hints: Hints, scale: float, circular: bool) -> Prior | None:
    """That the offsets are the known ripple on a smooth curve."""
    if hints.known is None or hints.frequencies_mhz is None:
        return None
    relative_mhz = _relative(hints.frequencies_mhz)
    departure = _departure(means, relative_mhz, circular) / scale - hints.known.values
    return Prior(*_inverse(_own(relative_mhz) + hints.known.covariance), departure, smooth=True)


def ripple_likelihood(
    change: Likelihood, means: Floats, frequencies_mhz: Floats, scale: float, circular: bool
) -> Likelihood:
    """Turns what reads say of the `change` from the means into what they say of the ripple."""
    relative_mhz = _relative(frequencies_mhz)
    departure = _departure(means, relative_mhz, circular) / scale
    # The link's own curve could be any, so whatever it can explain says nothing.
    left = np.linalg.inv(np.eye(len(means)) + change.information @ _own(relative_mhz))
    target = change.target + change.information @ departure
    return Likelihood(left @ change.information, left @ target)


def reader_ripple(means: Sequence[Floats], frequencies_mhz: Floats, circular: bool) -> Floats:
    """What the reader adds on each channel, from the channel means of several tags.

    On one tag, this looks just like breathing in step with the hop cycle. But it is alike on all
    tags, while the echo of a breath moves each its own way.
    """
    return np.asarray(np.median(ripples(np.array(means), frequencies_mhz, circular), axis=0))


def ripples(offsets: Floats, frequencies_mhz: Floats, circular: bool) -> Floats:
    """How far each row of offsets lies off a smooth curve over frequency."""
    relative_mhz = _relative(frequencies_mhz)
    ((precision, _),) = _near_a_curve(relative_mhz, (READER_RIPPLE,))
    departures = np.array([_departure(each, relative_mhz, circular) for each in offsets])
    return np.asarray(READER_RIPPLE**2 * departures @ precision)


def _relative(frequencies_mhz: Floats) -> tuple[float, ...]:
    return tuple((frequencies_mhz - frequencies_mhz.mean()).tolist())


def _curves(relative_mhz: tuple[float, ...]) -> Floats:
    """The covariance of smooth curves over frequency."""
    apart = np.subtract.outer(relative_mhz, relative_mhz) / COHERENCE_MHZ
    slopes = np.outer(relative_mhz, relative_mhz)
    return np.asarray(ANY_LEVEL + slopes + BEND_VARIANCE * np.exp(-0.5 * apart**2))


@lru_cache(maxsize=8)
def _own(relative_mhz: tuple[float, ...]) -> Floats:
    """The covariance of a link's offsets without the reader's ripple."""
    return _curves(relative_mhz) + LESSER_RIPPLES[0] ** 2 * np.eye(len(relative_mhz))


@lru_cache(maxsize=8)
def _near_a_curve(relative_mhz: tuple[float, ...], sizes: tuple[float, ...]) -> list[_Spread]:
    """Offsets lie near a smooth curve over frequency, while the hop order is not smooth."""
    return _with_ripples(_curves(relative_mhz), sizes)


def _with_ripples(covariance: Floats, sizes: tuple[float, ...]) -> list[_Spread]:
    variances, axes = np.linalg.eigh(covariance)
    spreads = [variances + size**2 for size in sizes]
    return [(axes / spread @ axes.T, -float(np.log(spread).sum())) for spread in spreads]


def _inverse(covariance: Floats) -> _Spread:
    return np.asarray(np.linalg.inv(covariance), float), -float(np.linalg.slogdet(covariance)[1])


@lru_cache(maxsize=8)
def _delay_patterns(relative_mhz: tuple[float, ...]) -> Complexes:
    return np.asarray(np.exp(-2j * np.outer(SLOPES_RAD_PER_MHZ, relative_mhz)))


def _departure(offsets: Floats, relative_mhz: tuple[float, ...], circular: bool) -> Floats:
    return _off_the_line(offsets, relative_mhz) if circular else offsets - offsets.mean()


def _off_the_line(offsets_rad: Floats, relative_mhz: tuple[float, ...]) -> Floats:
    """What remains after the straight line, modulo pi, that a plain delay would give."""
    best = np.argmax(np.abs(_delay_patterns(relative_mhz) @ np.exp(2j * offsets_rad)))
    return phase.centred(offsets_rad - SLOPES_RAD_PER_MHZ[best] * np.array(relative_mhz))
