"""Speed and peak memory of `breathwatch replay --json`, by processor time, start-up included.

With --against, an earlier commit replays the same files at the same time, on the same core.
"""

import argparse
import compileall
import multiprocessing
import os
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
SCENES = {
    "one": "One worn sleeper, 70 reads/s",
    "three": "Three worn sleepers, 210 reads/s",
    "couple": "A contactless couple, 224 reads/s",
    "four": "That couple, a worn sleeper and a garment, 300 reads/s",
    "belt": "Five belt tags, 220 reads/s",
}


def write_recording(folder: Path, name: str, seconds: int) -> None:
    """Sleepers who turn and pause twice an hour, or a driver."""
    # Imported in a child of its own: a forked command's peak memory starts at its parent's.
    from firmware_agent.planning.layout import Bed
    from firmware_agent.planning.search import plan
    from firmware_agent.readers.recordings.writer import RecordingWriter
    from firmware_agent.simulation.bed import Occupant, TaggedBed
    from firmware_agent.simulation.breathing import Breathing
    from firmware_agent.simulation.car import Driver
    from firmware_agent.simulation.reader import simulate
    from firmware_agent.simulation.scene import Scene, Sleeper

    def breathing(seed: int, rate_bpm: float = 15) -> Breathing:
        made = Breathing.synthetic(seconds, rate_bpm, seed)
        for start_s in range(700 + 100 * seed, seconds - 60, 1800):
            made = made.with_pause(start_s, 30)
        return made

    turns = tuple((t, t + 6.0) for t in range(300, seconds, 1800))
    worn = tuple(Sleeper(f"bed{n}", breathing(n), turns=turns) for n in range(3))
    scene = Scene(worn[:1], seconds)
    if name == "three":
        scene = Scene(worn, seconds, reads_per_s=210)
    elif name == "belt":
        driver = Driver("driver", Breathing.synthetic(seconds, 15))
        scene = Scene((), seconds, reads_per_s=220, driver=driver)
    elif name != "one":
        left = Occupant("left", breathing(1, 13), ((0.4, 0.6, 0),))
        right = Occupant("right", breathing(2), ((1.2, 0.7, 0),))
        bed = TaggedBed(plan(Bed(1.6, 2.0, 2), 8), (left, right))
        cot = Sleeper("cot", breathing(3, 35), stretch_db=3, garment=True)
        others, reads_per_s = ((worn[0], cot), 300) if name == "four" else ((), 224)
        scene = Scene(others, seconds, reads_per_s=reads_per_s, bed=bed)
    with closing(RecordingWriter(folder / "reads.csv")) as writer:
        for reads in simulate(scene):
            writer.write(reads)
    (folder / "config.toml").write_text(scene.settings_file())


def measure(folder: Path, sources: list[Path]) -> list[tuple[float, float]]:
    """Each source's seconds of processor time, and its peak resident megabytes."""
    replay = ["replay", "reads.csv", "--config", "config.toml", "--json"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "firmware_agent", *replay],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(source)},
            stdout=subprocess.DEVNULL,
        )
        for source in sources
    ]
    ends = [os.wait4(process.pid, 0) for process in processes]
    if any(status for _, status, _ in ends):
        raise SystemExit("replay failed")
    return [(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6) for *_, used in ends]


def checked_out(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "-C", PROJECT, "archive", commit, "firmware_agent"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=30)
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--against", metavar="COMMIT")
    args = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    seconds = 60 * args.minutes
    print(
        "| Replay of | Times real time | Peak memory | Times that commit's speed |\n"
        + "|---" * 4
        + "|"
    )
    with tempfile.TemporaryDirectory() as earlier:
        sources = [PROJECT, checked_out(args.against, Path(earlier))] if args.against else [PROJECT]
        for source in sources:  # as an installed package is
            compileall.compile_dir(source / "firmware_agent", quiet=1)
        for name in args.scenes:
            with tempfile.TemporaryDirectory() as folder:
                writer = multiprocessing.Process(
                    target=write_recording, args=(Path(folder), name, seconds)
                )
                writer.start()
                writer.join()
                (used_s, peak_mb), *other = measure(Path(folder), sources)
            gain = f"{other[0][0] / used_s:.1f}" if other else ""
            print(
                f"| {SCENES[name]} | {seconds / used_s:.0f} | {peak_mb:.0f} MB | {gain} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
