"""Combines any number of traces into one breathing waveform, weighing each by its evidence."""

from dataclasses import dataclass

import numpy as np

from firmware_agent.records import Floats, Mask
from firmware_agent.sensing.radio.grid import GRID_HZ, local_mean, local_power, smooth, variance
from firmware_agent.sensing.radio.traces import Traces

SAMPLES = 384  # the rate's 30 s and its lag, with a breath to spare
DRIFT_S = 2.5  # smoothing that keeps drift, and little of the slowest breath
QUICK_S = 0.2  # smoothing that keeps the breath
WANDER_DENSITY = 0.012  # of any trace, however clean its reads
HZ = np.fft.rfftfreq(SAMPLES, 1 / GRID_HZ)
BAND = (HZ > 0.08) & (HZ < 1.3)
SLOW_DISCOUNT = (HZ**2 / (HZ**2 + 0.17**2))[BAND]  # drift is strong there, and no breath
FLOOR_QUANTILE = 0.6
MEMORY_S = 90.0  # longer than a pause or a visit, so that neither takes over the mix
YOUNG_S, FOLLOW_EVERY_S = 30, 3  # once the window is full, the mix changes only slowly
MOST_MIXED = 12  # the strongest traces; more would add noise to the weights
HISS_S = 0.1  # smoothing that keeps a visitor's echo, and little of the noise
# Added to the quick motion's power, so that neither chance nor the breath's harmonics cancel the
# breath: shares of the floor for each trace that is mixed, and of the waveform's own quick power.
FLOOR_LOADING, OWN_LOADING = 0.008, 0.05


@dataclass(frozen=True, eq=False)
class Mix:
    """The last `SAMPLES`, in the units of the trace that shows the breath largest."""

    waveform: Floats  # without drift
    noise_sd: Floats  # of each sample
    stray: Floats  # the size of the motion that does not fit the way the breath shows
    witness: Floats  # what moves most off the body, in units of its noise
    seen: Mask
    firmness: float  # of the hop offsets
    level_share: float  # how much of the mix is RSSI

    @classmethod
    def blank(cls) -> "Mix":
        flat = np.zeros(SAMPLES)
        return cls(flat, flat + 1, flat, flat, np.zeros(SAMPLES, bool), 0.0, 0.0)


