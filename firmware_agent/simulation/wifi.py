"""A WiFi link across a room: fixed echoes, a chest, a walker, and each packet's own errors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from firmware_agent.identity import WIFI
from firmware_agent.records import TONE_MHZ, ChannelState, Complexes, Floats, Read, Reads
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.propagation import LIGHT_M_PER_US
from firmware_agent.simulation.spans import Spans, during, posture_at

SWEEP_MHZ = (5745.0, 5765.0, 5785.0, 5805.0, 5825.0)
TONES_MHZ = np.array([*range(-28, 0), *range(1, 29)]) * TONE_MHZ
# As in the paper.
DWELL_S = 0.1
SWITCH_S = 0.015
SENDER = np.array([-1.0, 0])
RECEIVERS = np.array([[1.0, -0.03], [1.0, 0], [1.0, 0.03]])
# Radar cross-sections.
CHEST_M2 = 0.07
BODY_M2 = 1.0
WALLS = 10
NOISE = 0.04  # on each tone: 28 dB below the direct path
BATCH_S = 5


@dataclass(frozen=True)
class WifiRoom:
    """`turns` and `walker` are (start, end) in seconds. With no `breathing`, nobody is there."""

    breathing: Breathing | None
    seconds: float
    seed: int = 0
    channels_mhz: tuple[float, ...] = SWEEP_MHZ
    packets_per_s: float = 200.0
    antennas: int = 3
    depth_mm: float = 6.0
    turns: Spans = ()
    walker: Spans = ()  # keeps 3 m or more from the sleeper


def simulate_wifi(room: WifiRoom) -> Iterator[Reads]:
    rng = np.random.default_rng(room.seed)
    walls = rng.uniform(-5, 5, (WALLS, 2))
    wall_m2 = rng.uniform(2, 40, WALLS) * np.minimum(np.sum(walls**2, axis=1) / 9, 1) ** 2
    chests = rng.uniform((-0.6, 0.6), (0.6, 1.2)) + rng.uniform(-0.1, 0.1, (len(room.turns) + 1, 2))
    stroll_hz = rng.uniform(0.03, 0.12, (2, 3))
    stroll_rad = rng.uniform(0, 2 * np.pi, (2, 3))
    for start_s in np.arange(0, room.seconds, BATCH_S):
        count = round(BATCH_S * room.packets_per_s)
        time_s = start_s + (np.arange(count) + rng.uniform(0, 0.5, count)) / room.packets_per_s
        switching = (time_s % DWELL_S < SWITCH_S) & (len(room.channels_mhz) > 1)
        time_s = time_s[~switching & (time_s < room.seconds)]
        visit = (time_s / DWELL_S).astype(int) % len(room.channels_mhz)
        centre_mhz = np.array(room.channels_mhz)[visit]
        channels_mhz = np.add.outer(room.channels_mhz, TONES_MHZ)

        fixed = _ray(np.linalg.norm(RECEIVERS - SENDER, axis=1)[None], channels_mhz)
        fixed += sum(
            _echo(at[None], m2, channels_mhz) for at, m2 in zip(walls, wall_m2, strict=True)
        )
        values = fixed[visit]
        mhz = channels_mhz[visit]
        if room.breathing:
            values += _echo(_chest(room, room.breathing, chests, time_s), CHEST_M2, mhz)
        if room.walker:
            x, y = np.sin(2 * np.pi * stroll_hz * time_s[:, None, None] + stroll_rad).mean(axis=2).T
            at = chests[0] + np.column_stack([2.0 * x, 4.0 + y])
            values += during(time_s, room.walker)[:, None, None] * _echo(at, BODY_M2, mhz)
        values = _as_received(values, rng)[:, : room.antennas]
        yield Reads.of(
            Read(t, WIFI, 1, 0, centre, math.nan, -50.0, ChannelState(TONES_MHZ, packet))
            for t, centre, packet in zip(time_s, centre_mhz, values, strict=True)
        )


def _chest(room: WifiRoom, breathing: Breathing, places: Floats, time_s: Floats) -> Floats:
    posture = posture_at(time_s, room.turns)
    x, y = (np.interp(posture, range(len(places)), axis) for axis in places.T)
    fidget_m = 0.03 * np.abs(np.sin(np.pi * posture)) * np.sin(2 * np.pi * 0.6 * time_s)
    return np.column_stack([x, y + fidget_m - room.depth_mm / 1000 * breathing.at(time_s)])


def _echo(at: Floats, cross_section_m2: float, mhz: Floats) -> Complexes:
    out = np.linalg.norm(at - SENDER, axis=1)[:, None]
    back = np.linalg.norm(at[:, None] - RECEIVERS, axis=2)
    strength = np.sqrt(cross_section_m2 / (4 * np.pi)) * np.ptp([SENDER[0], RECEIVERS[0, 0]])
    return np.asarray((strength / (out * back))[..., None] * _ray(out + back, mhz))


def _ray(length_m: Floats, mhz: Floats) -> Complexes:
    return np.asarray(np.exp(-2j * np.pi * length_m[..., None] * mhz[:, None] / LIGHT_M_PER_US))


def _as_received(values: Complexes, rng: np.random.Generator) -> Complexes:
    each = (len(values), 1, 1)
    values = values + rng.normal(0, NOISE / np.sqrt(2), (*values.shape, 2)) @ np.array([1, 1j])
    turns = rng.random(each) + rng.uniform(-0.08, 0.08, each) * TONES_MHZ
    return np.asarray(
        100 * 10 ** (rng.normal(0, 1.5, each) / 20) * np.exp(2j * np.pi * turns) * values
    )
