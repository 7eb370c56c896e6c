"""Searches for the layout that leaves the fewest dead zones, and keeps two sleepers apart."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from firmware_agent.planning.fresnel import Chest
from firmware_agent.planning.layout import Bed, Layout
from firmware_agent.records import Floats

CLEARANCE_M = 0.1  # between the bed's edge and whatever stands beside it
TAG_HEIGHTS_M = (0.05, 0.6)
ANTENNA_HEIGHTS_M = (0.8, 1.5)  # it may hang over the bed, so there must be room to sit up
# The paper's limits on a tag's range, and on its angle off the antenna's axis.
RANGE_M, BEAM_RAD = (0.5, 2.5), np.pi / 3
TAG_SPACING_M = 0.1  # closer tags detune each other
# The paper counts a place as covered from a strength of 1. A breath that must be proven needs more.
AMPLE_STRENGTH = 2.0
AMPLE_SHARE, APART_WEIGHT = 0.9, 3.0  # of a sleeper's echo, on their own tags
TRIED_CHESTS, JUDGED_CHESTS = 240, 3000
POPULATION, GENERATIONS = 48, 180


@dataclass(frozen=True)
class Coverage:
    """Shares of the places and postures of one sleeper's chest."""

    seen: float
    overheard: float  # by a bedfellow's tags more strongly than by their own


def coverage(layout: Layout, sleeper: int) -> Coverage:
    """On places that the search has not seen."""
    chests = layout.bed.random_chests(sleeper, JUDGED_CHESTS, np.random.default_rng(1))
    strength, own_share = _heard(layout, sleeper, chests)
    return Coverage(float(np.mean(strength >= 1)), float(np.mean(own_share < 0.5)))


def plan(
    bed: Bed,
    tags: int,
    antenna: Floats | None = None,
    on_generation: Callable[[], None] = lambda: None,
) -> Layout:
    rng = np.random.default_rng(0)
    chests = [bed.random_chests(i, TRIED_CHESTS // bed.sleepers, rng) for i in range(bed.sleepers)]

    def cost(genes: Floats) -> float:
        layout = layout_of(bed, genes, antenna)
        return misplacement(layout) - fmean(_merit(layout, *each) for each in enumerate(chests))

    count = 3 + 2 * tags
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
    return layout_of(bed, best.x, antenna)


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
    rays, axis = layout.tags - layout.antenna, aim(layout.bed) - layout.antenna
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


def _merit(layout: Layout, sleeper: int, chests: Chest) -> float:
    """The paper's objectives: places alive for one's own tags, and dead for a bedfellow's."""
    strength, own_share = _heard(layout, sleeper, chests)
    alive = np.minimum(strength, 1) + np.minimum(strength / AMPLE_STRENGTH, 1)
    return float(np.mean(alive + APART_WEIGHT * np.minimum(own_share, AMPLE_SHARE)))


def _heard(layout: Layout, sleeper: int, chests: Chest) -> tuple[Floats, Floats]:
    strength, parts = layout.hearing(chests)
    return strength, parts[layout.tags_of(sleeper)].sum(axis=0)
