"""How soon a pause alarms after light breathing, where errors in the hop offsets can pass for it.

Each scene is a few minutes of one person's real breathing, and then a pause of a minute.
"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from bench.judging import judge
from bench.shared import options, strangers, table_head, table_row, watched
from firmware_agent.config import Alarms
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

PAUSE_S = 60
CHEST_SHARE = 0.55  # of the abdomen's depth
COLUMNS = IN_TIME, LATE, SILENT, FALSE = "In time", "Late", "No sound", "False alarms"


def outcome(waveforms: list[Breathing], depth_mm: float, seed: int) -> Counter[str]:
    rng = np.random.default_rng(seed)
    breathing = waveforms[seed % len(waveforms)].with_pause(rng.uniform(100, 280), PAUSE_S)
    ((_, end_s),) = breathing.pauses
    sleeper = Sleeper(
        "sleeper", breathing, CHEST_SHARE * depth_mm, depth_mm, rssi_dbm=rng.uniform(-55, -47)
    )
    records = watched(Scene((sleeper,), end_s, seed))
    score = judge(records, sleeper, end_s + 1, Alarms().apnea_after_s)
    verdict = SILENT if score.unsounded else LATE if score.missed else IN_TIME
    return Counter({verdict: 1, FALSE: len(score.false_apnea + score.false_no_signal)})


def main() -> None:
    args, waveforms = options(__doc__, scenes=60, seed=70_000).parse_args(), strangers()
    print(table_head("Depth of breath", *COLUMNS))
    with ProcessPoolExecutor() as pool:
        for depth_mm in (3, 5, 8):
            seeds = range(args.seed, args.seed + args.scenes)
            total = sum(pool.map(partial(outcome, waveforms, depth_mm), seeds), Counter[str]())
            print(table_row(f"{depth_mm} mm", *(total[name] for name in COLUMNS)), flush=True)


if __name__ == "__main__":
    main()
