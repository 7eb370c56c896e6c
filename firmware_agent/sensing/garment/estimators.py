"""The knitted-garment paper's ways to a rate, and its way of fusing them."""

from collections import deque

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import norm

from firmware_agent.records import Complexes, Floats

RECENT = 10  # estimates, from which a measure's variance is taken
LEAST_SD_BPM = 0.5
EM_PASSES = 5
DRIFT_SD_BPM = 0.5  # how far the true rate may move in a second


def quinn_offset(spectrum: Complexes, peak: int) -> float:
    """Where between its neighbours a peak lies, in bins (Quinn 1994). It needs no taper."""
    below, above = (float((spectrum[peak + k] / spectrum[peak]).real) for k in (-1, 1))
    from_below = below / (1 - below + 1e-12)
    from_above = -above / (1 - above + 1e-12)
    return float(np.clip(from_above if min(from_below, from_above) > 0 else from_below, -1, 1))


class FrequencyTrack:
    """A hidden Markov model whose states are the bins, and whose steps are seldom far."""

    def __init__(self, step_bins: float = 0.6, restart_share: float = 0.01) -> None:
        self._step_bins = step_bins
        self._restart_share = restart_share
        self._belief: Floats = np.empty(0)

    def step(self, power: Floats) -> int:
        """The likeliest bin, given this spectrum and all before it."""
        if len(self._belief) != len(power):
            self._belief = np.full(len(power), 1 / len(power))
        prior = gaussian_filter1d(self._belief, self._step_bins) + self._restart_share / len(power)
        posterior = prior * (power + 1e-12)
        self._belief = posterior / posterior.sum()
        return int(np.argmax(self._belief))


class Fusion:
    """Each measure is a Gaussian of its recent spread; a Kalman filter follows their consensus."""

    def __init__(self) -> None:
        self._recent: deque[Floats] = deque(maxlen=RECENT)
        self._rate_bpm = 0.0
        self._variance = 1e6

    def step(self, measures_bpm: Floats) -> float:
        self._recent.append(measures_bpm)
        sd = np.maximum(np.std(self._recent, axis=0), LEAST_SD_BPM)
        shares = np.full(len(sd), 1 / len(sd))
        likelihood = norm.pdf(np.ravel(self._recent)[:, None], measures_bpm, sd) + 1e-300
        for _ in range(EM_PASSES):
            owed = likelihood * shares
            shares = np.mean(owed / owed.sum(axis=1, keepdims=True), axis=0)
        weights = norm.pdf(measures_bpm[:, None], measures_bpm, sd) @ shares
        mixed_bpm = float(np.average(measures_bpm, weights=weights))
        noise = float(np.average(sd**2, weights=weights))
        self._variance += DRIFT_SD_BPM**2
        gain = self._variance / (self._variance + noise)
        self._rate_bpm += gain * (mixed_bpm - self._rate_bpm)
        self._variance *= 1 - gain
        return self._rate_bpm
