"""A prior on a motion curve that follows the curve's own spectrum.

It is loose at the rate of the breath and stiff elsewhere. So reads count for little on the part of
the hop offsets that this breath could have made, and for much on the rest.
"""

import numpy as np
from scipy.linalg import solve_toeplitz

from firmware_agent.records import Floats

ORDER = 12  # samples that predict the next; 24 were no better, and 4 were worse
# Added to the spectrum at all rates, since a fitted curve is smoother than the true one.
POWER_SHARE, NOISE_SHARE = 0.01, 0.05
LEVEL_STIFFNESS = 1e-3  # enough to hold the curve's start, which nothing predicts


def rhythm_stiffness(swing: Floats, noise_sd: float) -> Floats:
    """The precision of an autoregressive model of `swing`, as the lower bands of its matrix."""
    samples = len(swing)
    lags = np.array([swing[lag:] @ swing[: samples - lag] for lag in range(ORDER + 1)]) / samples
    lags[0] += POWER_SHARE * lags[0] + NOISE_SHARE * noise_sd**2
    taps = np.append(1, -solve_toeplitz(lags[:-1], lags[1:]))
    weights, backwards = np.full(samples - ORDER, 1 / (taps @ lags)), taps[::-1]
    bands = np.zeros((ORDER + 1, samples))
    for lag, band in enumerate(bands):
        band[: samples - lag] = np.convolve(weights, backwards[lag:] * backwards[: len(taps) - lag])
    bands[0] += LEVEL_STIFFNESS
    return bands
