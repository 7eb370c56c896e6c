"""Decides which of a person's sets of clothes is being worn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from firmware_agent.sensing.evidence import Evidence

RHYTHM_S = 15.0  # a set that breathed this lately is breathing
STILL_S = 60.0  # breathing after so long without has begun anew
TAKEN_OFF_S = 15.0  # clothes come off with a movement, this soon after their last breath
# Someone who was not seen to undress has been missed for this long, aloud, before it is assumed.
NEW_NIGHT_S = 600.0


@dataclass
class _Outfit:
    began_s: float = -math.inf  # to breathe
    breathed_s: float = -math.inf
    taken_off: bool = False


class Wardrobe:
    """The worn set is the one that breathes. No set that was already breathing ever replaces it."""

    def __init__(self, sets: int) -> None:
        self._outfits = [_Outfit() for _ in range(sets)]
        self._worn: int | None = None

    def choose(self, by_set: Sequence[Evidence], now_s: float) -> int:
        """Gives the set whose evidence counts."""
        for outfit, evidence in zip(self._outfits, by_set, strict=True):
            _note(outfit, evidence, now_s)
        if able := [
            n for n, outfit in enumerate(self._outfits) if self._may_be_worn(outfit, now_s)
        ]:
            self._worn = max(able, key=lambda n: by_set[n].quality)
        if self._worn is None:
            return max(range(len(by_set)), key=lambda n: (by_set[n].hinted, by_set[n].tags_read))
        return self._worn

    def _may_be_worn(self, outfit: _Outfit, now_s: float) -> bool:
        if now_s - outfit.breathed_s > RHYTHM_S:
            return False
        if self._worn is None:
            return True
        worn = self._outfits[self._worn]
        later_s = outfit.began_s - worn.breathed_s
        return later_s > (RHYTHM_S if worn.taken_off else NEW_NIGHT_S)


def _note(outfit: _Outfit, evidence: Evidence, now_s: float) -> None:
    if evidence.new_peaks_s:
        if evidence.new_peaks_s[0] - outfit.breathed_s > STILL_S:
            outfit.began_s = evidence.new_peaks_s[0]
        outfit.breathed_s = evidence.new_peaks_s[-1]
        outfit.taken_off = False
    if evidence.moving and now_s - outfit.breathed_s < TAKEN_OFF_S:
        outfit.taken_off = True
