"""Sensing without contact: the model against its paper, planned layouts, and whole hours."""

import math
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from bench.judging import Score, judge
from bench.shared import load_waveforms, options, rate_cells, table_head, table_row, watched
from firmware_agent.config import Alarms
from firmware_agent.planning import fresnel, search
from firmware_agent.planning.layout import LYING_DEPTH, ROLLS_RAD, Bed, Layout
from firmware_agent.records import Floats, Reading, Record, State
from firmware_agent.regions import CHINA, ETSI, FCC, FIXED
from firmware_agent.sensing.breathing.rate import Mark, rate_bpm
from firmware_agent.simulation.bed import Occupant, TaggedBed
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene

BEDS = {1: (Bed(0.9, 2.0), 5), 2: (Bed(1.6, 2.0, 2), 8)}  # and their numbers of tags
PLANS = (FCC, ETSI, CHINA, FIXED)
READS_PER_TAG_S = 28
RATE_FROM_S = 45
RATE_UNTIL_S = 75
PAUSE_S = 30
ALARM_COLUMNS = (
    "Apnea alarm in time",
    "No sound for them in time",
    "No sound at all in time",
    "False apnea",
    "False `no_signal`",
)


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
    antenna = np.array([0.0, 0, 0])
    tag = np.array([1.5, 0, 0])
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
    print(table_head("Coverage", "Amplitude", "Phase", "Both", "Five placed tags"))
    print(table_row("Model", *(f"{share:.0%}" for share in (*shares, 1 - five.fun))), end="\n\n")


def random_layout(bed: Bed, tags: int, rng: np.random.Generator) -> Layout:
    """Any in which the tags can be read."""
    while search.misplacement(layout := search.layout_of(bed, rng.random(3 + 2 * tags))):
        pass
    return layout


def scene_of(waveforms: list[Breathing], layout: Layout, setup: Setup, seed: int) -> Scene:
    """The first sleeper breathes for a while and then stops."""
    rng = np.random.default_rng(seed)
    bed = layout.bed
    occupants = []
    others = 1 + rng.permutation(len(waveforms) - 1)
    for index, offset in enumerate([0, *others][: bed.sleepers]):
        breathing = waveforms[(seed + offset) % len(waveforms)]  # each as often as the next
        if setup.one_rate:
            breathing = Breathing.synthetic(200, 12 + seed % 7, seed + 1000 * index, 0.03)
            breathing = breathing.after(rng.uniform(0, 5))
        if index == 0:
            breathing = breathing.with_pause(RATE_UNTIL_S + 1, PAUSE_S)
        x_m = rng.uniform(*bed.x_range_m(index))
        y_m = rng.uniform(*bed.y_range_m)
        pose = (x_m, y_m, rng.choice(setup.rolls))
        occupants.append(Occupant(f"bed{index + 1}", breathing, (pose,), setup.depth))
    return scene_around(layout, occupants, occupants[0].breathing.pauses[0][1] + 1, seed)


def scene_around(layout: Layout, occupants: list[Occupant], seconds: float, seed: int) -> Scene:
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
    marks = list(map(Mark, occupant.breathing.peaks_s))
    true = np.mean([rate_bpm(marks, t) or np.nan for t in given])
    return max(0.0, float(1 - abs(np.mean(list(given.values())) - true) / true))


def judged(scene: Scene, records: list[Record]) -> tuple[int, Score]:
    """How many pauses passed with no sound in anyone's name, and everyone's score."""
    occupants = scene.bed.occupants if scene.bed else ()
    after_s = Alarms().apnea_after_s
    total = sum((judge(records, each, scene.seconds, after_s) for each in occupants), Score())
    sounds_s = {
        r.t for r in records if isinstance(r, Reading) and r.state in (State.APNEA, State.NO_SIGNAL)
    }
    unheard = sum(
        not sounds_s.issuperset(range(math.ceil(start_s + after_s + 3), int(end_s)))
        for each in occupants
        for start_s, end_s in each.breathing.pauses
    )
    return unheard, total


