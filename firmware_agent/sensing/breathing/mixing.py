"""Combines a person's traces into one waveform, for timing breaths and for the backstop.

It follows the leading generalised eigenvector of the covariance at breathing rates against that at
quicker ones: MVDR weights with diagonal loading. Arrays are by scene, then by trace.
"""

from dataclasses import dataclass

import numpy as np

from firmware_agent.records import Complexes, Floats, Mask
from firmware_agent.sensing.breathing import bands
from firmware_agent.sensing.radio.arrays import padded

MEMORY_S = 90  # longer than a pause or a visit, so that neither takes over the mix
NOISE_MEMORY_S = 40
DRIFT_DISCOUNT = (bands.BANDS_HZ**2 / (bands.BANDS_HZ**2 + 0.17**2))[bands.BREATHING]
JOLT_RATIO = 2.0  # no second counts for more than this many usual ones
LOADING = 0.6  # of each trace's own quick power, so that the breath's harmonics do not cancel it
WANDER_POWER = 0.003**2  # of any trace, however clean its reads
NOISE_SHARE = 0.05  # of a sample's variance, the least that a band is taken to hold
UNREAD_POWER = 1e3


@dataclass(frozen=True, eq=False)
class Mix:
    weights: Floats  # they give the breath the size that it has on the trace with the most of it
    gains: Floats  # how the breath shows on each trace, from -1 to 1


class Mixer:
    """Follows the strongest common rhythm since the last gross movement."""

    def __init__(self, scenes: int, doubts: tuple[float, float]) -> None:
        """`doubts` multiply the noise of each link's phase, and of its RSSI."""
        self._doubt = np.array(doubts)
        self._rhythm = np.zeros((scenes, 0, 0))
        self._quick = np.zeros((scenes, 0, 0))
        self._weights = np.zeros((scenes, 0))
        self._band_power = np.zeros((scenes, len(DRIFT_DISCOUNT)))
        self._log_power = np.zeros(scenes)
        self._age_s = np.zeros(scenes)

    def step(self, amplitudes: Complexes, variance: Floats, usable: Mask, movement: Floats) -> Mix:
        """Take a second's `bands.amplitudes`, and the variance of each trace's samples."""
        scenes, rows = usable.shape
        self._rhythm = padded(self._rhythm, scenes, rows, rows)
        self._quick = padded(self._quick, scenes, rows, rows)
        self._weights = padded(self._weights, scenes, rows)
        self._age_s = np.where(movement > 1, 0, self._age_s) + usable.any(axis=1)
        amplitudes = amplitudes * usable[..., None]
        floor = WANDER_POWER + NOISE_SHARE * variance
        doubt = np.tile(self._doubt, rows // 2)
        self._learn(amplitudes, floor, doubt)

        noise = self._quick.copy()
        own = np.einsum("srr->sr", noise)
        own[:] = doubt * ((1 + LOADING) * own + floor) + UNREAD_POWER * ~usable
        inverse = np.linalg.inv(noise)
        # The start leans to the strongest trace, so that it cannot miss a new rhythm.
        strongest = np.argmax(np.einsum("srr->sr", self._rhythm) / own, axis=1)
        gains = _unit(np.vecdot(self._rhythm, self._weights[:, None]))
        column = _unit(self._rhythm[np.arange(scenes), strongest])
        gains += np.copysign(0.2, np.vecdot(column, self._weights))[:, None] * column
        for _ in range(3):
            gains = _unit(np.vecdot(self._rhythm, np.vecdot(inverse, gains[:, None])[:, None]))
        weights = np.vecdot(inverse, gains[:, None]) * usable
        weights /= np.vecdot(weights, gains)[:, None] + 1e-9
        self._weights = np.where(usable.any(axis=1, keepdims=True), weights, self._weights)
        return Mix(weights, gains)

    def _learn(self, amplitudes: Complexes, floor: Floats, doubt: Floats) -> None:
        age_s = np.maximum(self._age_s, 1)
        # The first seconds after a movement still hold it, so they are soon forgotten.
        share = np.maximum(np.minimum(4 / age_s, 1), 1 / MEMORY_S)
        quick_share = np.maximum(share, 1 / NOISE_MEMORY_S)
        quick = _covariance(amplitudes[..., bands.QUICK]) / 2
        self._quick += quick_share[:, None, None] * (quick - self._quick)
        rhythm = amplitudes[..., bands.BREATHING]
        level = doubt * (np.einsum("srr->sr", self._quick) + floor)
        power = DRIFT_DISCOUNT * np.sum(np.abs(rhythm) ** 2 / level[..., None], axis=1) + 1e-9
        total = power.sum(axis=1)
        self._log_power += share * (np.log(total) - self._log_power)
        damping = np.minimum(JOLT_RATIO * np.exp(self._log_power) / total, 1)[:, None]
        self._band_power += share[:, None] * (damping * power - self._band_power)
        # A breath is a line and a disturbance a floor, so a band counts by how far it stands out.
        emphasis = DRIFT_DISCOUNT * damping * _unit(self._band_power) ** 2
        latest = _covariance(rhythm * np.sqrt(emphasis)[:, None])
        self._rhythm += share[:, None, None] * (latest - self._rhythm)


def _covariance(amplitudes: Complexes) -> Floats:
    parts = np.ascontiguousarray(amplitudes).view(float)
    return np.asarray(parts @ parts.mT)


def _unit(vectors: Floats) -> Floats:
    """With a largest entry of 1."""
    return np.asarray(vectors / (np.abs(vectors).max(axis=1, keepdims=True) + 1e-30))
