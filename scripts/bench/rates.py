"""The rate's error on people whom the model was not trained on, by way of sensing.

Every other one of them was used during development, so the rest are also given alone.
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from scipy import ndimage, signal

from bench.belt import drive
from bench.contactless import BEDS, PLANS, scene_around
from bench.judging import rate_errors
from bench.shared import options, rate_cells, strangers, table_head, table_row, watched
from firmware_agent.planning.layout import Layout
from firmware_agent.planning.search import plan
from firmware_agent.records import Floats, Reading, Record, State
from firmware_agent.sensing.breathing.rate import Mark, rate_bpm
from firmware_agent.simulation.bed import Occupant
from firmware_agent.simulation.breathing import SAMPLE_HZ, Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

# Smoothing against the pulse, and the span of a breath or two.
EVEN_S = 0.25
DEPTH_S = 8
LEAST_SHARE = 0.35  # of the depth, for a peak; the best of four on these same people


def worn(breathing: Breathing, seconds: float, seed: int) -> Scene:
    rng = np.random.default_rng(seed)
    chest_mm, abdomen_mm, rssi_dbm = rng.uniform((3, 8, -58), (8, 19, -46))
    sleeper = Sleeper("a", breathing, chest_mm, abdomen_mm, rssi_dbm=rssi_dbm)
    return Scene((sleeper,), seconds, seed, PLANS[seed % len(PLANS)])


@cache
def single_bed() -> Layout:
    return plan(*BEDS[1])


def contactless(breathing: Breathing, seconds: float, seed: int) -> Scene:
    rng = np.random.default_rng(seed)
    bed = single_bed().bed
    pose = (rng.uniform(*bed.x_range_m(0)), rng.uniform(*bed.y_range_m), 0.0)
    return scene_around(single_bed(), [Occupant("a", breathing, (pose,))], seconds, seed)


SCENES: dict[str, Callable[[Breathing, float, int], Scene]] = {
    "Worn": worn,
    "Contactless": contactless,
    "Belt, highway": drive,
    "Belt, city": partial(drive, road="city"),
    "Belt, parked": partial(drive, road="parked"),
}


def errors(name: str, seconds: float, breathing: Breathing, seed: int) -> Floats:
    scene = SCENES[name](breathing, min(seconds, breathing.seconds), seed)
    return rate_errors(watched(scene), breathing)


def errors_without_radio(seconds: float, breathing: Breathing) -> Floats:
    """Of a plain peak detector on the waveform itself: how far people's marks are from plain."""
    even = ndimage.gaussian_filter1d(breathing.height, EVEN_S * SAMPLE_HZ)
    span = DEPTH_S * SAMPLE_HZ
    depth = ndimage.maximum_filter1d(even, span) - ndimage.minimum_filter1d(even, span)
    peaks = signal.find_peaks(even, prominence=LEAST_SHARE * depth)[0]
    marks = [Mark(peak / SAMPLE_HZ) for peak in peaks]
    times = range(1, int(min(seconds, breathing.seconds)))
    rates: list[Record] = [Reading(t, "a", State.BREATHING, rate_bpm(marks, t), 1) for t in times]
    return rate_errors(rates, breathing)


def row(name: str, found: list[Floats]) -> str:
    _, rest = rate_cells(np.concatenate(found[1::2]))
    return table_row(name, *rate_cells(np.concatenate(found)), rest)


def main() -> None:
    args = options(__doc__, seconds=300, seed=70_000).parse_args()
    everyone = strangers()
    seeds = range(args.seed, args.seed + len(everyone))
    print(table_head(f"{len(everyone)} people", "Median error", "Within 2/min", "The rest alone"))
    with ProcessPoolExecutor() as pool:
        for name in SCENES:
            found = pool.map(partial(errors, name, args.seconds), everyone, seeds)
            print(row(name, list(found)), flush=True)
    print(row("Peaks, with no radio", [errors_without_radio(args.seconds, b) for b in everyone]))


if __name__ == "__main__":
    main()