class Mixer:
    """Follows the strongest common motion since the last change of posture."""

    def __init__(self) -> None:
        self._age_s = 0
        self._memory: Floats = np.zeros((0, 0))
        self._direction: Floats = np.zeros(0)
        self._floor: Floats = np.zeros(0)  # each trace's power where it keeps no rhythm

    def step(self, traces: Traces, learn: bool) -> Mix:
        """Stepped once a second. Without `learn` the mix stays as it is."""
        seen = traces.seen[:, -SAMPLES:]
        body = traces.on_body & seen.any(axis=1)
        if not body.any():
            return Mix.blank()
        values = traces.values[:, -SAMPLES:]
        swings = (values - _trend(values, DRIFT_S)) * seen
        fine = smooth(swings, QUICK_S)
        self._age_s += 1
        every_s = 1 if self._age_s < YOUNG_S else FOLLOW_EVERY_S
        if (learn and self._age_s % every_s == 0) or len(self._direction) != len(body):
            self._follow(swings * body[:, None], seen, traces.density + WANDER_DENSITY, every_s)
        scale = 1 / np.sqrt(self._floor)
        gains = self._direction * body
        rows = np.argsort(-np.abs(gains * scale) - body)[: min(MOST_MIXED, body.sum())]
        if not gains.any():
            return Mix.blank()
        gains, units = gains[rows] / np.abs(gains[rows]).max(), scale[rows, None]
        quick = smooth((swings - fine)[rows], HISS_S)
        weights = _weights(gains * units[:, 0], quick * units) * units[:, 0]
        # Where some traces are out of sight, the others stand in for them.
        shares, seen, own = weights * gains, seen[rows], fine[rows]
        share = shares @ seen
        stand_in = 1 / np.maximum(share, 0.05)
        left_over = (own - gains[:, None] * (weights @ own * stand_in)) * seen
        stray = np.sqrt(units[:, 0] ** 2 @ left_over**2 / max(len(rows) - 1, 1))
        noise_power = (weights**2 * traces.density[rows] * GRID_HZ) @ seen
        return Mix(
            waveform=weights @ swings[rows] * stand_in,
            noise_sd=np.sqrt(noise_power) * stand_in + 1e-3,
            stray=stray / (np.linalg.norm(gains * units[:, 0]) + 1e-12),
            witness=_witness(fine, traces),
            seen=share > 0.05,
            firmness=min(max(float(shares @ traces.firmness[rows]), 0), 1),
            level_share=min(max(float(shares @ traces.is_level[rows]), 0), 1),
        )

    def _follow(self, swings: Floats, seen: Mask, density: Floats, every_s: int) -> None:
        if (more := len(swings) - len(self._direction)) > 0:
            self._memory = np.pad(self._memory, (0, more))
            self._direction = np.pad(self._direction, (0, more))
        # One jolt must not outweigh many breaths.
        power = local_power(1 / density @ swings**2, 3.0)
        usual = np.sort(power)[-1 - int(seen.any(axis=0).sum()) // 4]
        spectra = np.fft.rfft(swings * np.minimum(2 * usual / (power + 1e-9), 1) ** 0.75)[:, BAND]
        spectra /= np.sqrt(GRID_HZ * np.maximum(seen.sum(axis=1, keepdims=True), 1))
        # A breath is a few lines, and a disturbance a broad floor. So each trace is measured
        # against its own floor, and each frequency counts by how far it stands out.
        powers = spectra.real**2 + spectra.imag**2
        self._floor = density + np.sort(powers)[:, int(FLOOR_QUANTILE * powers.shape[1])]
        lines = 1 / self._floor @ powers * SLOW_DISCOUNT
        spectra *= np.sqrt(SLOW_DISCOUNT * lines / (lines.sum() + 1e-12))
        scale = 1 / np.sqrt(self._floor)
        latest = (spectra @ spectra.conj().T).real
        self._memory += (latest - self._memory) * every_s / MEMORY_S
        covariance = (0.5 * latest + self._memory) * np.outer(scale, scale)
        before, top = self._direction * scale, _column(covariance)
        direction = before + np.copysign(0.1, before @ top) * top
        for _ in range(4):
            direction = covariance @ direction
            direction /= np.linalg.norm(direction) + 1e-12
        self._direction = direction / scale


def _witness(fine: Floats, traces: Traces) -> Floats:
    if traces.on_body.all():
        return np.zeros(SAMPLES)
    others = ~traces.on_body
    witnesses = fine[others] / np.sqrt(traces.density[others, None] + WANDER_DENSITY)
    return np.asarray(witnesses[variance(witnesses).argmax()])


def _column(covariance: Floats) -> Floats:
    """A start that cannot miss the strongest motion."""
    column = covariance[covariance.diagonal().argmax()]
    return np.asarray(column / (np.linalg.norm(column) + 1e-12))


def _weights(gains: Floats, quick: Floats) -> Floats:
    """Keep the breath at its size, and cancel quick motion that lies otherwise, as a visitor's."""
    covariance = quick @ quick.T / quick.shape[1]
    own = gains @ covariance @ gains / (gains @ gains + 1e-12)
    loading = FLOOR_LOADING * len(gains) + OWN_LOADING * own
    weights = np.linalg.solve(covariance + loading * np.eye(len(gains)), gains)
    return np.asarray(weights / (weights @ gains + 1e-12))


def _trend(values: Floats, width_s: float) -> Floats:
    """Nearly `smooth`, at a cost that does not grow with the width."""
    span_s = 6**0.5 * width_s
    return local_mean(local_mean(values, span_s), span_s)
