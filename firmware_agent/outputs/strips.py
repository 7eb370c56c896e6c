"""A person's seconds, with their waveforms, packed for the store and for reports."""

import zlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firmware_agent.records import Reading, State
from firmware_agent.sensing.evidence import LAG_S
from firmware_agent.sensing.radio.grid import GRID_HZ

# This layout and the order of the states are part of the store's schema.
STATES = ("warming_up", "breathing", "moving", "apnea", "no_signal", "standby", "away")
SECOND = np.dtype(
    [("state", "u1"), ("quality", "u1"), ("rate", "<u2"), ("motion", "<i2", (3, GRID_HZ))]
)
# Motion is in 32nds of a breath or a millimetre.
HUNDREDTHS = 100
STEPS = 32
UNKNOWN = -32768

Strip: TypeAlias = NDArray[Any]


def strip_of(readings: Sequence[Reading]) -> Strip:
    """Each second holds the motion of `LAG_S` earlier."""
    strip = np.zeros(len(readings), SECOND)
    strip["state"] = [STATES.index(r.state) for r in readings]
    strip["quality"] = [round(HUNDREDTHS * r.quality) for r in readings]
    strip["rate"] = [round(HUNDREDTHS * (r.rate_bpm or 0)) for r in readings]
    strip["motion"] = UNKNOWN
    for motion, reading in zip(strip["motion"], readings, strict=True):
        if reading.motion is not None and reading.state is not State.STANDBY:
            motion[: len(reading.motion)] = np.round(STEPS * reading.motion.clip(-999, 999))
    return strip


def packed(strip: Strip) -> bytes:
    return zlib.compress(strip.tobytes())


def unpacked(data: bytes) -> Strip:
    return np.frombuffer(zlib.decompress(data), SECOND)


def motion_of(strip: Strip) -> NDArray[np.float32]:
    """Breathing, chest and abdomen at `GRID_HZ`, in their right seconds; NaN where unknown."""
    motion = np.full(strip["motion"].shape, np.nan, np.float32)
    later = strip["motion"][LAG_S:]
    motion[: len(later)] = np.where(later == UNKNOWN, np.nan, later / STEPS)
    return motion.transpose(1, 0, 2).reshape(3, -1)
