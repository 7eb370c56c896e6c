"""Turns rough weights for a belt's tags into those that keep the breath and the least of the rest.

The CPD tells how the breath shows on the tags, but not what else does. The spectrum of its mix
tells the breath's rates from the others, and the others show how steering, creep and a passenger's
echo lie on the tags. Capon's minimum-variance weights then cancel them.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from firmware_agent.records import Complexes, Floats
from firmware_agent.sensing.belt.vibration import SPECTRUM_POINTS

BAND_HZ = (0.08, 1.2)
FLOOR_UP_TO_HZ = 0.8  # quicker motion is mostly smoothed away, and would give too low a floor
LINE_HZ = 0.03  # what half a minute can resolve
BREATH_RATIO = 3.0  # a rate with this many times the floor's power is half breath
# Of the tags' own motion. Without it, an error in the breath's gains would cancel the breath.
LOADING = 0.2


class MinVariance:
    """For one set of tags."""

    def __init__(self, sample_hz: float) -> None:
        hz = np.fft.rfftfreq(SPECTRUM_POINTS, 1 / sample_hz)
        self._band = (hz > BAND_HZ[0]) & (hz < BAND_HZ[1])
        self._hz = hz[self._band]
        # Covariances between the tags, at the breath's rates and at the others.
        self._breath: Floats = np.zeros((1, 1))
        self._rest: Floats = np.zeros((1, 1))
        self._weights: Floats | None = None

    def step(self, rough: Floats, bandpassed: Floats, share: float) -> Floats:
        """Weights of unit length. `share` is how much this window counts beside earlier ones."""
        spectra = np.fft.rfft(bandpassed, SPECTRUM_POINTS)[:, self._band]
        last = rough if self._weights is None else self._weights
        # The rough weights follow the strongest motion, which for a while may be a passenger's.
        guides = [(weights, self._lines(weights @ spectra)) for weights in (last, rough)]
        guide, lines = max(guides, key=lambda each: each[1].max())
        self._learn(spectra, lines / (lines + BREATH_RATIO), share)
        own_motion = np.linalg.eigvalsh(self._rest)[: max(len(rough) - 1, 1)].mean()
        loaded = self._rest + (LOADING * own_motion + 1e-12) * np.eye(len(rough))
        weights = np.linalg.solve(loaded, (self._breath - self._rest) @ guide)
        if not weights.any():
            return last
        self._weights = weights / np.copysign(
            np.linalg.norm(weights), weights @ self._breath @ last
        )
        return self._weights

    def _lines(self, spectrum: Complexes) -> Floats:
        """The power at each rate, in floors."""
        power = gaussian_filter1d(np.abs(spectrum) ** 2, LINE_HZ / (self._hz[1] - self._hz[0]))
        return np.asarray(power / (np.median(power[self._hz < FLOOR_UP_TO_HZ]) + 1e-30))

    def _learn(self, spectra: Complexes, breath_shares: Floats, share: float) -> None:
        breath = _covariance(spectra, breath_shares)
        rest = _covariance(spectra, 1 - breath_shares)
        # Each window counts alike, so that one rough stretch of road does not fill the memory.
        size = np.trace(rest) + 1e-30
        self._breath = (1 - share) * self._breath + share * breath / size
        self._rest = (1 - share) * self._rest + share * rest / size


def _covariance(spectra: Complexes, shares: Floats) -> Floats:
    weighted = spectra * shares
    return np.asarray((weighted @ weighted.conj().T).real / (shares @ shares + 1e-30))
