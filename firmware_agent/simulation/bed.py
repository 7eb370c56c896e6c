"""Sleepers who wear nothing, among tags placed around their bed."""

from dataclasses import dataclass

import numpy as np

from firmware_agent.planning import budget, fresnel
from firmware_agent.planning.layout import LYING_DEPTH, Layout
from firmware_agent.records import Complexes, Floats
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.propagation import LIGHT_M_PER_US
from firmware_agent.simulation.spans import Spans, posture_at

LEAVING_S = 16.0  # to sit up, stand, and walk out of range
AWAY_M = 4.0
# Along each axis, while a body is on the move.
FIDGET_M = 0.04
FIDGET_HZ = (0.45, 0.7, 0.31)
# Of a breath.
PULSE_SHARE = 0.025
PULSE_HZ = 1.15


@dataclass(frozen=True)
class Occupant:
    """`poses` are x, y and roll: one to begin with, and one after each turn."""

    name: str
    breathing: Breathing
    poses: tuple[tuple[float, float, float], ...]
    depth: float = LYING_DEPTH  # in the model's breaths of 5 mm
    turns: Spans = ()
    away: Spans = ()  # from first stirring to lying down again


@dataclass(frozen=True)
class TaggedBed:
    layout: Layout
    occupants: tuple[Occupant, ...]

    def reply(self, tag: int, time_s: Floats, frequency_mhz: Floats) -> Complexes:
        """In root milliwatts, before the room's own echoes."""
        antenna = self.layout.antenna
        place = self.layout.tags[tag]
        level = 10 ** (budget.rssi_dbm(antenna, place) / 20)
        reply = np.full(len(time_s), level, complex)
        for occupant in self.occupants:
            breath = occupant.breathing.at(time_s) + PULSE_SHARE * np.sin(
                2 * np.pi * PULSE_HZ * time_s
            )
            chest = self._chest(occupant, time_s)
            reply *= fresnel.round_trip(
                antenna, place, chest, occupant.depth * breath, LIGHT_M_PER_US / frequency_mhz
            )
        return reply

    def _chest(self, occupant: Occupant, time_s: Floats) -> fresnel.Chest:
        posture = posture_at(time_s, occupant.turns)
        poses = np.array(occupant.poses).T
        lying = self.layout.bed.chest(*(np.interp(posture, range(len(p)), p) for p in poses))
        gone = np.zeros(len(time_s))
        for start_s, end_s in occupant.away:
            gone += np.clip(np.minimum(time_s - start_s, end_s - time_s) / LEAVING_S, 0, 1)
        busy = np.minimum(4 * np.abs(np.sin(np.pi * (posture + gone))), 1)
        fidget_m = FIDGET_M * busy[:, None] * np.sin(2 * np.pi * np.outer(time_s, FIDGET_HZ))
        side = np.sign(occupant.poses[0][0] - self.layout.bed.width_m / 2) or 1
        walked_m = np.column_stack(
            [side * AWAY_M * gone**6, 0 * gone, 0.4 * np.minimum(3 * gone, 1)]
        )
        # Out of the door, and out of the model.
        walked_m[gone == 1] *= 100
        return fresnel.Chest(lying.centre + fidget_m + walked_m, lying.facing, lying.thickness_m)
