"""Tells a column's unit from its values, where only one reading is plausible."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

IMPINJ_RAD_PER_COUNT = math.tau / 4096
# What takes each unit to seconds, megahertz and radians.
UNITS = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "frequency": {"mhz": 1.0, "khz": 1e-3, "hz": 1e-6},
    "phase": {"rad": 1.0, "deg": math.pi / 180, "counts": IMPINJ_RAD_PER_COUNT},
}
NAMES = {
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
    "mhz": "MHz",
    "khz": "kHz",
    "hz": "Hz",
    "rad": "radians",
    "deg": "degrees",
    "counts": "4096ths of a turn",
}
LEAST_ROWS = 30
STRIDE = 10
THIS_CENTURY_S = (9e8, 4.2e9)
ROW_STEP_S = (2e-4, 1.0)  # a reader gives at most 5000 reads/s, and under one shows no breath
SLOWEST_STEP_S = 5.0  # though a unit may record that few from an empty bed
LONGEST_DWELL_S = 5.0
MOST_RAD = math.tau + 0.02


def time_units(times: Sequence[float], channels: Sequence[object], named: str | None) -> list[str]:
    """The plausible ones. `channels` holds anything that changes when the reader hops."""
    scales = UNITS["time"]
    low, high = THIS_CENTURY_S
    dated = [unit for unit, scale in scales.items() if times and low < scale * median(times) < high]
    if len(times) < LEAST_ROWS:
        return dated or [named or "s"]
    step = median(abs(b - a) for a, b in zip(times, times[STRIDE:], strict=False)) / STRIDE
    fitting = [
        unit for unit, scale in scales.items() if ROW_STEP_S[0] <= scale * step <= ROW_STEP_S[1]
    ]
    if likely := [unit for unit in dated if unit in fitting or not fitting or not step]:
        return likely
    hops = sum(a != b for a, b in pairwise(channels))
    dwell = step * len(times) / hops if hops >= 2 else 0
    if (
        named
        and scales[named] * step <= SLOWEST_STEP_S
        and scales[named] * dwell <= LONGEST_DWELL_S
    ):
        return [named]
    return fitting or [named or "s"]


def frequency_units(values: Sequence[float], named: str | None) -> list[str]:
    scales = UNITS["frequency"].items()
    fitting = [unit for unit, scale in scales if values and 800 <= scale * median(values) <= 1000]
    return fitting or [named or "mhz"]


def phase_units(values: Sequence[float], named: str | None) -> list[str]:
    sizes = sorted(map(abs, values)) or [0.0]
    largest = sizes[int(0.9 * (len(sizes) - 1))]
    whole = all(s == round(s) for s in sizes)
    if named and largest * UNITS["phase"][named] <= MOST_RAD and (whole or named != "counts"):
        return [named]
    if largest <= MOST_RAD:
        return ["rad"]
    if largest > 360:
        return ["counts" if whole else named or "rad"]
    return ["deg", "counts"] if whole else ["deg"]
