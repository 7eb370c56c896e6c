"""Parts two sleepers whose breathing shows on the same traces.

Each sleeper moves the traces along one direction, so two directions give two waveforms.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from firmware_agent.dsp.grid import GRID_HZ, smooth
from firmware_agent.dsp.rhythm import strongest_period
from firmware_agent.dsp.traces import Traces
from firmware_agent.records import Floats, Mask

# Bands, as the smoothings on either side: where breathing outweighs noise and drift, and above it.
BREATHING_S, HISS_S = (0.25, 1.5), (0.08, 0.2)
OVER_HISS = 2.5  # hopping gives one chest a second motion, but it is as strong above the band
SECOND_RATIO = 1.7  # a second motion has this much more power than any that noise gives
SECOND_SHARE = 0.13  # and this share of the first's, which one chest's own echoes seldom reach
LATELY_RATIO, LATELY_SHARE = 4.0, 0.04  # the same for a few seconds: over noise, and of the first
RHYTHM_S, RHYTHM_CYCLES, RHYTHM_SHARE = 20, 3, 0.5
LAGS = np.arange(1, 13) * GRID_HZ // 2
UNTANGLE_S = 20  # less cannot tell two rhythms apart
MAX_TANGLE = 0.5
GUESSED_SHARE = 0.6  # a guess seeks one-sided motions, so it must find clearly one-sided ones
OWN_SHARE = 0.65  # of a lone motion's power: with less on one side's tags, it is nobody's
# One sleeper breathes alone while there is one motion, it is theirs, and the other side has
# fallen to this share of its usual power. Breathing in step meets only the first.
ALONE_SPANS_S, FALLEN_SHARE = (7, 12, 18, 25, 36), 0.45
LASTING_S = 18  # by then the direction is known better than from both sleepers together
NEVER_IN_STEP_S = 36  # one motion for this long is one person, wherever it shows


class _Alone(NamedTuple):
    breather: int
    direction: Floats
    span_s: int


class Separator:
    """`first_side` marks the traces of the tags that lie by the first sleeper."""

    def __init__(self, first_side: Mask) -> None:
        self._sides = np.array([first_side, ~first_side], float)
        self._directions: Floats | None = None  # a column each
        self._usual = np.zeros(2)  # the power on each side while both breathe
        self._untangled = False
        self._last: Floats = np.zeros((len(first_side), 2))

    def apart(self, traces: Traces) -> list[Traces | None]:
        """One trace for each sleeper; None for one whose motion is not known."""
        noise_sd = np.sqrt(traces.noise_variance(BREATHING_S[0]))[:, None]
        band, hiss = (_filtered(traces, widths_s) / noise_sd for widths_s in (BREATHING_S, HISS_S))
        plane, two = _motions(band, hiss)
        alone = self._alone(band, plane)
        if two and alone is None and _second_keeps_time(*plane.T @ band):
            self._learn(band, plane, noise_sd)
        usual = self._usual_directions(plane[:, :1], noise_sd)
        present = usual.copy()
        if alone:  # their direction shows exactly now, however it was guessed
            present[:, alone.breather] = alone.direction * _sign(
                alone.direction, usual[:, alone.breather]
            )
            if alone.span_s >= LASTING_S:
                self._directions, usual = present * noise_sd, present
        before, now = (_weights(directions, noise_sd) for directions in (usual, present))
        since = -alone.span_s * GRID_HZ if alone else -1
        # A motion that lies mostly by the bedfellow may be theirs, so it proves nothing.
        own = self._shares(usual).diagonal() >= 0.5
        return [traces.merged(before[i], now[i], since) if own[i] else None for i in range(2)]

    def _usual_directions(self, strongest: Floats, noise_sd: Floats) -> Floats:
        if self._directions is None:
            directions = strongest * (self._shares(strongest) >= OWN_SHARE).T
        else:
            directions = self._directions / noise_sd
        # The trackers must not see a waveform turn over when an eigenvector does.
        self._last = directions * _sign(directions, self._last)
        return self._last

    def _alone(self, band: Floats, plane: Floats) -> _Alone | None:
        found = None
        for span_s in ALONE_SPANS_S if self._directions is not None else ():
            direction, two = _lately(band, plane, span_s)
            powers = self._sides @ direction**2
            breather, other = np.argsort(-powers)
            own = powers[breather] >= OWN_SHARE * powers.sum()
            fallen = own and powers[other] <= FALLEN_SHARE * self._usual[other]
            if two or band.shape[1] < span_s * GRID_HZ:
                break
            if fallen or span_s >= NEVER_IN_STEP_S:
                found = _Alone(int(breather), direction, span_s)
        return found

    def _learn(self, band: Floats, plane: Floats, noise_sd: Floats) -> None:
        turn = _untangling_turn(np.linalg.pinv(plane) @ band)
        if turn is not None:
            directions = plane @ turn
        elif not self._untangled:
            # One rhythm for both: the best guess is each side's purest direction.
            directions = plane @ eigh(plane.T * self._sides[0] @ plane, plane.T @ plane)[1]
        else:
            return
        directions = directions[:, np.argsort(self._shares(directions)[1])]
        least_share = 0.5 if turn is not None else GUESSED_SHARE
        if (self._shares(directions).diagonal() >= least_share).all():
            self._directions = noise_sd * directions
            self._untangled = turn is not None
            self._usual = self._sides @ np.sum(plane**2, axis=1)

    def _shares(self, directions: Floats) -> Floats:
        """Of each direction's power, on each side."""
        powers = self._sides @ directions**2
        return np.asarray(powers / (powers.sum(axis=0) + 1e-12))


