"""The drowsiness warning on real awake drivers, with its limit chosen while each is left out.

Each drive goes through the simulated belt twice: as it was, and slower by 3.5/min. A slowing, over
three minutes or half an hour, is joined from the breaths that were found in the two. These
drivers mostly quicken as they go, which spares false warnings, so the breaths are also played
backwards.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from unittest import mock

import numpy as np

from bench.belt import drive
from bench.shared import load_waveforms, options, table_head, table_row, watched
from firmware_agent.alarms import drowsiness
from firmware_agent.records import Breath, Floats
from firmware_agent.simulation.breathing import Breathing

FALL_BPM = 3.5
SLOWINGS = [(onset_s, 180, 480) for onset_s in range(1000, 2000, 100)]  # start, ramp, deadline
SLIDES = [(onset_s, 1800, 2100) for onset_s in (400, 600, 800)]
SAME_BREATH_S = 1.0
LIMITS = [hundredths / 100 for hundredths in range(2, 300, 2)]
HOURS_A_FALSE_WARNING = 4


@dataclass(frozen=True)
class Falls:
    """The largest falls of one drive, in the unit of the warning's limit."""

    hours: float
    awake: float
    slowed: Floats
    slid: Floats


def largest_fall(peaks_s: Floats, until_s: float) -> float:
    judge = drowsiness.Drowsiness()
    largest = 0.0
    rates_bpm = 60 / np.diff(peaks_s, prepend=-np.inf)
    criteria = drowsiness.Criteria(3.0)
    with mock.patch.object(drowsiness, "LIMIT_SPREADS", np.inf):
        edges = peaks_s.searchsorted(np.arange(until_s + 1)).tolist()
        for t in range(1, len(edges)):
            judge.observe(rates_bpm[edges[t - 1] : edges[t]].tolist(), criteria)
            largest = max(largest, judge.fall_spreads)
    return largest


def breaths_s(breathing: Breathing, seed: int, pace: float = 1.0) -> Floats:
    """Those found when the drive is played at that pace, at their times in the recording."""
    samples = np.arange(len(breathing.height))
    height = np.interp(np.arange(0, samples[-1], pace), samples, breathing.height)
    played = Breathing(height, np.empty(0))
    road = ("highway", "city")[seed % 2]
    records = watched(drive(played, played.seconds, seed, reads_per_s=150, road=road))
    return np.array([pace * r.peak_t for r in records if isinstance(r, Breath)])


def falls(awake_s: Floats, slow_s: Floats, share: float, seconds: float) -> Falls:
    """`slow_s` are the breaths found when it was played slower by that share."""
    time_s = np.arange(2 * seconds)

    def slowed(onset_s: float, ramp_s: float, deadline_s: float) -> float:
        played_s = np.cumsum(1 - share * np.clip((time_s - onset_s) / ramp_s, 0, 1))
        before_s = awake_s[awake_s < onset_s + ramp_s / 2]
        peaks_s = np.append(before_s, slow_s[slow_s > before_s[-1] + SAME_BREATH_S])
        return largest_fall(np.interp(peaks_s, played_s, time_s), onset_s + deadline_s)

    changed = (np.array([slowed(*change) for change in each]) for each in (SLOWINGS, SLIDES))
    return Falls(seconds / 3600, largest_fall(awake_s, seconds), *changed)


def both_ways(breathing: Breathing, seed: int) -> dict[str, Falls]:
    awake_s = breaths_s(breathing, seed)
    end_s = breathing.seconds
    share = FALL_BPM * float(np.median(np.diff(awake_s))) / 60
    slow_s = breaths_s(breathing, seed, 1 - share)
    return {
        "forwards": falls(awake_s, slow_s, share, end_s),
        "backwards": falls(end_s - awake_s[::-1], end_s - slow_s[::-1], share, end_s),
    }


def best_limit(drivers: list[dict[str, Falls]]) -> float:
    """The lowest that keeps false warnings within the aim."""
    drives = [each for ways in drivers for each in ways.values()]
    allowed = sum(each.hours for each in drives) / HOURS_A_FALSE_WARNING
    return min(x for x in LIMITS if sum(each.awake >= x for each in drives) <= allowed)


def main() -> None:
    seed = options(__doc__, seed=72_000).parse_args().seed
    drivers = load_waveforms("driving??")
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(both_ways, drivers.values(), range(seed, seed + len(drivers))))
    print(table_head("Left out", "Played", "Limit", "False warning", "Slowings", "Slides"))
    for name, ways in zip(drivers, found, strict=True):
        limit = best_limit([other for other in found if other is not ways])
        for way, own in ways.items():
            caught = (f"{np.sum(each >= limit)} of {len(each)}" for each in (own.slowed, own.slid))
            print(table_row(name, way, limit, own.awake >= limit, *caught))
    print(f"\nWith all drivers the limit is {best_limit(found)}.")


if __name__ == "__main__":
    main()
