"""How soon a pause alarms where noise, or errors in the hop offsets, can pass for breathing.

Each scene is a few minutes of one person's breathing, and then a pause of a minute. The breathing
is real, but for the made-up kind that keeps exactly in step with the hop cycle.
"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from bench.judging import judge
from bench.shared import options, strangers, table_head, table_row, watched
from firmware_agent.config import Alarms
from firmware_agent.regions import FCC
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

STOP_S = (100, 280)
PAUSE_S = 60
CHEST_SHARE = 0.55  # of the abdomen's depth
HOP_CYCLES_A_MINUTE = 60 / (len(FCC.frequencies_mhz) * FCC.dwell_s)
COLUMNS = IN_TIME, LATE, SILENT, FALSE = "In time", "Late", "No sound", "False alarms"


@dataclass(frozen=True)
class Case:
    depth_mm: float
    visitor: bool = False
    in_step: bool = False


CASES = {
    "8 mm": Case(8),
    "5 mm": Case(5),
    "3 mm": Case(3),
    "8 mm, someone walking about": Case(8, visitor=True),
    "3 mm, in step with the hops": Case(3, in_step=True),
}


def outcome(waveforms: list[Breathing], case: Case, seed: int) -> Counter[str]:
    rng = np.random.default_rng(seed)
    breathing = waveforms[seed % len(waveforms)]
    if case.in_step:
        breathing = Breathing.synthetic(300, (2 + seed % 3) * HOP_CYCLES_A_MINUTE, seed, 0.004)
    breathing = breathing.with_pause(rng.uniform(*STOP_S), PAUSE_S)
    ((_, end_s),) = breathing.pauses
    depths_mm = CHEST_SHARE * case.depth_mm, case.depth_mm
    sleeper = Sleeper("sleeper", breathing, *depths_mm, rssi_dbm=rng.uniform(-55, -47))
    records = watched(Scene((sleeper,), end_s, seed, visitor=((0, end_s),) * case.visitor))
    score = judge(records, sleeper, end_s + 1, Alarms().apnea_after_s)
    verdict = SILENT if score.unsounded else LATE if score.missed else IN_TIME
    return Counter({verdict: 1, FALSE: len(score.false_apnea + score.false_no_signal)})


def main() -> None:
    args = options(__doc__, scenes=60, seed=73_000).parse_args()
    waveforms = strangers()
    seeds = range(args.seed, args.seed + args.scenes)
    print(table_head("Breaths", *COLUMNS))
    with ProcessPoolExecutor() as pool:
        for name, case in CASES.items():
            total = sum(pool.map(partial(outcome, waveforms, case), seeds), Counter[str]())
            print(table_row(name, *(total[column] for column in COLUMNS)), flush=True)


if __name__ == "__main__":
    main()