def _filtered(traces: Traces, widths_s: tuple[float, float]) -> Floats:
    fine, coarse = (smooth(traces.values, width_s) for width_s in widths_s)
    return ((fine - coarse) * traces.seen)[:, traces.seen.any(axis=0)]


def _weights(directions: Floats, noise_sd: Floats) -> Floats:
    """A row for each sleeper, that gives their motion at its size on all traces together."""
    sizes = np.linalg.norm(directions * noise_sd, axis=0)
    return np.asarray(sizes[:, None] * np.linalg.pinv(directions) / noise_sd.T)


def _sign(directions: Floats, like: Floats) -> Floats:
    return np.asarray(np.copysign(1, np.sum(directions * like, axis=0)))


def _motions(band: Floats, hiss: Floats) -> tuple[Floats, bool]:
    """The two strongest motions, as columns of their own size, and whether the second is real."""
    powers, axes = np.linalg.eigh(band @ band.T / band.shape[1])
    noise = SECOND_RATIO * powers[:-2].max(initial=0.5), OVER_HISS * np.var(axes[:, -2] @ hiss)
    two = powers[-2] > max(*noise, SECOND_SHARE * powers[-1])
    return axes[:, :-3:-1] * np.sqrt(powers[:-3:-1].clip(0)), bool(two)


def _second_keeps_time(first: Floats, second: Floats) -> bool:
    """Drift and errors in the hop offsets make a second motion too, but not one like breathing."""
    # An echo's phase turns along an arc, which makes another from the first's square.
    bend = first**2 - np.mean(first**2)
    recent = (second - bend * (bend @ second) / (bend @ bend + 1e-12))[-RHYTHM_S * GRID_HZ :]
    period_s, depth = strongest_period(recent[None])
    cycles = len(recent) / GRID_HZ / period_s
    return bool(
        cycles >= RHYTHM_CYCLES and depth**2 / 8 >= RHYTHM_SHARE * second[-len(recent) :].var()
    )


def _lately(band: Floats, plane: Floats, span_s: int) -> tuple[Floats, bool]:
    """The strongest motion of the last seconds, and whether a second goes on.

    A few seconds say little about many traces, so both are sought within the known plane.
    """
    basis, recent = np.linalg.qr(plane)[0], band[:, -span_s * GRID_HZ :]
    within = basis.T @ recent
    powers, axes = np.linalg.eigh(within @ within.T / within.shape[1])
    noise = np.sum((recent - basis @ within) ** 2) / within.shape[1] / max(len(band) - 2, 1)
    two = powers[0] > max(LATELY_RATIO * noise, LATELY_SHARE * powers[1])
    return basis @ axes[:, 1] * np.sqrt(powers[1]), bool(two)


def _untangling_turn(white: Floats) -> Floats | None:
    """The rotation that leaves two white signals unrelated at every lag, if one does."""
    if white.shape[1] < UNTANGLE_S * GRID_HZ:
        return None
    (aa, ab), (ba, bb) = np.transpose([white[:, k:] @ white[:, :-k].T for k in LAGS], (1, 2, 0))
    contrasts = np.array([aa - bb, ab + ba])
    (misfit, contrast), axes = np.linalg.eigh(contrasts @ contrasts.T)
    if misfit + np.sum((ab - ba) ** 2) > MAX_TANGLE * contrast:
        return None
    angle = np.arctan2(axes[1, 1], axes[0, 1]) / 2
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
