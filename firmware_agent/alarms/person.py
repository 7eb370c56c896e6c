"""All that the rules know of one person: a named phase, and timers.

Every timer counts seconds and none holds a time of any clock, so this record is all that a restart
has to carry.
"""

from dataclasses import dataclass, field
from enum import StrEnum

from firmware_agent.records import Kind

WARM_UP_S = 44.0  # three breaths at the slowest rate
LONG_AGO_S = 86_400.0  # where the timer of something that has not happened starts


class Phase(StrEnum):
    SEARCHING = "searching"  # no breath has been found yet
    BREATHING = "breathing"
    MOVING = "moving"  # or has moved, and not breathed since
    PAUSED = "paused"  # seen not to breathe, for less than the limit
    APNEA = "apnea"
    OBSTRUCTED = "obstructed"
    UNSEEN = "unseen"  # no breath, and no telling why
    AWAY = "away"  # seen to leave


STOPPED = (Phase.PAUSED, Phase.APNEA, Phase.OBSTRUCTED)


@dataclass
class Standby:
    by: str
    waited_s: float = 0  # without a departure
    departed: bool = False
    absent: bool = False  # their breathing has been missed since it began
    returned_s: float = 0  # of breathing since then


@dataclass
class Departure:
    """What tells getting up from a stop, a seizure or a fall."""

    movement_s: float = 0  # of the latest bout
    violent_s: float = 0
    still_s: float = LONG_AGO_S  # since it
    after_pause: bool = False  # that bout began soon after one
    left: bool = False  # they were seen to leave, and have not breathed since
    scheduled: bool = False  # the hours have started a standby for it, and do so only once
    # Whether a body hides the bed tags. None until someone has breathed, and without such tags.
    bed_tells: bool | None = None
    covered_s: float = 0  # how long a bed tag has been hidden
    uncovered_breathing_s: float = 0  # how long someone has breathed with none hidden
    near_s: float = 0  # how long the worn tags have been read since the departure


@dataclass
class Rates:
    # How long ago each breath of the span that is counted was, and how much of it has been watched.
    breath_ages_s: list[float] = field(default_factory=list)
    counted_s: float = 0
    too_few: bool = False
    crossed: list[Kind] = field(default_factory=list)  # the limits on the rate
    contrary_s: dict[Kind, int] = field(default_factory=dict)  # how long each has been belied


@dataclass
class Person:
    phase: Phase = Phase.SEARCHING
    warm_up_s: float = WARM_UP_S  # what is left of it
    watched_s: float = 0  # in which breathing would have shown, without a break
    clear_breaths: int = 0  # since an obstruction was last seen
    # Seconds since:
    phase_s: float = 0
    breathed_s: float = LONG_AGO_S  # the end of the last breath out
    peak_s: float = LONG_AGO_S  # the top of the last breath
    steady_s: float = 0  # the last breath that followed another
    moved_s: float = LONG_AGO_S
    paused_s: float = LONG_AGO_S
    read_s: float = 0  # any tag was read
    seen_s: float = LONG_AGO_S
    reader_s: float = 0  # the reader gave a sign of life
    standby: Standby | None = None
    departure: Departure = field(default_factory=Departure)
    rates: Rates = field(default_factory=Rates)
    sounding: dict[Kind, float] = field(default_factory=dict)  # how long each trouble has lasted

    @property
    def quiet_s(self) -> float:
        """Since the last sign of life."""
        return min(self.breathed_s, self.moved_s)

    def enter(self, phase: Phase) -> None:
        if phase is not self.phase:
            self.phase = phase
            self.phase_s = 0

    def elapse(self, seconds: float) -> None:
        """Time passes, whether or not the unit was running."""
        self.warm_up_s = max(self.warm_up_s - seconds, 0)
        self.phase_s += seconds
        self.breathed_s += seconds
        self.peak_s += seconds
        self.steady_s += seconds
        self.moved_s += seconds
        self.paused_s += seconds
        self.read_s += seconds
        self.seen_s += seconds
        self.reader_s += seconds
        self.rates.breath_ages_s = [age_s + seconds for age_s in self.rates.breath_ages_s]
        self.sounding = {kind: lasted_s + seconds for kind, lasted_s in self.sounding.items()}
        if self.standby and not self.standby.departed:
            self.standby.waited_s += seconds
