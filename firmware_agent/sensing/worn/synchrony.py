"""Tells which tags move with the same breath, by the phase-locking value of each pair of links."""

import numpy as np

from firmware_agent.records import Floats, Mask
from firmware_agent.sensing.breathing import bands
from firmware_agent.sensing.radio.arrays import padded
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.radio.traces import PHASE, RSSI, Traces

BANDS = slice(2, 6)  # 12 to 42 a minute, with their skirts; slower ones hold drift
MEMORY_S = 30  # two breaths that differ by 1 a minute slip by half a cycle in it
POWER_S = 6
LEAST_RAD = 0.025  # RMS; about 2 mm from top to bottom, which a pulse or a mattress does not give
NOISE_RATIO = 0.7  # of a sample's noise; the bands hold about a third of that
LEAST_SHARE = 0.3  # of the deepest link's motion
ECHO_RATIO = 0.6  # of RSSI to phase: an echo moves both alike
STIR = 0.3  # of a gross movement
TOGETHER = 0.65
APART = 0.4
APART_S = 40  # chest and abdomen of one sleeper can drift apart for a few breaths
TAKEN_AWAY_S = 30


class Synchrony:
    """Arrays are by link, or by pair of links."""

    def __init__(self) -> None:
        self._power = np.zeros((0, 2))
        self._locking = np.zeros((2, 0, 0), complex)
        self._shared_s = np.zeros((0, 0))  # in which both breathed, since either last stirred
        self._apart_s = np.zeros((0, 0))
        self._gone_s = np.zeros(0)

    @property
    def locking(self) -> Floats:
        """From 0 to 1, and 1 for a pair that has not been compared yet."""
        return np.asarray(np.where(self._shared_s > 0, np.abs(self._locking).max(axis=0), 1))

    @property
    def two_breaths(self) -> bool:
        """It outlasts the end of either breath, as that may be the one which is to be watched."""
        return bool((self._apart_s >= APART_S).any())

    def step(self, traces: Traces) -> None:
        links = len(traces.on_body)
        self._power = padded(self._power, links)
        self._locking = padded(self._locking, 2, links, links)
        self._shared_s = padded(self._shared_s, links, links)
        self._apart_s = padded(self._apart_s, links, links)
        amplitudes = bands.amplitudes(traces.values)[..., BANDS]
        power = np.vecdot(amplitudes, amplitudes).real
        self._power += (power - self._power) / POWER_S
        read = traces.sampled[:, PHASE, -3 * GRID_HZ :].any(axis=1)
        calm = traces.movement < STIR
        breathing = self._breathing(traces, read & calm)
        both = breathing[:, None] & breathing

        cross = amplitudes[:, PHASE] @ amplitudes[:, PHASE].conj().T
        cross /= np.abs(cross) + 1e-12
        self._shared_s += both
        share = both / np.clip(self._shared_s, 1, MEMORY_S)
        # Squared, it stays locked when chest and abdomen change to moving against each other.
        self._locking += share * (np.stack([cross, cross**2]) - self._locking)
        locking = self.locking
        self._apart_s += both & (locking < APART)
        self._gone_s = (padded(self._gone_s, links) + 1) * ~read
        # Clothes that are taken off or carried away are no second breath any more.
        ended = (traces.movement > 1) | (self._gone_s > TAKEN_AWAY_S)
        either = ended[:, None] | ended
        self._shared_s[either] = 0
        self._apart_s[either | (both & (locking > TOGETHER))] = 0
        self._apart_s[(self._apart_s < APART_S) & (locking > APART)] = 0

    def _breathing(self, traces: Traces, usable: Mask) -> Mask:
        size = np.sqrt(self._power) * (usable & traces.on_body)[:, None]
        phase = size[:, PHASE]
        # The fewer the reads, the more of their noise falls at breathing rates.
        share = np.maximum(traces.sampled[:, PHASE].mean(axis=1), 0.01)
        least = np.maximum(NOISE_RATIO * traces.noise_sd[:, PHASE] / np.sqrt(share), LEAST_RAD)
        own = size[:, RSSI] < ECHO_RATIO * phase
        return np.asarray(own & (phase > least) & (phase > LEAST_SHARE * phase.max()))
