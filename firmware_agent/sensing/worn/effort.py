"""Compares chest and abdomen, as a sleep laboratory does with its two belts."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_agent.records import Floats, Mask
from firmware_agent.sensing.evidence import LAG_S, LAGGED
from firmware_agent.sensing.radio.grid import GRID_HZ, band, smoothed_variance
from firmware_agent.sensing.radio.movement import GrossMovement
from firmware_agent.sensing.radio.traces import PHASE, Traces

SPAN_S = 2 * LAG_S  # two breaths, around the second that is judged
BAND_S = (0.2, 1.6)
MM_PER_RAD = 26.1  # at 915 MHz, for motion straight at the antenna
SURE_RATIO = 1.4  # both must move this much more than their noise
LEAST_SHARE = 0.18  # and this much of their usual depth, which the pulse does not reach
# Correlations.
TOGETHER = 0.6
AGAINST = -0.4
MEMORY_S = 60.0


@dataclass(frozen=True, eq=False)
class Effort:
    """Of the second that ended `LAG_S` ago."""

    motion_mm: Floats | None = None  # chest and abdomen, turned so that they usually agree
    opposed: bool = False


class Efforts:
    """Decides whether chest and abdomen move against each other, within one posture."""

    def __init__(self) -> None:
        self._movement = GrossMovement()
        self._rows: list[int] = []
        self._usual = 0.0  # correlation; echoes can make it negative for good
        self._powers = np.zeros(2)
        self._seconds = 0
        self._agreement = 0.0
        self._opposed = False

    def upright(self, motion_mm: Floats, breathing: Floats) -> Floats:
        """Turned so that the abdomen rises when that second of `breathing` does."""
        self._agreement += motion_mm[1] @ breathing - self._agreement / MEMORY_S
        return np.asarray(math.copysign(1, self._agreement) * motion_mm)

    def step(self, traces: Traces, chest: Mask, abdomen: Mask, now_s: float) -> Effort:
        """`chest` and `abdomen` mark the links of the tags at each."""
        self._movement.step(float(traces.movement[chest | abdomen].max(initial=0)), now_s)
        if now_s < self._movement.settled_s + SPAN_S:
            self._rows = []
            return Effort()
        sampled = traces.sampled[:, PHASE, -SPAN_S * GRID_HZ :]
        usable: Mask = sampled.reshape(len(sampled), -1, 2 * GRID_HZ).max(axis=2).min(axis=1)
        noise_density = traces.noise_sd[:, PHASE] ** 2 * SPAN_S / np.maximum(sampled.sum(axis=1), 1)
        if not (self._rows and usable[self._rows].all()):
            sites = [np.flatnonzero(usable & site) for site in (chest, abdomen)]
            if not all(map(len, sites)):
                return Effort()
            rows = [int(site[noise_density[site].argmin()]) for site in sites]
            if rows != self._rows:
                self._rows = rows
                self._usual = 0.0
                self._seconds = 0
                self._opposed = False
        bandpassed = band(traces.values[self._rows, PHASE], *BAND_S)
        lately = bandpassed[:, -SPAN_S * GRID_HZ :]
        (first, shared), (_, second) = (lately @ lately.T / lately.shape[1]).tolist()
        powers = np.array([first, second])
        sign = math.copysign(1, self._usual)
        correlation = shared / math.sqrt(first * second + 1e-12)
        deep = not self._seconds or (powers > LEAST_SHARE**2 * self._powers).all()
        sure = (
            deep
            and min(powers / smoothed_variance(noise_density[self._rows], BAND_S[0]))
            > SURE_RATIO**2
        )
        begins = sure and abs(self._usual) > TOGETHER and correlation * sign < AGAINST
        self._opposed = opposed = bool(
            begins or (self._opposed and deep and correlation * sign < 0)
        )
        if sure and not opposed:
            self._seconds += 1
            share = 1 / min(self._seconds, MEMORY_S)
            self._usual += share * (correlation - self._usual)
            self._powers += share * (powers - self._powers)
        return Effort(MM_PER_RAD * bandpassed[:, LAGGED] * [[sign], [1]], opposed)
