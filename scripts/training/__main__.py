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

from firmware_agent.records import Floats
from firmware_agent.sensing.breathing.features import Features
from firmware_agent.sensing.breathing.network import Network
from training import people
from training.examples import Examples, batch_of

ROOT = Path(__file__).resolve().parents[2]
# Batches of each kind, of which the first is of other people and only watches the fit.
BATCHES = {
    "wifi": 5,
    "couple": 11,
    "belt": 13,
    "contactless": 24,
    "sparse": 29,
    "garment": 37,
    "worn": 25,
    "asleep": 25,
    "disturbed": 64,
    "mixed": 25,
}
TWINS_AGREE = 0.1  # in logits, with the weights rounded to half precision


def saved_batch(args: argparse.Namespace, job: tuple[str, int]) -> Path:
    kind, number = job
    if not (path := Path(args.work, f"{args.seed}-{kind}-{number:03}.npz")).exists():
        cast = people.TRAINING if number else people.HELD_OUT
        with threadpool_limits(1):
            examples = batch_of(args.waveforms, cast, kind, number, args.seed)
        np.savez(partial_path := path.with_suffix(".part.npz"), allow_pickle=False, **examples)
        partial_path.replace(path)
    return path


def product_logits(weights: Examples, examples: Examples, seconds: int) -> Floats:
    """What the product's own network makes of the start of the first scene."""
    network = Network({name: matrix.astype(np.float32) for name, matrix in weights.items()})
    shown: Examples = {
        name: values[:1] if values.dtype == bool else values[:1].astype(np.float32)
        for name, values in examples.items()
        if name != "labels"
    }
    features = (Features(**{name: x[:, t] for name, x in shown.items()}) for t in range(seconds))
    return np.array(list(map(network.logits, features)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/train", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--waveforms", type=Path, default=ROOT.parent / "shared/data/waveforms")
    parser.add_argument("--work", type=Path, default=ROOT / "build/training")
    parser.add_argument("--share", type=float, default=1.0, help="of the scenes, for a quick try")
    parser.add_argument("--steps", type=int, default=13_000, help="0 only makes examples")
    parser.add_argument(
        "--output", type=Path, default=ROOT / "firmware_agent/sensing/breathing/weights.npz"
    )
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    counts = {kind: max(round(count * args.share), 2) for kind, count in BATCHES.items()}
    jobs = [(kind, number) for kind, count in counts.items() for number in range(count)]
    with ProcessPoolExecutor() as pool:
        paths = list(pool.map(partial(saved_batch, args), jobs))
    if not args.steps:
        return
    from training import fit  # torch, which the workers do not need

    batches = {job: dict(np.load(path)) for job, path in zip(jobs, paths, strict=True)}
    taught = [batch for (_, number), batch in batches.items() if number]
    checked = [batch for (_, number), batch in batches.items() if not number]
    network = fit.fitted(taught, checked, args.seed, args.steps)
    weights = network.exported()
    np.savez_compressed(args.output, allow_pickle=False, **weights)
    ours = product_logits(weights, checked[0], 40)
    if np.abs(ours - fit.logits_of(network, checked[0])[0, : len(ours)]).max() > TWINS_AGREE:
        raise SystemExit("the product's network differs from the one that was trained; mend it")


if __name__ == "__main__":
    main()
