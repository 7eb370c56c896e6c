"""Parts two sleepers whose breathing shows on the same traces.

Each sleeper moves the traces along one direction, so two directions give two waveforms.
"""

import numpy as np
from scipy.linalg import eigh

from firmware_agent.dsp.grid import GRID_HZ, smooth
from firmware_agent.dsp.traces import Traces
from firmware_agent.records import Floats, Mask

# Bands, as the smoothings on either side: where breathing outweighs noise and drift, and above it.
BREATHING_S, HISS_S = (0.25, 1.5), (0.08, 0.2)
OVER_HISS = 2.5  # hopping gives one chest a second motion, but it is as strong above the band
SECOND_RATIO = 1.7  # a second motion has this much more power than any that noise gives
LATELY_RATIO, LATELY_SHARE = 4.0, 0.02  # the same for a few seconds: over noise, and of the first
LAGS = np.arange(1, 13) * GRID_HZ // 2
UNTANGLE_S = 20  # less cannot tell two rhythms apart
MAX_TANGLE = 0.5
GUESSED_SHARE = 0.6  # a guess seeks one-sided motions, so it must find clearly one-sided ones
OWN_SHARE = 0.65  # of a lone motion's power: with less on one side's tags, it is nobody's
# One sleeper breathes alone while there is one motion, it is theirs, and the other side has
# fallen to this share of its usual power. Breathing in step meets only the first.
ALONE_SPANS_S, FALLEN_SHARE = (7, 12, 18, 25), 0.45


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
        seen = traces.seen.any(axis=0)
        band, hiss = (
            ((smooth(traces.values, a) - smooth(traces.values, b)) * traces.seen / noise_sd)[
                :, seen
            ]
            for a, b in (BREATHING_S, HISS_S)
        )
        directions = self._present_directions(band, hiss, noise_sd)
        # The trackers must not see a waveform turn over when an eigenvector does.
        directions = directions * np.copysign(1, np.sum(directions * self._last, axis=0))
        self._last = directions
        sizes = np.linalg.norm(directions * noise_sd, axis=0)
        weights = sizes[:, None] * np.linalg.pinv(directions) / noise_sd.T
        # A motion that lies mostly by the bedfellow may be theirs, so it proves nothing.
        own = self._shares(directions).diagonal() >= 0.5
        return [
            traces.merged(row) if mine else None for row, mine in zip(weights, own, strict=True)
        ]

    def _present_directions(self, band: Floats, hiss: Floats, noise_sd: Floats) -> Floats:
        plane, two = _motions(band, hiss)
        alone = self._alone(band, plane)
        if two and alone is None and _lately(band, plane, ALONE_SPANS_S[1])[1]:
            self._learn(band, plane, noise_sd)
        if self._directions is None:
            owned = self._shares(plane[:, :1]) >= OWN_SHARE
            return plane[:, :1] * owned.T
        directions = self._directions / noise_sd
        if alone is not None:  # their direction shows exactly now, however it was guessed
            breather, direction, lasting = alone
            directions[:, breather] = direction
            if lasting:
                self._directions = directions * noise_sd
        return directions

    def _alone(self, band: Floats, plane: Floats) -> tuple[int, Floats, bool] | None:
        """Who breathes alone, their direction, and whether they have for the longest span."""
        found = None
        for span_s in ALONE_SPANS_S:
            direction, two = _lately(band, plane, span_s)
            powers = self._sides @ direction**2
            breather, other = np.argsort(-powers)
            own = powers[breather] >= OWN_SHARE * powers.sum()
            if two or not own or powers[other] > FALLEN_SHARE * self._usual[other]:
                break
            found = int(breather), direction, span_s == ALONE_SPANS_S[-1]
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
        elif not self._untangled:
            self._directions = None

    def _shares(self, directions: Floats) -> Floats:
        """Of each direction's power, on each side."""
        powers = self._sides @ directions**2
        return np.asarray(powers / (powers.sum(axis=0) + 1e-12))


def _motions(band: Floats, hiss: Floats) -> tuple[Floats, bool]:
    """The two strongest motions, as columns of their own size, and whether the second is real."""
    powers, axes = np.linalg.eigh(band @ band.T / band.shape[1])
    noise = SECOND_RATIO * powers[:-2].max(initial=0.5), OVER_HISS * np.var(axes[:, -2] @ hiss)
    two = powers[-2] > max(noise)
    return axes[:, :-3:-1] * np.sqrt(powers[:-3:-1].clip(0)), bool(two)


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
