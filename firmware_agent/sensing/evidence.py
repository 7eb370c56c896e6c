"""What every pipeline tells the alarm rules."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from firmware_agent.records import EventKind, Floats, Reads
from firmware_agent.sensing.radio.grid import GRID_HZ

WAVEFORM_S = 20
LAG_S = 4  # a second this old has settled, so it is the one that is measured and kept
LAGGED = slice(-(LAG_S + 1) * GRID_HZ, -LAG_S * GRID_HZ)


@dataclass(frozen=True, eq=False)
class Evidence:
    """One second's news of one subject. The defaults claim nothing."""

    tags_read: bool = False
    # Ordinary breathing would show now, so the lack of it means something.
    can_see: bool = False
    moving: bool = False
    speed: float = 0.0  # of the body; 1 is gross
    left: bool = False  # where no tag is worn: the last movement was a departure
    bed_clear: bool | None = None  # every tag on the mattress is read; None if there are none
    relearning: bool = False  # after a movement, the way that the breath shows is being sought
    mixed_up: bool = False  # there is breathing, and no telling that it is this person's
    hinted: bool = False  # something like breathing has shown lately, sure or not
    breathed_s: float | None = None  # the end of the last breath out; hindsight can move it back
    flat_s: int = 0  # how long the backstop has seen no breath, whatever else is said here
    faint: bool = False  # what moves now is far smaller than this person's breath
    new_peaks_s: tuple[float, ...] = ()  # each breath is given once
    slight_peaks_s: tuple[float, ...] = ()  # those of them that are ripples between full breaths
    period_s: float = 4.0
    rate_bpm: float | None = None
    vibration_rad: float | None = None  # the bounce that a belt's tags share, where it is known
    quality: float = 0.0
    # The last `WAVEFORM_S` at 10 Hz, in typical breaths.
    waveform: Floats = field(default_factory=lambda: np.empty(0))
    motion: Floats | None = None  # the same at `LAGGED`, and below it any chest and abdomen
    quiet: bool = False  # calm enough for shallow and obstructed stretches to be sought
    event: tuple[EventKind, float, float] | None = None  # one that has ended: its start and end
    obstructed_s: int = 0  # how long chest and abdomen have moved against each other

    @property
    def full_peaks_s(self) -> tuple[float, ...]:
        return tuple(peak_s for peak_s in self.new_peaks_s if peak_s not in self.slight_peaks_s)


class Pipeline(Protocol):
    def step(self, reads: Reads, now_s: float) -> Evidence:
        """Take the subject's reads of the second that ends at `now_s`."""
