"""Parts two sleepers whose breathing shows on the same traces, and tells who is who.

Each sleeper moves the traces along one direction, so two directions give two waveforms.
"""

from dataclasses import replace

import numpy as np

from firmware_agent.dsp import unmixing
from firmware_agent.dsp.grid import GRID_HZ, band
from firmware_agent.dsp.leak import leaks
from firmware_agent.dsp.traces import Trace, Traces
from firmware_agent.records import Complexes, Floats, Mask

BAND_S = (0.25, 1.5)  # smoothings either side of where breathing outweighs noise and drift
KNOWN_S = 30  # what has been seen for this long is worth remembering
MEMORY_S = 180  # two people seldom keep in step for this long
# Whose a motion is, in log odds: the side that shows it, and these.
SAME_ODDS = 3.0  # it lies as that sleeper's did
STEADY_ODDS = (
    0.15  # the same, of a pair just named: enough against flicker, but not against evidence
)
MOVER_ODDS = 2.0  # that sleeper has moved, so theirs is new
# A lone motion with less, five to one, is nobody's: one who faces the far tags seldom gives more.
SURE_ODDS = 1.6


class Separator:
    def __init__(self, first_side: Mask, alike: Mask) -> None:
        """`first_side` marks the traces of the tags that lie by the first sleeper.

        Each column of `alike` marks traces that share an error, which is no second sleeper.
        """
        self._sides = np.array([first_side, ~first_side])
        self._alike = alike
        self._history = _History()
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

    def apart(self, traces: Traces) -> list[Trace | None]:
        """One trace for each sleeper; None for one whose motion is not known."""
        noise_sd = np.sqrt(traces.noise_variance(BAND_S[0]))[:, None]
        rows = band(traces.values, *BAND_S) * traces.seen
        by_frequency, seconds = self._history.step(rows[:, traces.seen.any(axis=0)])
        by_frequency /= noise_sd * noise_sd.T
        directions = self._directions(by_frequency, seconds, noise_sd)
        if directions is None:
            return [None, None]
        # The trackers must not see a waveform turn over when an eigenvector does.
        self._present = directions * np.copysign(1, np.sum(directions * self._present, axis=0))

        weights = np.linalg.pinv(self._present / noise_sd) / noise_sd.T
        pair = [traces.merged(row) for row in weights]
        waveforms = np.array([trace.values for trace in pair])
        mean_powers = by_frequency.real.sum(axis=0).diagonal()
        waveforms -= leaks(
            waveforms, self._sides @ (rows / noise_sd) ** 2, self._sides @ mean_powers
        )
        return [
            replace(trace, values=values) if direction.any() else None
            for trace, values, direction in zip(pair, waveforms, directions.T, strict=True)
        ]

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
                self._moved, self._holds = np.zeros(2, bool), np.ones(2, bool)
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
    """The covariances of the minutes since anyone moved. Stepped once a second."""

    def __init__(self) -> None:
        self._sum: Complexes | float = 0.0
        self._seconds = 0.0

    def step(self, rows: Floats) -> tuple[Complexes, float]:
        """Those of the rows and the past together, and how many seconds they stand for."""
        latest, latest_s = unmixing.covariances(rows), rows.shape[1] / GRID_HZ
        seconds = latest_s + self._seconds
        pooled = (latest_s * latest + self._sum) / seconds
        if latest_s >= KNOWN_S:
            self._sum = (1 - 1 / MEMORY_S) * self._sum + latest
            self._seconds = (1 - 1 / MEMORY_S) * self._seconds + 1
        return pooled, seconds


def _same(found: Floats, known: Floats) -> Mask:
    """Which found directions lie as each sleeper's known one, a row a sleeper."""
    return np.abs(_unit(known).T @ found) >= unmixing.SAME_COSINE


def _unit(columns: Floats) -> Floats:
    return np.asarray(columns / (np.linalg.norm(columns, axis=0) + 1e-12))
