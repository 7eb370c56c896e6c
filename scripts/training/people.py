"""The real waveforms that drive the training scenes, and who is kept out of them."""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from firmware_agent.records import Floats

HZ = 10
# Only sets whose terms allow a shipped model. Each pattern is drawn in proportion to its weight.
# One source may hold several nights of one sleeper, so sleep is split by source.
TRAINING = {
    "bidmc[01][1248]": 5,
    "bidmc[34][12457]": 4,
    "asleep_b*": 7,
    "fantasia": 1,
    "fantasia2": 1,
    "driving0[568]": 2,
    "marker_*": 1,
    "pics_infant[12]_*": 1,
}
HELD_OUT = {
    "bidmc[014][39]": 2,
    "bidmc[25]?": 1,
    "bidmc30": 1,
    "marsh????": 3,
    "asleep_a*": 3,
    "fantasia3": 1,
    "driving[01][19]": 1,
    "pics_infant3_*": 1,
}


@dataclass(frozen=True, eq=False)
class Waveform:
    """In typical breaths at `HZ`, with the time of each full breath in."""

    height: Floats
    peaks_s: Floats


def draw(folder: Path, people: dict[str, int], rng: np.random.Generator) -> Waveform:
    weights = np.array(list(people.values()))
    paths = paths_of(folder, rng.choice(list(people), p=weights / weights.sum()))
    return _load(paths[rng.integers(len(paths))])


def paths_of(folder: Path, pattern: str) -> list[Path]:
    paths = [p for p in sorted(folder.glob(f"{pattern}.csv.gz")) if p.name.count(".") == 2]
    if not paths:
        raise SystemExit(f"no {pattern}.csv.gz in {folder}; name their folder with --waveforms")
    return paths


@cache
def _load(path: Path) -> Waveform:
    raw = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    height = signal.sosfiltfilt(signal.butter(2, [0.03, 1.8], "band", fs=HZ, output="sos"), raw)
    # Sensors change their gain far more than people change their depth.
    slow = _depth(height, 180)
    height = 3 * np.tanh(height / (slow**0.75 * np.median(slow) ** 0.25) / 3)
    marks = path.with_name(path.name.replace(".csv", ".breaths.csv"))
    peaks_s = np.loadtxt(marks, skiprows=1) if marks.exists() else _found_peaks_s(height)
    return Waveform(height, _on_the_peak(height, peaks_s))


def _depth(height: Floats, span_s: int) -> Floats:
    depth = ndimage.maximum_filter1d(height, 6 * HZ) - ndimage.minimum_filter1d(height, 6 * HZ)
    usual = ndimage.uniform_filter1d(ndimage.median_filter(depth[::HZ], span_s), 10) + 1e-9
    return np.asarray(np.interp(np.arange(len(height)), np.arange(len(usual)) * HZ, usual))


def _found_peaks_s(height: Floats) -> Floats:
    """For sets that have no breath marks. These labels are a peak detector's."""
    plain = signal.find_peaks(ndimage.gaussian_filter1d(height, 1), prominence=0.5)[0]
    period = float(np.median(np.diff(plain)))
    even = ndimage.gaussian_filter1d(height, 0.07 * period)
    at, found = signal.find_peaks(
        even, prominence=0.05, distance=0.4 * period, wlen=math.ceil(4 * period)
    )
    least = np.maximum(0.2 * _depth(height, 20)[at], 0.1)
    return np.asarray(at[found["prominences"] > least] / HZ)


def _on_the_peak(height: Floats, peaks_s: Floats) -> Floats:
    """Move each mark to the nearest top, so that every set means the same by one."""
    period = float(np.median(np.diff(peaks_s))) * HZ
    even = ndimage.gaussian_filter1d(height, 0.07 * period)
    reach = np.arange(-round(0.15 * period), round(0.15 * period) + 1)
    near = np.clip(np.round(peaks_s * HZ).astype(int)[:, None] + reach, 1, len(even) - 2)
    at = np.unique(near[np.arange(len(near)), even[near].argmax(axis=1)])
    bend = np.maximum(2 * even[at] - even[at - 1] - even[at + 1], 1e-9)
    return np.asarray((at + np.clip(0.5 * (even[at + 1] - even[at - 1]) / bend, -0.5, 0.5)) / HZ)
