"""Parts two sleepers whose breathing shows on the same traces, and tells who is who.

Each sleeper moves the traces along one direction, so two directions give two waveforms.
"""

from dataclasses import dataclass

import numpy as np

from firmware_agent.records import Complexes, Floats, Mask
from firmware_agent.sensing.contactless import unmixing
from firmware_agent.sensing.contactless.crosstalk import leaks
from firmware_agent.sensing.radio.grid import GRID_HZ, band, bridged, smoothed_variance

BAND_S = (0.25, 1.5)  # smoothings either side of where breathing outweighs noise and drift
KNOWN_S = 30  # what has been seen for this long is worth remembering
MEMORY_S = 180  # two people seldom keep in step for this long
EVERY_S = 4  # once known, the directions are sought this seldom
BRIDGE_S = 2.0  # a longer gap between reads leaves a trace unseen
UNREAD_DENSITY = 1e4  # too noisy to be given any weight
# Whose a motion is, in log odds: the side that shows it, and these.
SAME_ODDS = 3.0  # it lies as that sleeper's did
STEADY_ODDS = (
    0.15  # the same, of a pair just named: enough against flicker, but not against evidence
)
MOVER_ODDS = 2.0  # that sleeper has moved, so theirs is new
# A lone motion with less, five to one, is nobody's: one who faces the far tags seldom gives more.
SURE_ODDS = 1.6


@dataclass(frozen=True, eq=False)
class Separated:
    """Arrays have a row for each sleeper."""

    waveforms: Floats
    weights: Floats  # of each trace
    noise_density: Floats
    known: Mask  # whether the waveform is surely that sleeper's


class Separator:
    def __init__(self, first_side: Mask, alike: Mask) -> None:
        """`first_side` marks the traces of the tags that lie by the first sleeper.

        Each column of `alike` marks traces that share an error, which is no second sleeper.
        """
        self._sides = np.array([first_side, ~first_side])
        self._alike = alike
        self._history = _History()
        self._weights: Floats | None = None  # a row for each sleeper
        self._side_powers: Floats = np.zeros(2)
        # Directions: a column for each sleeper, in the traces' units, and zero while unknown.
        self._present: Floats = np.zeros((len(first_side), 2))
        self._remembered: Floats = np.zeros((len(first_side), 2))
        self._unmoved: Floats = np.zeros((len(first_side), 2))  # from before the last movement
        # Of each remembered direction: that it surely has changed, or surely has not.
        self._moved: Mask = np.zeros(2, bool)
        self._holds: Mask = np.zeros(2, bool)

    def moved(self, sleeper: int | None) -> None:
        """Someone's echo has changed. The other's has not, so it still tells who they are."""
        self._history = _History()
        self._moved = np.arange(2) == sleeper
        self._holds = ~self._moved & (sleeper is not None)
        self._unmoved = self._remembered * ~self._moved

    def apart(self, values: Floats, sampled: Mask, noise_density: Floats) -> Separated | None:
        """Take a row for each trace. None if there is one motion, and no telling whose."""
        # A tag that drops out keeps its row, so that all that is known of the sleepers stays.
        read = sampled.any(axis=1)
        seen = bridged(sampled, BRIDGE_S)
        noise_density = np.where(read, noise_density, UNREAD_DENSITY)
        noise_sd = np.sqrt(smoothed_variance(noise_density, BAND_S[0]))[:, None]
        rows = band(values, *BAND_S) * seen
        if self._history.due():
            self._find(rows[:, seen.any(axis=0)], noise_sd)
        if self._weights is None:
            return None
        waveforms = self._weights @ values
        waveforms -= leaks(waveforms, self._sides @ (rows / noise_sd) ** 2, self._side_powers)
        # An unread row is flat, not noisy.
        noise_density = self._weights**2 @ (noise_density * read) + 1e-9
        known = np.asarray(self._present.any(axis=0))
        return Separated(waveforms, self._weights, noise_density, known)

    def _find(self, rows: Floats, noise_sd: Floats) -> None:
        by_frequency, seconds = self._history.step(rows)
        by_frequency /= noise_sd * noise_sd.T
        directions = self._directions(by_frequency, seconds, noise_sd)
        if directions is None:
            self._weights = None
            return
        # The detectors must not see a waveform turn over when an eigenvector does.
        self._present = directions * np.copysign(1, np.sum(directions * self._present, axis=0))
        self._weights = np.linalg.pinv(self._present / noise_sd) / noise_sd.T
        self._side_powers = self._sides @ by_frequency.real.sum(axis=0).diagonal()

    def _directions(
        self, by_frequency: Complexes, seconds: float, noise_sd: Floats
    ) -> Floats | None:
        """None if there is one motion, and no telling whose."""
        covariance = by_frequency.real.sum(axis=0)
        if unmixing.holds_two(covariance, seconds, self._alike / noise_sd):
            expected = _unit(self._unmoved / noise_sd)
            found = unmixing.two_directions(by_frequency, seconds, self._sides[0], expected)
            odds = self._heard(found) + SAME_ODDS * _same(found, self._unmoved / noise_sd)
            first, second = odds + STEADY_ODDS * _same(found, self._present / noise_sd)
            directions = _unit(found[:, np.argsort(second - first)] * noise_sd)
            if seconds >= KNOWN_S:
                self._remembered = directions
                self._moved = np.zeros(2, bool)
                self._holds = np.ones(2, bool)
            return directions

        found = unmixing.one_direction(covariance)
        same = _same(found, self._remembered * ~self._moved / noise_sd)
        first, second = (self._heard(found) + SAME_ODDS * same)[:, 0] + MOVER_ODDS * self._moved
        if abs(first - second) < SURE_ODDS:
            return None
        # The other is still only if nothing shows along a direction that surely holds.
        directions = self._remembered * self._holds
        directions[:, [int(second > first)]] = _unit(found * noise_sd)
        return directions

    def _heard(self, found: Floats) -> Floats:
        """The logarithm of each direction's power on each side, a row a side."""
        return np.asarray(np.log(self._sides @ found**2 + 1e-3))


class _History:
    """The covariances of the minutes since anyone moved."""

    def __init__(self) -> None:
        self._sum: Complexes | float = 0.0
        self._seconds = 0.0
        self._waited_s = 0

    def due(self) -> bool:
        """Asked once a second."""
        self._waited_s = (self._waited_s + 1) % EVERY_S if self._seconds else 0
        return not self._waited_s

    def step(self, rows: Floats) -> tuple[Complexes, float]:
        """Those of the rows and the past together, and how many seconds they stand for."""
        latest = unmixing.covariances(rows)
        latest_s = rows.shape[1] / GRID_HZ
        seconds = latest_s + self._seconds
        pooled = (latest_s * latest + self._sum) / seconds
        if latest_s >= KNOWN_S:
            self._sum = (1 - EVERY_S / MEMORY_S) * self._sum + EVERY_S * latest
            self._seconds = (1 - EVERY_S / MEMORY_S) * self._seconds + EVERY_S
        return pooled, seconds


def _same(found: Floats, known: Floats) -> Mask:
    """Which found directions lie as each sleeper's known one, a row a sleeper."""
    return np.abs(_unit(known).T @ found) >= unmixing.SAME_COSINE


def _unit(columns: Floats) -> Floats:
    return np.asarray(columns / (np.linalg.norm(columns, axis=0) + 1e-12))
