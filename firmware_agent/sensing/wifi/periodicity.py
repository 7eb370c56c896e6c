"""Finds the mix of many signals that keeps a rhythm, as the breathing path does."""

from dataclasses import dataclass

import numpy as np

from firmware_agent.records import Floats
from firmware_agent.sensing.radio.grid import GRID_HZ, smooth
from firmware_agent.sensing.wifi.spectrum import (
    DRIFT_HZ,
    SPECTRUM_HZ,
    SPECTRUM_POINTS,
    strongest_line,
)

PERMUTATION_RATIO = 3.0  # the paper's
JITTER_RATIO = 3.0  # of the noise in most directions; white noise differs by less
KEPT_MOTIONS = 10
LOADING = 0.03  # of the strongest motion's power, so that noise is not cancelled by chance
PURE_SHARE = 0.6
PURE_CYCLES = 3.5


@dataclass(frozen=True, eq=False)
class Path:
    weights: Floats  # they keep the rhythm at its own size, and cancel what else moves
    pure: bool  # little else moves that way, for longer than a walker keeps time


def is_periodic(rows: Floats) -> bool:
    """The permutation test: the best line must be far above that of the same samples shuffled."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    shuffled = rows[:, np.random.default_rng(0).permutation(rows.shape[1])]
    true, chance = (np.sum(np.abs(np.fft.rfft(x)) ** 2, axis=0).max() for x in (rows, shuffled))
    return bool(true > PERMUTATION_RATIO * chance)


def breathing_path(rows: Floats, stride: int) -> Path | None:
    """The strongest rhythm, or None if nothing is periodic. Only every `stride`th sample is new."""
    moving = rows - smooth(rows, 3.0)
    # In a sweep, quick breaths jump from one visit to the next as well.
    damping = _jitter_damping(moving) if stride == 1 else np.eye(len(rows))
    moving = damping @ moving
    if not is_periodic(moving[:, ::stride]):
        return None
    # One jolt must not outweigh many breaths.
    quick = np.sqrt(smooth(np.sum((moving - smooth(moving, 0.15)) ** 2, axis=0), 0.8))
    size = np.sqrt(smooth(np.sum(moving**2, axis=0), 1.5))
    moving /= np.maximum.reduce(
        [(quick / np.median(quick)) ** 2, size / np.median(size), 0 * size + 1]
    )
    axes = np.linalg.eigh(moving @ moving.T)[1][:, -KEPT_MOTIONS:]
    motions = axes.T @ moving

    spectrum = np.fft.rfft(motions * np.sqrt(np.hanning(motions.shape[1])), SPECTRUM_POINTS)
    line_hz = SPECTRUM_HZ[strongest_line(np.sum(np.abs(spectrum) ** 2, axis=0), 2 * DRIFT_HZ)]
    near = np.abs(SPECTRUM_HZ - line_hz) <= max(0.2 * line_hz, 0.03)
    breath, rest = ((spectrum[:, k] @ spectrum[:, k].conj().T).real for k in (near, ~near))
    powers, directions = np.linalg.eigh(breath)
    direction = directions[:, -1]
    weights = np.linalg.solve(rest + LOADING * powers[-1] * np.eye(len(rest)), direction)
    purity = powers[-1] / (powers[-1] + direction @ rest @ direction)
    cycles = line_hz * rows.shape[1] / GRID_HZ
    undamped = damping @ axes / np.linalg.norm(damping @ axes @ direction)
    return Path(
        weights=undamped @ weights / (weights @ direction),
        pure=purity >= PURE_SHARE and cycles >= PURE_CYCLES,
    )


def _jitter_damping(rows: Floats) -> Floats:
    """A matrix that shrinks whatever jumps from packet to packet, as each antenna's gain does."""
    bends = np.diff(rows, 2)
    powers, axes = np.linalg.eigh(bends @ bends.T)
    sizes = np.sqrt(np.abs(powers)) + 1e-9
    usual = np.median(sizes[-bends.shape[1] :])  # a short window fills only so many directions
    return np.asarray(axes * np.minimum(JITTER_RATIO * usual / sizes, 1) @ axes.T)
