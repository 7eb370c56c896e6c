"""What the tags on a belt have in common, and how they differ."""

import math
from itertools import combinations
from statistics import median

import numpy as np
from numpy.typing import NDArray

from firmware_agent.records import Floats
from firmware_agent.sensing.radio.grid import taper

# A car body bounces on its springs at 1 to 2 Hz, above the breath and its second harmonic.
BOUNCE_HZ = (1.0, 2.4)


def pair_matrix(tags: int) -> Floats:
    """Multiplying by it gives the difference of each pair of tags. A lone tag stands for itself."""
    identity = np.eye(tags)
    return np.array([a - b for a, b in combinations(identity, 2)]) if tags > 1 else identity


def _bounce_spectra(signals: Floats, sample_hz: float) -> NDArray[np.complex128]:
    samples = signals.shape[1]
    spectra = np.fft.rfft((signals - signals.mean(axis=1, keepdims=True)) * taper(samples))
    low, high = (int(hz * samples / sample_hz) for hz in BOUNCE_HZ)
    return np.asarray(spectra[:, low:high] * np.sqrt(2 / sample_hz))


def vibration_rad(signals: Floats, sample_hz: float) -> float:
    """The RMS of the bounce that the tags share, which read noise cannot add to."""
    spectra = _bounce_spectra(signals, sample_hz)
    tags = len(signals)
    shared = np.abs(spectra.sum(axis=0)) ** 2
    if tags > 1:
        shared = (shared - np.sum(np.abs(spectra) ** 2, axis=0)) / (tags * (tags - 1))
    # The median passes over the heartbeat and the harmonics of a deep breath.
    low_hz, high_hz = BOUNCE_HZ
    return math.sqrt(max(median(shared.tolist()), 0) / math.log(2) * (high_hz - low_hz))


def vibration_gains(signals: Floats, sample_hz: float) -> Floats:
    """How strongly each tag shows the bounce, around 1. Echoes and angles make them differ."""
    spectra = _bounce_spectra(signals, sample_hz)
    common = spectra.mean(axis=0)
    shared = (spectra @ common.conj()).real
    # With little bounce to judge by, assume that the tags are alike.
    doubt = np.sum(np.abs(spectra - common) ** 2) / len(signals)
    return np.asarray(np.clip((shared + doubt) / (shared.mean() + doubt + 1e-30), 0.5, 2))
