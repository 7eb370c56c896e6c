"""Speed and peak memory of `breathwatch replay --json` on one core, start-up included."""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path


def write_recording(folder: Path, profile: str, hours: float) -> None:
    """Sleepers who turn and pause twice an hour, or a driver."""
    # Imported in a child of its own: a forked command's peak memory starts at its parent's.
    from firmware_agent.planning.layout import Bed
    from firmware_agent.planning.search import plan
    from firmware_agent.readers.writer import RecordingWriter
    from firmware_agent.simulation.bed import Occupant, TaggedBed
    from firmware_agent.simulation.breathing import Breathing
    from firmware_agent.simulation.car import Driver
    from firmware_agent.simulation.reader import simulate
    from firmware_agent.simulation.scene import Scene, Sleeper

    seconds = int(hours * 3600)
    breathing = Breathing.synthetic(seconds, 15)
    if profile == "seatbelt":
        scene = Scene((), seconds, reads_per_s=220, driver=Driver("driver", breathing))
    else:
        for start_s in range(900, seconds - 60, 1800):
            breathing = breathing.with_pause(start_s, 30)
        turns = tuple((t, t + 6.0) for t in range(300, seconds, 1800))
        scene = Scene((Sleeper("bed1", breathing, turns=turns),), seconds)
    if profile == "four":
        couple = (
            Occupant("left", Breathing.synthetic(seconds, 13, 1), ((0.4, 0.6, 0),)),
            Occupant("right", breathing.after(2), ((1.2, 0.7, 0),)),
        )
        cot = Sleeper("cot", Breathing.synthetic(seconds, 35, 2), stretch_db=3, garment=True)
        bed = TaggedBed(plan(Bed(1.6, 2.0, 2), 8), couple)
        scene = replace(scene, sleepers=(*scene.sleepers, cot), bed=bed, reads_per_s=300)
    with closing(RecordingWriter(folder / "reads.csv")) as writer:
        for reads in simulate(scene):
            writer.write(reads)
    (folder / "config.toml").write_text(scene.settings_file())


def measure(folder: Path) -> tuple[float, float]:
    """Seconds on the wall clock, and the peak resident megabytes."""
    command = ["replay", "reads.csv", "--config", "config.toml", "--json"]
    start_s = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "firmware_agent", *command], cwd=folder, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("replay failed")
    return time.perf_counter() - start_s, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, nargs="+", default=[1, 10])
    parser.add_argument("--profile", choices=["bedside", "seatbelt", "four"], default="bedside")
    args = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| Recording | Times real time | Peak memory |\n|---|---|---|")
    for hours in args.hours:
        with tempfile.TemporaryDirectory() as folder:
            writer = multiprocessing.Process(
                target=write_recording, args=(Path(folder), args.profile, hours)
            )
            writer.start()
            writer.join()
            elapsed_s, peak_mb = measure(Path(folder))
        print(f"| {hours:g} h | {hours * 3600 / elapsed_s:.0f} | {peak_mb:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
