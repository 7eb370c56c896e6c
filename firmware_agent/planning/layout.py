"""A bed, the places where chests may lie on it, and an antenna and tags around it.

In metres: x from the bed's left edge as seen from its foot, y from its head, z above the mattress.
"""

from dataclasses import dataclass

import numpy as np

from firmware_agent.planning import budget
from firmware_agent.planning.fresnel import Chest, changes, round_trip
from firmware_agent.records import Floats

CHEST_Y_M = (0.3, 1.0)  # 70 cm, as in the paper
SHOULDER_M = 0.2  # a chest's middle stays this far from the edge, and from a bedfellow's side
ROLLS_RAD = (0.0, np.pi / 2, -np.pi / 2)  # on the back, and on each side
CHEST_WIDTH_M = 0.32
# In the paper's 5 mm: a lying torso rises by about 9, between the chest's 3 to 8 and the abdomen's
# 8 to 19 (Krilavicius et al. 2013).
LYING_DEPTH = 1.8
# The paper's least changes hold for a tag this quiet (at -48 dBm). A noisier one needs more.
QUIET_RAD = 0.02
DRIFT_RAD = 0.015  # however strong a tag is, its drift counts like this much noise


@dataclass(frozen=True)
class Bed:
    width_m: float
    length_m: float
    sleepers: int = 1
    chest_m: float = 0.2  # from front to back

    def x_range_m(self, sleeper: int) -> tuple[float, float]:
        side_m = self.width_m / self.sleepers
        margin_m = min(SHOULDER_M, side_m / 3)
        return sleeper * side_m + margin_m, (sleeper + 1) * side_m - margin_m

    @property
    def y_range_m(self) -> tuple[float, float]:
        low, high = (y * min(self.length_m / 2, 1) for y in CHEST_Y_M)
        return low, high

    def chest(self, x_m: Floats, y_m: Floats, roll_rad: Floats) -> Chest:
        x_m, y_m, roll_rad = np.broadcast_arrays(x_m, y_m, roll_rad)
        sine = np.sin(roll_rad)
        cosine = np.cos(roll_rad)
        z_m = self.chest_m / 2 * (cosine**2 + CHEST_WIDTH_M / 0.2 * sine**2)
        facing = np.stack([sine, np.zeros_like(sine), cosine], axis=-1)
        return Chest(np.stack([x_m, y_m, z_m], axis=-1), facing, self.chest_m)

    def random_chests(self, sleeper: int, count: int, rng: np.random.Generator) -> Chest:
        """Half of them lie on their back."""
        x_m, y_m = (rng.uniform(*span, count) for span in (self.x_range_m(sleeper), self.y_range_m))
        return self.chest(x_m, y_m, np.resize((0.0, *ROLLS_RAD), count))


@dataclass(frozen=True, eq=False)
class Hearing:
    """How well the tags show each of some chests."""

    strength: Floats  # from 1 up, they do
    clarity: Floats  # the same against noise alone
    parts: Floats  # each tag's share of the evidence, one to a row


@dataclass(frozen=True, eq=False)
class Layout:
    bed: Bed
    antenna: Floats
    tags: Floats  # one to a row; they are dealt to the sleepers in turn

    def tags_of(self, sleeper: int) -> range:
        return range(sleeper, len(self.tags), self.bed.sleepers)

    def hearing(self, chest: Chest) -> Hearing:
        tags = self.tags[:, None]
        out, full = (round_trip(self.antenna, tags, chest, breath) for breath in (0, LYING_DEPTH))
        noise_rad = budget.phase_noise_rad(
            budget.rssi_dbm(self.antenna, tags) + 20 * np.log10(np.abs(out))
        )
        each = np.array(changes(out, full))
        # Tags pool their evidence against noise, but one at least must show the least change.
        powers = np.sum((each * QUIET_RAD / np.hypot(noise_rad, DRIFT_RAD)) ** 2, axis=0) + 1e-12
        clarity = np.sqrt(powers.sum(axis=0))
        return Hearing(np.minimum(each.max(axis=(0, 1)), clarity), clarity, powers / clarity**2)
