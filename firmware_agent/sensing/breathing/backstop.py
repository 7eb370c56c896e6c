"""Tells how long the mix has held no breath, by plain rules that never ask the network.

The alarm rules sound on this alone, so a network that sees breaths in a flat line, in a pulse or in
a bedfellow's breathing cannot keep the unit silent.
"""

import math
from collections import deque
from functools import cache
from statistics import median

import numpy as np

from firmware_agent.records import Complexes, Floats
from firmware_agent.sensing.breathing.bands import WINDOW, WINDOW_S, detrended
from firmware_agent.sensing.radio.grid import GRID_HZ, smooth

MEMORY_S = 300

# Flat: no rhythm stands out from the noise, from a tag's drift, and from what offsets play back.
RHYTHMS_HZ = np.arange(0.11, 1.2, 0.04)  # slower breaths show in the first; drift would too
NOISE_SHARE = 0.24  # of a sample's noise; the strongest of so many chance rhythms seldom has more
FAINTEST_RAD = 0.003  # RMS; about 0.25 mm from top to bottom
USUAL_SHARE = 0.05
BREAK_EXCESS = 1.5  # in limits, summed over seconds: noise only just crosses the limit, and briefly

# Faint: far smaller than this person's own breath. A second counts in full up to the first share of
# the usual size, and less and less up to the second, under which real sleepers seldom stay for half
# a minute. From there the count is forgotten, and at the third share at once.
FAINT_SHARE = 0.2
SHALLOW_SHARE = 0.4
FULL_SHARE = 0.65
USUAL_QUANTILE = 1 / 3  # a run of deep breaths does not set the standard
SIZE_S = 6
FAINT_LAG_S = 5  # most of that time has been faint when it first shows
LASTING_S = 3  # with so much on the count, a rhythm ends no alarm
LEAST_SIZES = 30
SMOOTHING_S = 0.22  # keeps half the power at 0.6 Hz, and little of a pulse
# After a stir the person may lie otherwise, and seem to breathe less. A quick breath or noise can
# give its speed, but not its size as well.
STIR = 0.3  # of a gross movement
STIR_SIZE_RATIO = 1.3
STIR_S = 3  # from the one to the other

# Played back: the hop offsets have taken in a breath that keeps in step with them, as a machine's
# can. After a stop they give it out again, so it goes when their ripple is put back.
PLAYED_SHARE = 0.5  # of the rhythm, that is then left
STILL_PLAYED_SHARE = 0.8
STOPPED_SHARE = 0.55  # of the usual size with the ripple; its own rhythms are smaller
PLAYBACK_LAG_S = 14  # until it shows, and the grace that the network gets, as it cannot tell this
PLAYBACK_MEMORY_S = 60

# Repeating: offsets that are still being learnt show as a rhythm, the same in every hop cycle.
LARGEST_RIPPLE_RAD = 0.015  # RMS; about 1.1 mm from top to bottom
FRESH_SHARE = 0.6  # of a rhythm, in the change since the last visits; a breath's is 1.4 on average
REPEATING_S = 10


class Flatness:
    """Counts the seconds in which no rhythm has shown."""

    def __init__(self) -> None:
        self._sizes: deque[float] = deque(maxlen=MEMORY_S)  # none from a flat stretch
        self._flat_s = 0
        self._unmoved_s = 0
        self._excess = 0.0

    def step(self, waveform: Floats, noise_sd: float, movement: float) -> int:
        if movement > 1:
            self._flat_s = self._unmoved_s = 0
        self._unmoved_s += 1
        size = float(_rhythm_sizes(waveform).max())
        usual = median(self._sizes or [0])
        limit = math.hypot(NOISE_SHARE * noise_sd, FAINTEST_RAD, USUAL_SHARE * usual)
        flat = size <= limit
        self._excess = 0.0 if flat else self._excess + size / limit - 1
        if self._excess >= BREAK_EXCESS:
            self._sizes.append(size)
            self._flat_s = 0
        elif flat or self._flat_s:
            self._flat_s = max(self._flat_s + 1, min(WINDOW_S, self._unmoved_s))
        return self._flat_s


