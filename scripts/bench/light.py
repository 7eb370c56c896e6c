"""How soon a pause alarms after light breathing, where errors in the hop offsets can pass for it.

Each scene is a few minutes of one person's real breathing, and then a pause of a minute.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from bench.shared import options, strangers, table_head, table_row, watched
from firmware_agent.records import Alarm
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

PAUSE_S = 60
CHEST_SHARE = 0.55  # of the abdomen's depth
EARLY_S, IN_TIME_S = 10, 23


def delay_s(waveforms: list[Breathing], depth_mm: float, seed: int) -> float:
    """From the stop to the first alarm of any kind; infinite if none comes."""
    rng = np.random.default_rng(seed)
    breathing = waveforms[seed % len(waveforms)].with_pause(rng.uniform(100, 280), PAUSE_S)
    ((start_s, end_s),) = breathing.pauses
    sleeper = Sleeper(
        "sleeper", breathing, CHEST_SHARE * depth_mm, depth_mm, rssi_dbm=rng.uniform(-55, -47)
    )
    records = watched(Scene((sleeper,), end_s, seed))
    raised_s = (r.t for r in records if isinstance(r, Alarm) and r.active)
    return min(raised_s, default=np.inf) - start_s


def main() -> None:
    args, waveforms = options(__doc__, scenes=60, seed=70_000).parse_args(), strangers()
    print(table_head("Depth of breath", "False alarm first", "In time", "Late", "No sound"))
    with ProcessPoolExecutor() as pool:
        for depth_mm in (3, 5, 8):
            seeds = range(args.seed, args.seed + args.scenes)
            delays_s = list(pool.map(partial(delay_s, waveforms, depth_mm), seeds))
            outcomes = np.digitize(delays_s, [EARLY_S, IN_TIME_S, PAUSE_S + 1])
            print(table_row(f"{depth_mm} mm", *np.bincount(outcomes, minlength=4)), flush=True)


if __name__ == "__main__":
    main()
