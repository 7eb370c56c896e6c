"""The seat-belt pipeline in simulation, on people whom the model was not trained on.

cost: one update beside the published chain's
stages: the share of rates within 2/min, in hard conditions, with each stage left out, for
  --every so many of the people
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from bench.judging import rate_errors
from bench.shared import chosen_part, options, strangers, table_head, table_row
from firmware_agent.monitor import Monitor
from firmware_agent.records import Reads
from firmware_agent.sensing.belt import published
from firmware_agent.sensing.belt.pipeline import BeltPipeline, Stages
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.car import Driver
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.scene import Scene

TRIAL_S = 150
COAT_MM = 2.7  # 0.3 of the usual motion
VARIANTS = {
    "All stages": Stages(),
    "No HaLRTC": Stages(completion=False),
    "No CPD": Stages(cpd=False),
    "No pairs": Stages(pairs=False),
}
CONDITIONS: dict[str, dict[str, Any]] = {
    "City": {"road": "city"},
    "City, 50 reads/s": {"road": "city", "reads_per_s": 50},
    "City, a tag under an arm": {"road": "city", "arm": True},
    "A restless passenger": {"visitor": ((0, TRIAL_S),)},
    "A coat": {"depth_mm": COAT_MM},
    "A coat, and a passenger's breathing": {
        "depth_mm": COAT_MM,
        "passenger": Breathing.synthetic(TRIAL_S, 11),
    },
    "Sway at breathing rates": {"sway_mm": 3},
    "A coat, and sway": {"depth_mm": COAT_MM, "sway_mm": 2},
    "Parked": {"road": "parked"},
    "Antenna at the side": {"antenna": "side"},
}


def drive(breathing: Breathing, seconds: float, seed: int, **changes: Any) -> Scene:
    reads_per_s = changes.pop("reads_per_s", 220)
    visitor = changes.pop("visitor", ())
    driver = Driver("driver", breathing, **changes)
    return Scene((), seconds, seed, reads_per_s=reads_per_s, visitor=visitor, driver=driver)


def under_an_arm(reads: Reads, seed: int) -> Reads:
    """Each tag is hidden for 2 to 4 s, about every 12 s."""
    rng = np.random.default_rng(seed)
    kept = np.ones(len(reads), bool)
    for epc in np.unique(reads.epc):
        for start_s in np.cumsum(rng.uniform(6, 18, TRIAL_S // 6)):
            during = (reads.time_s > start_s) & (reads.time_s < start_s + rng.uniform(2, 4))
            kept &= ~(during & (reads.epc == epc))
    return reads[kept]


def cost(_: argparse.Namespace) -> None:
    scene = drive(Breathing.synthetic(300, 15), 300, seed=0)
    reads = Reads.join(list(simulate(scene)))
    pipeline = BeltPipeline(scene.settings().subjects[0])

    def timed_ms(update: Callable[[Reads], object], t: int, span_s: int) -> float:
        window = reads.split(t)[0].split(t - span_s)[1]
        start_s = time.process_time()
        update(window)
        return 1000 * (time.process_time() - start_s)

    ours = [timed_ms(partial(pipeline.step, now_s=t), t, 1) for t in range(1, 300)]
    theirs = [timed_ms(published.analyse, t, published.WINDOW_S) for t in range(60, 300, 40)]
    print(table_head("Update", "Mean", "Worst"))
    for name, times_ms in (("Ours", ours), ("Published", theirs)):
        print(table_row(name, f"{np.mean(times_ms):.1f} ms", f"{max(times_ms):.0f} ms"))


def shares_within(condition: str, breathing: Breathing, seed: int) -> list[float]:
    """One for each variant, from the same reads."""
    changes = dict(CONDITIONS[condition])
    hidden = changes.pop("arm", False)
    scene = drive(breathing, TRIAL_S, seed, **changes)
    reads = Reads.join(list(simulate(scene)))
    reads = under_an_arm(reads, seed) if hidden else reads
    shares = []
    for variant in VARIANTS.values():
        monitor = Monitor(scene.settings(), partial(BeltPipeline, stages=variant))
        shares.append(float(np.mean(rate_errors(list(monitor.replay([reads])), breathing) <= 2)))
    return shares


def stages(args: argparse.Namespace) -> None:
    everyone = strangers()[:: args.every]
    seeds = range(args.seed, args.seed + len(everyone))
    print(table_head(f"{len(everyone)} people", *VARIANTS))
    with ProcessPoolExecutor() as pool:
        for name in CONDITIONS:
            shares = 100 * np.array(list(pool.map(partial(shares_within, name), everyone, seeds)))
            changes = (shares[:, 1:] - shares[:, :1]).T
            # The mean change in points, and its standard error over the people.
            cells = (f"{c.mean():+.1f} ± {c.std(ddof=1) / len(c) ** 0.5:.1f}" for c in changes)
            print(table_row(name, f"{shares[:, 0].mean():.1f}%", *cells), flush=True)


if __name__ == "__main__":
    part, arguments = chosen_part(options(__doc__, seed=71_000, every=2), cost, stages)
    part(arguments)