def alarm_cells(results: Sequence[tuple[int, Score]]) -> tuple[int, ...]:
    total = sum((score for _, score in results), Score())
    return (
        total.pauses - len(total.missed),
        len(total.silent),
        sum(unheard for unheard, _ in results),
        len(total.false_apnea),
        len(total.false_no_signal),
    )


def trial(
    waveforms: list[Breathing], layout: Layout, setup: Setup, seed: int
) -> tuple[float, tuple[int, Score]]:
    if not setup.planned:
        layout = random_layout(layout.bed, len(layout.tags), np.random.default_rng(seed))
    records = watched(scene := scene_of(waveforms, layout, setup, seed))
    occupants = scene.bed.occupants if scene.bed else ()
    return float(np.mean([accuracy(records, each) for each in occupants])), judged(scene, records)


def layouts(waveforms: list[Breathing], seeds: range, most: int | None) -> None:
    print(table_head("Sleepers", "Layout", "Accuracy", *ALARM_COLUMNS))
    notes = []
    with ProcessPoolExecutor() as pool:
        for sleepers, setups in SETUPS.items():
            layout = search.plan(*BEDS[sleepers])
            for setup in setups[:most]:
                shares, results = zip(
                    *pool.map(partial(trial, waveforms, layout, setup), seeds), strict=True
                )
                cells = f"{np.mean(shares):.1%}", *alarm_cells(results)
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
    records = watched(replace(scene, bed=TaggedBed(layout, (nobody, *others))))
    return any(isinstance(r, Reading) and r.subject == first.name and r.rate_bpm for r in records)


def hour_of(waveforms: list[Breathing], layout: Layout, seed: int) -> Scene:
    """Each sleeper turns into any posture three times, and pauses four times for 30 to 90 s."""
    rng = np.random.default_rng(seed)
    bed = layout.bed
    occupants = []
    for index in range(bed.sleepers):
        breathing = reduce(
            Breathing.then, (waveforms[i] for i in rng.permutation(len(waveforms))[:8])
        )
        # They take turns, with time to settle between.
        starts_s = 150 + 450 * index + 900 * np.arange(4)
        for start_s in starts_s:
            breathing = breathing.with_pause(start_s, rng.uniform(30, 90))
        turns = tuple((start_s + 250, start_s + 256) for start_s in starts_s[:3])
        x_m = rng.uniform(*bed.x_range_m(index), 4)
        y_m = rng.uniform(*bed.y_range_m, 4)
        poses = tuple(zip(x_m, y_m, rng.choice((0.0, *ROLLS_RAD), 4), strict=True))
        occupants.append(Occupant(f"bed{index + 1}", breathing, poses, turns=turns))
    return scene_around(layout, occupants, 3600, seed)


def hour(waveforms: list[Breathing], layout: Layout, seed: int) -> tuple[int, Score]:
    return judged(scene := hour_of(waveforms, layout, seed), watched(scene))


def nights(waveforms: list[Breathing], seeds: range) -> None:
    print(table_head("Sleepers", "Hours", "Pauses", *ALARM_COLUMNS, "Median error", "Within 2/min"))
    with ProcessPoolExecutor() as pool:
        for sleepers, bed in BEDS.items():
            results = list(pool.map(partial(hour, waveforms, search.plan(*bed)), seeds))
            total = sum((score for _, score in results), Score())
            cells = (*alarm_cells(results), *rate_cells(total.rate_errors))
            print(table_row(sleepers, len(seeds), total.pauses, *cells), flush=True)


def main() -> None:
    parser = options(__doc__, positions=100, hours=8, seed=9000)
    parser.add_argument("--only", choices=["paper", "layouts", "nights"])
    parser.add_argument("--setups", type=int, help="only the first few of each bed's layouts")
    args = parser.parse_args()
    waveforms = list(load_waveforms("bidmc*").values())
    if args.only in (None, "paper"):
        paper_coverage()
    if args.only in (None, "layouts"):
        layouts(waveforms, range(args.seed, args.seed + args.positions), args.setups)
    if args.only in (None, "nights"):
        nights(waveforms, range(args.seed, args.seed + args.hours))


if __name__ == "__main__":
    main()
