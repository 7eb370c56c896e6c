"""Searches for the layout that leaves the fewest dead zones, and keeps two sleepers apart."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from firmware_agent.planning.fresnel import Chest
from firmware_agent.planning.layout import Bed, Hearing, Layout
from firmware_agent.records import Floats

CLEARANCE_M = 0.1  # between the bed's edge and whatever stands beside it
TAG_HEIGHTS_M = (0.05, 0.6)
ANTENNA_HEIGHTS_M = (0.8, 1.5)  # it may hang over the bed, so there must be room to sit up
# The paper's limits on a tag's range, and on its angle off the antenna's axis.
RANGE_M = (0.5, 2.5)
BEAM_RAD = np.pi / 3
TAG_SPACING_M = 0.1  # closer tags detune each other
# The paper counts a place as covered from a strength of 1. A breath that must be proven needs more.
AMPLE_STRENGTH = 2.0
AMPLE_CLARITY = 3.0
# Of a sleeper's echo, on their own tags: any less tells nothing of whose it is, and more is ample.
OWN_SHARES = (0.6, 0.85)
APART_WEIGHT = 3.0
TRIED_CHESTS = 240
JUDGED_CHESTS = 3000
POPULATION = 48
GENERATIONS = 180


@dataclass(frozen=True)
class Coverage:
    """Shares of the places and postures of one sleeper's chest."""

    clear: float
    faint: float  # the rest are dead zones
    overheard: float  # by a bedfellow's tags more strongly than by their own


def coverage(layout: Layout, sleeper: int) -> Coverage:
    """On places that the search has not seen."""
    chests = layout.bed.random_chests(sleeper, JUDGED_CHESTS, np.random.default_rng(1))
    heard = layout.hearing(chests)
    overheard = _own_share(layout, sleeper, heard) < 0.5
    clear = heard.strength >= AMPLE_STRENGTH
    shares = (clear, (heard.strength >= 1) & ~clear, overheard)
    return Coverage(*(float(np.mean(share)) for share in shares))


def plan(
    bed: Bed,
    tags: int,
    antenna: Floats | None = None,
    on_generation: Callable[[], None] = lambda: None,
) -> Layout:
    rng = np.random.default_rng(0)
    chests = [bed.random_chests(i, TRIED_CHESTS // bed.sleepers, rng) for i in range(bed.sleepers)]

    # Two sleepers have the same needs, and a search over half the genes ends much nearer the best.
    mirrored = bed.sleepers == 2 and tags % 2 == 0 and antenna is None

    def grown(genes: Floats) -> Layout:
        return _mirrored(layout_of(bed, genes)) if mirrored else layout_of(bed, genes, antenna)

    def cost(genes: Floats) -> float:
        layout = grown(genes)
        return misplacement(layout) + fmean(_shortfall(layout, *each) for each in enumerate(chests))

    count = 3 + (tags if mirrored else 2 * tags)
    best = differential_evolution(
        cost,
        Bounds(np.zeros(count), np.ones(count)),
        init=rng.random((POPULATION, count)),
        maxiter=GENERATIONS,
        recombination=0.4,
        tol=0,
        polish=False,
        seed=rng,
        callback=lambda intermediate_result: on_generation(),
    )
    return grown(best.x)


def layout_of(bed: Bed, genes: Floats, antenna: Floats | None = None) -> Layout:
    """From genes of 0 to 1: the antenna's three, then each tag's way round the edge and height."""
    left, right, head, foot = np.array([0, bed.width_m, 0, bed.length_m]) + CLEARANCE_M * np.array(
        [-1, 1, -1, 1]
    )
    corners = np.array([[left, foot], [left, head], [right, head], [right, foot], [left, foot]])
    way = np.cumsum([0, *np.linalg.norm(np.diff(corners, axis=0), axis=1)])
    around, up = genes[3:].reshape(-1, 2).T
    x_m, y_m = (np.interp(around * way[-1], way, axis) for axis in corners.T)
    tags = np.column_stack([x_m, y_m, np.interp(up, (0, 1), TAG_HEIGHTS_M)])
    if antenna is None:
        low, high = np.array([(left, right), (head, foot), ANTENNA_HEIGHTS_M]).T
        antenna = low + genes[:3] * (high - low)
    return Layout(bed, antenna.round(2), tags.round(2))


def aim(bed: Bed) -> Floats:
    """The point at which the antenna faces."""
    return np.array([bed.width_m / 2, np.mean(bed.y_range_m), bed.chest_m])


def misplacement(layout: Layout) -> float:
    """0 if every tag can be read; else how far they are from that, in metres and radians."""
    rays = layout.tags - layout.antenna
    axis = aim(layout.bed) - layout.antenna
    range_m = np.linalg.norm(rays, axis=1) + 1e-9
    angle = np.arccos(np.clip(rays @ axis / range_m / (np.linalg.norm(axis) + 1e-9), -1, 1))
    first, second = np.triu_indices(len(rays), 1)
    spacing_m = np.linalg.norm(rays[first] - rays[second], axis=1)
    excess = (
        RANGE_M[0] - range_m,
        range_m - RANGE_M[1],
        angle - BEAM_RAD,
        TAG_SPACING_M - spacing_m,
    )
    beyond = np.concatenate(excess)
    return float(np.sum((1 + beyond)[beyond > 0]))


def _mirrored(half: Layout) -> Layout:
    """The antenna over the middle, and each tag on the left with its image on the right."""
    middle_m = half.bed.width_m / 2
    tags = half.tags.repeat(2, axis=0)
    tags[:, 0] = middle_m + np.abs(tags[:, 0] - middle_m) * np.resize((-1, 1), len(tags))
    return Layout(half.bed, np.array([middle_m, *half.antenna[1:]]).round(2), tags.round(2))


def _shortfall(layout: Layout, sleeper: int, chests: Chest) -> float:
    """From the paper's objectives: places alive for one's own tags, and dead for a bedfellow's.

    Shortfalls are squared, since it is the few worst places that lose a sleeper.
    """
    heard = layout.hearing(chests)
    faint = np.clip(1 - heard.strength / AMPLE_STRENGTH, 0, 1)
    noisy = np.clip(1 - heard.clarity / AMPLE_CLARITY, 0, 1)
    overheard = OWN_SHARES[1] - np.clip(_own_share(layout, sleeper, heard), *OWN_SHARES)
    return float(np.mean(faint**2 + noisy**2 + APART_WEIGHT * overheard**2))


def _own_share(layout: Layout, sleeper: int, heard: Hearing) -> Floats:
    return np.asarray(heard.parts[layout.tags_of(sleeper)].sum(axis=0))
