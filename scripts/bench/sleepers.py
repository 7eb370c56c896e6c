"""Events an hour on real nights as they were, whose sleepers' machines flagged under one."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from bench.shared import load_waveforms, options, table_head, table_row, watched
from firmware_agent.outputs.words import events_per_hour
from firmware_agent.records import Night, as_json_object
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper


def night_of(hours: float, breathing: Breathing, seed: int) -> Night:
    """The middle of it, where sleep is likeliest."""
    seconds = min(3600 * hours, breathing.seconds)
    middle = breathing.after((breathing.seconds - seconds) / 2)
    records = watched(Scene((Sleeper("a", middle),), seconds, seed))
    return next(record for record in records if isinstance(record, Night))


def main() -> None:
    args = options(__doc__, hours=1.5, seed=73_000).parse_args()
    nights = load_waveforms("asleep*")
    seeds = range(args.seed, args.seed + len(nights))
    indices = []
    print(table_head("Night", "Quiet hours", "Events an hour", "Pauses", "Shallow", "Obstructed"))
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(night_of, args.hours), nights.values(), seeds)
        for name, night in zip(nights, found, strict=True):
            indices.append(index := events_per_hour(as_json_object(night)) or 0.0)
            hours = f"{night.quiet_s / 3600:.1f}"
            print(table_row(name, hours, f"{index:.1f}", *night.events.values()), flush=True)
    print(f"\nThe median night has {np.median(indices):.1f} events an hour.")


if __name__ == "__main__":
    main()
