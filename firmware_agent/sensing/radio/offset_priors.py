"""What a link's hop offsets may be expected to look like. Its reads choose among these priors.

Sizes are in units of `scale`, the size of ordinary breathing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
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


class ChannelMeans:
    """One link's mean read on each channel, held against what the hints expect."""

    def __init__(self, values: Floats, hints: Hints, scale: float, circular: bool) -> None:
        self._values, self._hints, self._scale, self._circular = values, hints, scale, circular
        mhz = hints.frequencies_mhz
        self._relative_mhz = () if mhz is None else _relative(mhz)

    def fresh_priors(self) -> list[Prior]:
        """Those that need no memory."""
        values, ripple, likeness = self._values, self._hints.ripple, self._hints.likeness
        if self._relative_mhz:
            sizes = RIPPLES if ripple is None else LESSER_RIPPLES
            departure = self._departure if ripple is None else self._departure_of(values - ripple)
            spreads = _near_a_curve(self._relative_mhz, sizes)
            return [Prior(*each, departure, each is not spreads[-1]) for each in spreads]
        if likeness is not None:
            spreads = _with_ripples(ANY_LEVEL + BEND_VARIANCE * likeness, RIPPLES)
            return [Prior(*each, (values - values.mean()) / self._scale, False) for each in spreads]
        return [Prior(*_inverse(np.eye(len(values)) * RIPPLES[-1] ** 2), 0 * values, False)]

    def known_priors(self) -> list[Prior]:
        """That the offsets are the known ripple on a smooth curve, if one is known."""
        if (known := self._hints.known) is None or not self._relative_mhz:
            return []
        spread = _inverse(_own(self._relative_mhz) + known.covariance)
        return [Prior(*spread, self._departure - known.values, smooth=True)]

    def ripple_likelihood(self, change: Likelihood) -> Likelihood:
        """Turns what reads say of the `change` from the means into what they say of the ripple."""
        # The link's own curve could be any, so whatever it can explain says nothing.
        explained = change.information @ _own(self._relative_mhz)
        left = np.linalg.inv(np.eye(len(self._values)) + explained)
        target = change.target + change.information @ self._departure
        return Likelihood(left @ change.information, left @ target)

    @cached_property
    def _departure(self) -> Floats:
        return self._departure_of(self._values)

    def _departure_of(self, values: Floats) -> Floats:
        return _detrended(values, self._relative_mhz, self._circular) / self._scale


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
    departures = np.array([_detrended(each, relative_mhz, circular) for each in offsets])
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


def _detrended(offsets: Floats, relative_mhz: tuple[float, ...], circular: bool) -> Floats:
    return _off_the_line(offsets, relative_mhz) if circular else offsets - offsets.mean()


def _off_the_line(offsets_rad: Floats, relative_mhz: tuple[float, ...]) -> Floats:
    """What remains after the straight line, modulo pi, that a plain delay would give."""
    best = np.argmax(np.abs(_delay_patterns(relative_mhz) @ np.exp(2j * offsets_rad)))
    return phase.centred(offsets_rad - SLOPES_RAD_PER_MHZ[best] * np.array(relative_mhz))
