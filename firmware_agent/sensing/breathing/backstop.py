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

# Faint: far smaller than this person's own breath. Each share is tolerated for so much longer.
FAINT_SHARES_S = ((0.2, 0), (0.25, 20), (0.3, 40))
SIZE_S = 6
FAINT_LAG_S = 5  # most of that time has been faint when it first shows
LEAST_SIZES = 30
SMOOTHING_S = 0.22  # keeps half the power at 0.6 Hz, and little of a pulse
STIR = 0.3  # of a gross movement; the person may then lie otherwise, and seem to breathe less

# Played back: the hop offsets have taken in a breath that keeps in step with them, as a machine's
# can. After a stop they give it out again, so the mix is judged with their ripple put back.
ABSORBED_RATIO = 1.25  # of the breath's size with the ripple, to that without
EVEN_SHARE = 0.25  # a machine's breaths differ by less
ABSORBED_SECONDS_SHARE = 0.7
STOPPED_SHARE = 0.55  # of the size with the ripple; its own rhythms are smaller
RESUMED_SHARE = 0.7
PLAYBACK_LAG_S = 11  # until it shows, and the grace that the network gets, as it cannot tell this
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
        size = _strongest_rhythm(waveform)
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
        self._faint_s = [0] * len(FAINT_SHARES_S)

    @property
    def faint(self) -> bool:
        return any(self._faint_s)

    def step(self, waveform: Floats, movement: float) -> int:
        if movement > STIR:
            self._sizes.clear()
        recent = _low_pass() @ waveform
        size = math.sqrt(recent @ recent / len(recent))
        usual = median(self._sizes) if len(self._sizes) >= LEAST_SIZES else 0.0
        self._faint_s = [
            max(seconds + 1, FAINT_LAG_S) if size < share * usual else 0
            for seconds, (share, _) in zip(self._faint_s, FAINT_SHARES_S, strict=True)
        ]
        if not any(self._faint_s):
            self._sizes.append(size)
        pairs = zip(self._faint_s, FAINT_SHARES_S, strict=True)
        return max(seconds - tolerated_s for seconds, (_, tolerated_s) in pairs)


class Playback:
    """Counts the seconds in which the mix's rhythm has come from the hop offsets alone."""

    def __init__(self) -> None:
        self._sizes: deque[tuple[float, float]] = deque(maxlen=PLAYBACK_MEMORY_S)
        self._played_s = 0

    def step(self, waveform: Floats, ripple: Floats, movement: float) -> int:
        if movement > STIR:
            self._sizes.clear()
        whole = _strongest_rhythm(waveform + detrended(ripple))
        if self._has_stopped(whole):
            self._played_s = max(self._played_s + 1, PLAYBACK_LAG_S)
        else:
            self._played_s = 0
            self._sizes.append((whole, _strongest_rhythm(waveform)))
        return self._played_s

    def _has_stopped(self, whole: float) -> bool:
        if len(self._sizes) < LEAST_SIZES or whole > RESUMED_SHARE * max(self._sizes)[0]:
            return False
        wholes, mixes = np.array(self._sizes).T
        usual = float(np.median(wholes))
        absorbed = (wholes > ABSORBED_RATIO * mixes) & (np.abs(wholes / usual - 1) < EVEN_SHARE)
        share = RESUMED_SHARE if self._played_s else STOPPED_SHARE
        return bool(whole < share * usual and absorbed.mean() > ABSORBED_SECONDS_SHARE)


class Repetition:
    """Decides whether the mix's rhythm could be a ripple of the hop offsets, and nothing else."""

    def __init__(self) -> None:
        self._sizes: deque[tuple[float, float]] = deque(maxlen=REPEATING_S)

    def step(self, waveform: Floats, revisit: Floats) -> bool:
        sizes = np.abs(_rhythms() @ waveform)
        strongest = sizes.argmax()
        self._sizes.append((sizes[strongest], abs(_rhythms()[strongest] @ revisit)))
        size, fresh = np.mean(self._sizes, axis=0)
        # Without hops, nothing is revisited.
        return bool(size < LARGEST_RIPPLE_RAD and 0 < fresh < FRESH_SHARE * size)


def _strongest_rhythm(window: Floats) -> float:
    return float(np.abs(_rhythms() @ window).max())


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
