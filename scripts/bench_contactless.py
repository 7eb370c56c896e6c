"""Sensing without contact: the model against its paper, planned layouts, couples, and speed."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import Bounds, differential_evolution
from threadpoolctl import threadpool_limits
from trials import WAVEFORMS, Score, judge, load_waveforms, table_row

from firmware_agent.config import Alarms
from firmware_agent.dsp.rate import rate_bpm
from firmware_agent.monitor import Monitor
from firmware_agent.planning import fresnel, search
from firmware_agent.planning.layout import LYING_DEPTH, ROLLS_RAD, Bed, Layout
from firmware_agent.records import Floats, Reading, Record
from firmware_agent.regions import CHINA, ETSI, FCC, FIXED
from firmware_agent.simulation.bed import Occupant, TaggedBed
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.scene import Scene, Sleeper

BEDS = {1: (Bed(0.9, 2.0), 5), 2: (Bed(1.6, 2.0, 2), 8)}  # and their numbers of tags
PLANS = (FCC, ETSI, CHINA, FIXED)
READS_PER_TAG_S = 28
RATE_FROM_S, RATE_UNTIL_S, PAUSE_S = 45, 75, 30


@dataclass(frozen=True)
class Setup:
    label: str
    planned: bool = True
    one_rate: bool = False
    rolls: tuple[float, ...] = (0.0,)  # on the back, as in the paper
    depth: float = LYING_DEPTH


SETUPS = {
    1: (
        Setup("Planned"),
        Setup("Random", planned=False),
        Setup("Planned, any posture", rolls=ROLLS_RAD),
        Setup("Planned, breaths of 5 mm", depth=1.0),
    ),
    2: (
        Setup("Planned"),
        Setup("Random", planned=False),
        Setup("Planned, any posture", rolls=ROLLS_RAD),
        Setup("Planned, both at one rate", one_rate=True),
    ),
}


def paper_coverage() -> None:
    """The paper's bench: a level plane, and an upright chest in a 1.5 m path's first five zones."""
    antenna, tag = np.array([0.0, 0, 0]), np.array([1.5, 0, 0])
    x_m, y_m = (axis.ravel() for axis in np.mgrid[0.005:1.5:0.02, 0.005:1:0.01])
    centres = np.column_stack([x_m, y_m, 0 * x_m])
    fronts = centres - [0, 0.08, 0]
    detour_m = sum(np.linalg.norm(fronts - end, axis=1) for end in (antenna, tag)) - 1.5
    inside = detour_m <= 5 * fresnel.WAVELENGTH_M / 2
    chest = fresnel.Chest(centres[inside], np.array([0.0, -1, 0]), 0.16)
    amplitude, phase = fresnel.strengths(antenna, tag, chest)

    def dead(polar: Floats) -> float:
        angle, range_m = polar.reshape(2, -1)
        tags = range_m[:, None] * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
        strengths = fresnel.strengths(antenna, tags[:, None], chest)
        return float(np.mean(np.max(strengths, axis=(0, 1)) < 1))

    limits = Bounds(*np.repeat([(-search.BEAM_RAD, search.BEAM_RAD), search.RANGE_M], 5, axis=0).T)
    five = differential_evolution(dead, limits, popsize=4, maxiter=60, seed=0, polish=False)
    shares = [np.mean(each >= 1) for each in (amplitude, phase, np.maximum(amplitude, phase))]
    print("| Coverage | Amplitude | Phase | Both | Five placed tags |\n" + "|---" * 5 + "|")
    print(table_row("Model", *(f"{share:.0%}" for share in (*shares, 1 - five.fun))), end="\n\n")


def random_layout(bed: Bed, tags: int, rng: np.random.Generator) -> Layout:
    """Any in which the tags can be read."""
    while search.misplacement(layout := search.layout_of(bed, rng.random(3 + 2 * tags))):
        pass
    return layout


def scene_of(waveforms: list[Breathing], layout: Layout, setup: Setup, seed: int) -> Scene:
    """The first sleeper breathes for a while and then stops."""
    rng, bed, occupants = np.random.default_rng(seed), layout.bed, []
    others = 1 + rng.permutation(len(waveforms) - 1)
    for index, offset in enumerate([0, *others][: bed.sleepers]):
        breathing = waveforms[(seed + offset) % len(waveforms)]  # each as often as the next
        if setup.one_rate:
            breathing = Breathing.synthetic(200, 12 + seed % 7, seed + 1000 * index, 0.03)
            breathing = breathing.after(rng.uniform(0, 5))
        if index == 0:
            breathing = breathing.with_pause(RATE_UNTIL_S + 1, PAUSE_S)
        x_m, y_m = rng.uniform(*bed.x_range_m(index)), rng.uniform(*bed.y_range_m)
        pose = (x_m, y_m, rng.choice(setup.rolls))
        occupants.append(Occupant(f"bed{index + 1}", breathing, (pose,), setup.depth))
    seconds = occupants[0].breathing.pauses[0][1] + 1
    tagged = TaggedBed(layout, tuple(occupants))
    return Scene(
        (), seconds, seed, PLANS[seed % len(PLANS)], READS_PER_TAG_S * len(layout.tags), bed=tagged
    )


def accuracy(records: list[Record], occupant: Occupant) -> float:
    """The paper's: 1 less the relative error of a trial's rate. No rate scores 0."""
    readings = (r for r in records if isinstance(r, Reading) and r.subject == occupant.name)
    given = {r.t: r.rate_bpm for r in readings if r.rate_bpm and RATE_FROM_S <= r.t <= RATE_UNTIL_S}
    if not given:
        return 0.0
    peaks_s = occupant.breathing.peaks_s
    true = np.mean([rate_bpm(peaks_s, t) or np.nan for t in given])
    return max(0.0, float(1 - abs(np.mean(list(given.values())) - true) / true))


def trial(
    waveforms: list[Breathing], layout: Layout, setup: Setup, seed: int
) -> tuple[float, Score]:
    if not setup.planned:
        layout = random_layout(layout.bed, len(layout.tags), np.random.default_rng(seed))
    scene, alarms = scene_of(waveforms, layout, setup, seed), Alarms()
    with threadpool_limits(1):
        records = list(Monitor(scene.settings(alarms)).replay(simulate(scene)))
    occupants = scene.bed.occupants if scene.bed else ()
    scores = (judge(records, each, scene.seconds, alarms.apnea_after_s) for each in occupants)
    return float(np.mean([accuracy(records, each) for each in occupants])), sum(scores, Score())


def layouts(waveforms: list[Breathing], seeds: range) -> None:
    print("| Sleepers | Layout | Accuracy | Apnea alarm in time | No sound in time", end="")
    print(" | False apnea | False `no_signal` |\n" + "|---" * 7 + "|")
    notes = []
    with ProcessPoolExecutor() as pool:
        for sleepers, setups in SETUPS.items():
            layout = search.plan(*BEDS[sleepers])
            for setup in setups:
                results = list(pool.map(partial(trial, waveforms, layout, setup), seeds))
                total = sum((score for _, score in results), Score())
                cells = (
                    f"{np.mean([share for share, _ in results]):.1%}",
                    total.pauses - len(total.missed),
                    *map(len, (total.silent, total.false_apnea, total.false_no_signal)),
                )
                print(table_row(sleepers, setup.label, *cells), flush=True)
            shown = sum(pool.map(partial(haunted, waveforms, layout), seeds[::2]))
            notes.append(
                f"For {sleepers}, an empty place showed a rate in {shown} of {len(seeds[::2])}."
            )
    print("", *notes, sep="\n")


def haunted(waveforms: list[Breathing], layout: Layout, seed: int) -> bool:
    """Whether the first sleeper's place shows a rate with nobody in it."""
    scene = scene_of(waveforms, layout, Setup("", rolls=ROLLS_RAD), seed)
    first, *others = scene.bed.occupants if scene.bed else ()
    nobody = replace(first, breathing=Breathing.absent(scene.seconds))
    scene = replace(scene, bed=TaggedBed(layout, (nobody, *others)))
    with threadpool_limits(1):
        records = Monitor(scene.settings()).replay(simulate(scene))
        return any(
            isinstance(r, Reading) and r.subject == first.name and r.rate_bpm for r in records
        )


def speed(waveforms: list[Breathing]) -> None:
    bed, _ = BEDS[2]
    couple = scene_of(waveforms, search.plan(bed, 6), SETUPS[2][0], 0)
    others = (
        Sleeper("worn", waveforms[0]),
        Sleeper("cot", waveforms[1], stretch_db=3, garment=True),
    )
    scene = replace(couple, sleepers=others, seconds=450, reads_per_s=250)
    batches = list(simulate(scene))
    with threadpool_limits(1):
        began_s = time.process_time()
        list(Monitor(scene.settings()).replay(batches))
    print(f"\nFour people, ten tags: {scene.seconds / (time.process_time() - began_s):.0f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["paper", "layouts", "speed"])
    parser.add_argument("--positions", type=int, default=100)
    parser.add_argument("--seed", type=int, default=9000)
    args = parser.parse_args()
    waveforms = list(load_waveforms(WAVEFORMS, "bidmc*").values())
    if args.only in (None, "paper"):
        paper_coverage()
    if args.only in (None, "layouts"):
        layouts(waveforms, range(args.seed, args.seed + args.positions))
    if args.only in (None, "speed"):
        speed(waveforms)


if __name__ == "__main__":
    main()
