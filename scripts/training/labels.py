"""What the network should say of each second of a story. These labels are model-made."""

from enum import IntEnum

import numpy as np
from scipy import signal

from firmware_agent.records import Floats, Mask
from firmware_agent.sensing.breathing.network import MARK_LAG_S
from firmware_agent.sensing.evidence import LAG_S
from firmware_agent.sensing.radio.grid import GRID_HZ, band, local_mean
from firmware_agent.simulation.spans import during
from training.stories import Story

# Of a breath to the noise of the mix, both at breathing rates. One below the first is not shown, so
# it must not keep the unit silent; one above the second must. Between them either answer will do.
HIDDEN_RATIO = 0.4
SHOWN_RATIO = 0.7
SIGHT_RATIO = 0.9  # with a fainter usual breath, the unit cannot see
TYPICAL_RMS = 0.28  # of typical breaths, at those rates
NEVER_S = 99.0
UNKNOWN = -1.0


class Column(IntEnum):
    LEAST_QUIET_S = 0
    MOST_QUIET_S = 1
    MOVING = 2
    RESTLESS = 3
    SIGHT = 4
    UPRIGHT = 5
    MARKS = 6  # and on: the tops of the breaths in, then the bottoms, for each sample


def labels_of(story: Story, waveform: Floats, in_sight: Mask) -> Floats:
    """A row for each second. `waveform` is the mix at `GRID_HZ`, and `in_sight` is by second."""
    time_s = (np.arange(len(waveform)) + 0.5) / GRID_HZ
    now_s = np.arange(1.0, len(in_sight) + 1)
    breath = np.interp(time_s, story.time_s, story.abdomen)
    fidgeting = np.interp(time_s, story.time_s, story.fidgeting) > 0.15
    turning = during(time_s, tuple((start_s, end_s + 2) for start_s, end_s in story.turns))
    visible = in_sight.repeat(GRID_HZ)
    correlation, ratio = _likeness(waveform, breath, visible & ~fidgeting & ~turning)

    def at(values: Floats | Mask, times_s: Floats) -> Floats:
        return np.asarray(np.interp(times_s, time_s, values))

    peaks_s = story.peaks_s
    depths = np.interp(peaks_s, story.time_s, story.depth)
    ratios = at(ratio, peaks_s) * np.minimum(depths, 1) * (at(visible, peaks_s) > 0)
    shown = ratios > HIDDEN_RATIO
    thrashing = during(now_s, tuple(story.thrashing))
    labels = np.zeros((len(now_s), Column.MARKS + 2 * GRID_HZ))
    labels[:, Column.LEAST_QUIET_S] = _quiet_s(story, shown, now_s)
    labels[:, Column.MOST_QUIET_S] = _quiet_s(story, ratios > SHOWN_RATIO, now_s)
    labels[:, Column.MOVING] = during(now_s, tuple((a + 1, b + 0.8) for a, b in story.turns))
    labels[:, Column.RESTLESS] = at(fidgeting | turning, now_s - LAG_S - 0.5) > 0.5
    labels[:, Column.SIGHT] = in_sight & ~thrashing & (at(ratio, now_s - 5) > SIGHT_RATIO)
    sign = at(correlation, now_s - MARK_LAG_S)
    labels[:, Column.UPRIGHT] = np.where(np.abs(sign) > 0.3, sign > 0, UNKNOWN)
    if not story.alive:
        labels[in_sight, Column.SIGHT] = UNKNOWN
    marks = np.array([_bumps(time_s, at_s) for at_s in _turning_points_s(story, shown)])
    marks = np.where(correlation > 0, marks, marks[::-1])
    marks[:, turning] = UNKNOWN
    by_second = marks.reshape(2, -1, GRID_HZ).swapaxes(0, 1).reshape(len(now_s), -1)
    labels[MARK_LAG_S:, Column.MARKS :] = by_second[:-MARK_LAG_S]
    return labels


def _likeness(waveform: Floats, breath: Floats, calm: Mask) -> tuple[Floats, Floats]:
    """The local correlation of the two, and the ratio of a usual breath to the mix's noise."""
    seen, true = band(np.array([waveform, breath]), 0.15, 1.6) * calm
    shared, power, total, share = local_mean(np.array([seen * true, true**2, seen**2, calm]), 20)
    correlation = shared / np.sqrt(np.abs(power * total) + 1e-14)
    # The chest may lag the abdomen by much of a quick breath, and is breathing all the same.
    shared = np.hypot(shared, local_mean(seen * signal.hilbert(true).imag, 20))
    explained = np.minimum(shared**2 / (np.abs(power * total) + 1e-14), 0.999)
    long_shared, long_power = local_mean(np.array([shared, power]), 60)
    breathing = np.flatnonzero(long_power > 0.004)
    measured = np.flatnonzero(share > 0.3)
    if not (len(breathing) and len(measured)):
        return correlation, np.zeros(len(waveform))
    every = np.arange(len(waveform))
    gain = np.interp(every, breathing, long_shared[breathing] / long_power[breathing])
    noise = np.abs(total * (1 - explained))[measured] / share[measured]
    return correlation, TYPICAL_RMS * gain / np.sqrt(np.interp(every, measured, noise) + 1e-12)


def _periods_s(peaks_s: Floats) -> Floats:
    """Around each breath; the shorter side, as the other may hold a pause."""
    intervals_s = np.diff(peaks_s, prepend=-np.inf, append=np.inf)
    return np.minimum(np.minimum(intervals_s[:-1], intervals_s[1:]), 6)


def _quiet_s(story: Story, shown: Mask, now_s: Floats) -> Floats:
    """Since the end of the last breath out, or of the last turn."""
    peaks_s = story.peaks_s[shown]
    periods_s = _periods_s(story.peaks_s)[shown]
    breaths = np.column_stack([peaks_s - 0.15 * periods_s, peaks_s + 0.45 * periods_s])
    turns = np.array([(start_s + 1, end_s) for start_s, end_s in story.turns]).reshape(-1, 2)
    starts_s, ends_s = np.vstack([breaths, turns]).T
    since_s = np.where(starts_s <= now_s[:, None], now_s[:, None] - ends_s, NEVER_S)
    return np.asarray(since_s.min(axis=1, initial=NEVER_S).clip(0))


def _turning_points_s(story: Story, shown: Mask) -> tuple[Floats, Floats]:
    """The top of each breath, and the bottom after it."""
    peaks_s = story.peaks_s[shown]
    after_s = peaks_s[:, None] + _periods_s(story.peaks_s)[shown, None] * np.linspace(0.25, 0.8, 23)
    lowest = np.interp(after_s, story.time_s, story.abdomen).argmin(axis=1)
    return peaks_s, after_s[np.arange(len(peaks_s)), lowest]


def _bumps(time_s: Floats, at_s: Floats) -> Floats:
    if not len(at_s):
        return np.zeros(len(time_s))
    at_s = np.sort(at_s)
    nearest = np.rint(np.interp(time_s, at_s, np.arange(len(at_s)))).astype(int)
    widths_s = np.clip(0.07 * _periods_s(at_s), 0.1, 0.3)
    return np.asarray(np.exp(-0.5 * ((time_s - at_s[nearest]) / widths_s[nearest]) ** 2))
