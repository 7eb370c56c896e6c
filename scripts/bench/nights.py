"""False and missed apnea alarms over simulated nights, by signal strength.

Each hour strings real waveforms together, splices pauses in, and has the sleeper turn over.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from bench.judging import Score, judge
from bench.shared import options, rate_cells, strangers, table_head, table_row, watched
from firmware_agent.config import Alarms
from firmware_agent.regions import CHINA, ETSI, FCC, FIXED
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

HOUR_S = 3600
PLANS = (FCC, ETSI, FCC, CHINA, FCC, FIXED)


def hour(waveforms: list[Breathing], rssi_dbm: float, seed: int) -> Scene:
    rng = np.random.default_rng(seed)
    breathing = Breathing.absent(0)
    for index in rng.permutation(len(waveforms)):
        if breathing.seconds < HOUR_S:
            breathing = breathing.then(waveforms[index])
    for start_s in range(300, HOUR_S, 600):
        breathing = breathing.with_pause(start_s + rng.uniform(0, 120), rng.uniform(25, 60))
    # Four turns an hour, one of them shortly before a pause.
    ends_s = [
        breathing.pauses[2][0] - rng.uniform(15, 40),
        *(start_s + rng.uniform(0, 200) for start_s in (600, 2400, 3000)),
    ]
    sleeper = Sleeper(
        "sleeper",
        breathing,
        chest_mm=rng.uniform(3, 8),
        abdomen_mm=rng.uniform(8, 19),
        rssi_dbm=rssi_dbm,
        turns=tuple((end_s - rng.uniform(4, 9), end_s) for end_s in sorted(ends_s)),
    )
    return Scene((sleeper,), HOUR_S, seed, PLANS[seed % len(PLANS)], foreign_tags=1)


def trial(waveforms: list[Breathing], rssi_dbm: float, seed: int) -> Score:
    scene = hour(waveforms, rssi_dbm, seed)
    return judge(watched(scene), scene.sleepers[0], scene.seconds, Alarms().apnea_after_s)


def row(label: str, score: Score) -> str:
    return table_row(
        label,
        f"{score.hours:.0f}",
        f"{score.pauses - len(score.missed)} of {score.pauses}",
        len(score.silent),
        len(score.false_apnea),
        len(score.false_no_signal),
        *rate_cells(score.rate_errors),
    )


def main() -> None:
    parser = options(__doc__, hours=2, seed=60_000)
    parser.add_argument("--rssi", type=float, nargs="+", default=[-50, -60, -70], help="in dBm")
    parser.add_argument("--verbose", action="store_true", help="list the hours that went wrong")
    args = parser.parse_args()
    waveforms = strangers()
    alarms = ("Apnea alarm in time", "No sound in time", "False apnea", "False `no_signal`")
    print(table_head("RSSI", "Hours", *alarms, "Median rate error", "Within 2/min"))
    total = Score()
    with ProcessPoolExecutor() as pool:
        for level, rssi_dbm in enumerate(args.rssi):
            seeds = range(args.seed + 100 * level, args.seed + 100 * level + args.hours)
            scores = list(pool.map(partial(trial, waveforms, rssi_dbm), seeds))
            print(row(f"{rssi_dbm:.0f} dBm", sum(scores, Score())), flush=True)
            total = sum(scores, total)
            for seed, s in zip(seeds, scores, strict=True):
                if args.verbose and (s.missed or s.false_apnea or s.false_no_signal):
                    print(f"seed {seed}: {s.missed=} {s.false_apnea=} {s.false_no_signal=}")
    print(row("all", total))


if __name__ == "__main__":
    main()
