"""Rebuilds the breathing model's weights from a seed.

It makes scenes, runs them through the product's front end, and fits the network to them. Examples
are kept in the work folder, so delete it after a change to the scenes or the front end.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from training import people
from training.examples import Example, examples_of
from training.scenes import KINDS

ROOT = Path(__file__).resolve().parents[2]
# Scenes of each kind. A first round learns from the broad ones, and a second from them all.
BROAD = {"worn": 1000, "garment": 280, "contactless": 200, "couple": 140, "wifi": 50, "belt": 140}
HARD = {"ventilated": 120, "many_antennas": 100, "asleep": 1300}
CHUNK = 10  # scenes to a file
CHECKED_SHARE = 0.05  # of the scenes, kept apart to watch the fit


def chunk(args: argparse.Namespace, job: tuple[str, int]) -> Path:
    kind, first = job
    if not (path := Path(args.work, f"{args.seed}-{kind}-{first:05}.npz")).exists():
        seeds = [[args.seed, list(KINDS).index(kind), first + n] for n in range(CHUNK)]
        with threadpool_limits(1):
            scenes = [examples_of(args.waveforms, people.TRAINING, kind, seed) for seed in seeds]
        np.savez(
            partial_path := path.with_suffix(".part.npz"), allow_pickle=False, **joined(scenes)
        )
        partial_path.replace(path)
    return path


def joined(parts: list[Example]) -> Example:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def files_of(args: argparse.Namespace, scenes: dict[str, int]) -> list[Path]:
    jobs = [(k, first) for k, n in scenes.items() for first in range(0, int(n * args.share), CHUNK)]
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(chunk, args), jobs))


def split(paths: list[Path]) -> tuple[Example, Example]:
    """The examples to learn from, and those to check on."""
    checked = paths[:: round(1 / CHECKED_SHARE)]
    taught = [path for path in paths if path not in checked]
    return joined(list(map(np.load, taught))), joined(list(map(np.load, checked)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/train", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--waveforms", type=Path, default=ROOT.parent / "shared/data/waveforms")
    parser.add_argument("--work", type=Path, default=ROOT / "build/training")
    parser.add_argument("--share", type=float, default=1.0, help="of the scenes, for a quick try")
    parser.add_argument("--steps", type=int, default=30_000, help="a round; 0 only makes examples")
    parser.add_argument("--compare", action="store_true", help="fit rival kinds of model instead")
    parser.add_argument(
        "--output", type=Path, default=ROOT / "firmware_agent/sensing/breathing/weights.npz"
    )
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    broad = files_of(args, BROAD)
    hard = [] if args.compare else files_of(args, HARD)
    if not args.steps:
        return
    from training import fit, rivals  # torch, which the workers do not need

    if args.compare:
        rivals.compare(fit.Data(*split(broad)), args.seed, args.steps)
        return
    if not (first := args.work / f"{args.seed}-first-round-{args.steps}.npz").exists():
        np.savez(
            first, allow_pickle=False, **fit.weights(fit.Data(*split(broad)), args.seed, args.steps)
        )
    everything = fit.Data(*split(broad + hard))
    weights = fit.weights(everything, args.seed + 1, args.steps, np.load(first))
    np.savez_compressed(args.output, allow_pickle=False, **weights)


if __name__ == "__main__":
    main()