class Faintness:
    """Counts the seconds in which the motion has been far below this person's usual."""

    def __init__(self) -> None:
        self._sizes: deque[float] = deque(maxlen=MEMORY_S)  # none that was faint
        self._movements: deque[float] = deque(maxlen=STIR_S)
        self._usual = 0.0
        self._faint_s = 0.0

    @property
    def faint(self) -> bool:
        return self._faint_s >= LASTING_S

    def step(self, waveform: Floats, movement: float) -> int:
        recent = _low_pass() @ waveform
        size = math.sqrt(recent @ recent / len(recent))
        self._movements.append(movement)
        stirred = max(self._movements) > STIR and size > STIR_SIZE_RATIO * self._usual
        if stirred or movement > 1:
            self._sizes.clear()
        known = len(self._sizes) >= LEAST_SIZES
        self._usual = sorted(self._sizes)[int(USUAL_QUANTILE * len(self._sizes))] if known else 0.0
        share = size / self._usual if self._usual else 1.0
        if share < SHALLOW_SHARE:
            self._faint_s += _ramp(share, SHALLOW_SHARE, FAINT_SHARE)
        else:
            self._faint_s *= _ramp(share, FULL_SHARE, SHALLOW_SHARE)
            self._sizes.append(size)
        return int(self._faint_s) + FAINT_LAG_S if self._faint_s >= 1 else 0


class Playback:
    """Counts the seconds in which the mix's rhythm has come from the hop offsets alone."""

    def __init__(self) -> None:
        self._sizes: deque[float] = deque(maxlen=PLAYBACK_MEMORY_S)  # with the ripple
        self._played_s = 0

    def step(self, waveform: Floats, ripple: Floats, movement: float) -> int:
        if movement > 1:
            self._sizes.clear()
        mixed = _rhythm_sizes(waveform)
        whole = _rhythm_sizes(waveform + detrended(ripple))
        share = STILL_PLAYED_SHARE if self._played_s else PLAYED_SHARE
        played = len(self._sizes) >= LEAST_SIZES and whole[mixed.argmax()] < share * mixed.max()
        if played and whole.max() < STOPPED_SHARE * median(self._sizes):
            self._played_s = max(self._played_s + 1, PLAYBACK_LAG_S)
        else:
            self._played_s = 0
            self._sizes.append(whole.max())
        return self._played_s


class Repetition:
    """Decides whether the mix's rhythm could be a ripple of the hop offsets, and nothing else."""

    def __init__(self) -> None:
        self._sizes: deque[tuple[float, float]] = deque(maxlen=REPEATING_S)

    def step(self, waveform: Floats, revisit: Floats) -> bool:
        sizes = _rhythm_sizes(waveform)
        strongest = sizes.argmax()
        self._sizes.append((sizes[strongest], _rhythm_sizes(revisit)[strongest]))
        size, fresh = np.mean(self._sizes, axis=0)
        # Without hops, nothing is revisited.
        return bool(size < LARGEST_RIPPLE_RAD and 0 < fresh < FRESH_SHARE * size)


def _ramp(value: float, zero_at: float, one_at: float) -> float:
    return min(max((value - zero_at) / (one_at - zero_at), 0), 1)


def _rhythm_sizes(window: Floats) -> Floats:
    return np.asarray(np.abs(_rhythms() @ window))


@cache
def _rhythms() -> Complexes:
    """A row for each rhythm, which gives its RMS in a window."""
    waves = np.exp(2j * np.pi * np.outer(RHYTHMS_HZ, np.arange(WINDOW) / GRID_HZ))
    return np.asarray(waves * np.sqrt(2) / WINDOW)


@cache
def _low_pass() -> Floats:
    """From a window to its last `SIZE_S`, smoothed and without their mean."""
    recent = smooth(detrended(np.eye(WINDOW)), SMOOTHING_S)[:, -SIZE_S * GRID_HZ :]
    return np.asarray((recent - recent.mean(axis=1, keepdims=True)).T)
