"""How a breathing chest changes the path between an antenna and a tag.

The model is LungTrack's (Proc. ACM IMWUT 3(3), 79): diffraction round both sides of a chest in
the first Fresnel zone, and reflection outside it. Points are in metres along the last axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fresnel

from firmware_agent.records import Complexes, Floats

WAVELENGTH_M = 0.325  # at 922 MHz; the European band is 6 % longer
# A breath moves the front and the back as in the paper; the sides are our estimate.
FRONT_M = 0.005
BACK_M = 0.002
SIDE_M = 0.001
# The paper gives no strength for the echo. This one makes one tag cover what the paper's does.
CROSS_SECTION_M2 = 0.07
NEAREST_M = 0.3  # closer in, a chest is no point and the echo stops growing
# The paper's least changes that show a breath.
LEAST_DB = 0.3
LEAST_RAD = 0.033


@dataclass(frozen=True, eq=False)
class Chest:
    centre: Floats
    facing: Floats  # a unit vector
    thickness_m: float = 0.2


def round_trip(
    antenna: Floats,
    tag: Floats,
    chest: Chest,
    breath: Floats | float,
    wavelength_m: Floats | float = WAVELENGTH_M,
) -> Complexes:
    """The reply over that of an empty room. `breath` is 0 when out and 1 when in."""
    sight = tag - antenna
    length = _norm(sight)
    along = np.clip(_dot(chest.centre - antenna, sight) / length**2, 0, 1)
    to_sight = antenna + along[..., None] * sight - chest.centre
    gap = _norm(to_sight)
    inward = to_sight / gap[..., None]
    toward = _dot(inward, chest.facing)
    half = chest.thickness_m / 2
    near = half + breath * _motion_m(toward)
    far = half + breath * _motion_m(-toward)

    def legs(reach: Floats | float) -> tuple[Floats, Floats]:
        skin = chest.centre + np.asarray(reach)[..., None] * inward
        return _norm(skin - antenna), _norm(skin - tag)

    out, back = legs(near)
    spread = length / (np.maximum(out, NEAREST_M) * np.maximum(back, NEAREST_M))
    delay = np.exp(-2j * np.pi * (out + back - length) / wavelength_m)
    one_way = 1 - np.sqrt(CROSS_SECTION_M2 / (4 * np.pi)) * spread * delay

    # A chest keeps the law of its resting place, or a breath could jump between the two.
    within = (np.add(*legs(half)) - length <= WAVELENGTH_M / 2) | (gap < half)
    within = np.broadcast_to(within & (along > 0) & (along < 1), one_way.shape)
    scale = np.sqrt(2 / (wavelength_m * length * np.maximum(along * (1 - along), 0.01)))
    edges = (np.broadcast_to(v * scale, one_way.shape)[within] for v in (near - gap, far + gap))
    one_way[within] = sum(map(_knife_edge, edges))
    # Squaring gives the direct path, and the paper's three by way of the chest.
    return np.asarray(one_way**2)


def strengths(antenna: Floats, tag: Floats, chest: Chest) -> tuple[Floats, Floats]:
    """A breath's change in amplitude and in phase. From 1 up, it shows."""
    return changes(round_trip(antenna, tag, chest, 0.0), round_trip(antenna, tag, chest, 1.0))


def changes(out: Complexes, full: Complexes) -> tuple[Floats, Floats]:
    ratio = full / out
    return np.abs(20 * np.log10(np.abs(ratio))) / LEAST_DB, np.abs(np.angle(ratio)) / LEAST_RAD


def _motion_m(cosine: Floats) -> Floats:
    """How far the skin moves, by its angle from the way that the chest faces."""
    return np.asarray(np.where(cosine > 0, FRONT_M, BACK_M) * cosine**2 + SIDE_M * (1 - cosine**2))


def _knife_edge(v: Floats) -> Complexes:
    sine, cosine = fresnel(v)
    return np.asarray((1 + 1j) / 2 * ((0.5 - cosine) - 1j * (0.5 - sine)))


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i", a, b))


def _norm(vector: Floats) -> Floats:
    return np.asarray(np.sqrt(_dot(vector, vector)) + 1e-9)
