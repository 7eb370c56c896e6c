"""Condenses a subject's records into summaries."""

import copy
from collections import Counter
from collections.abc import Sequence

from firmware_agent.records import (
    Alarm,
    Breath,
    Event,
    EventKind,
    Night,
    Reading,
    Record,
    State,
    Summary,
)

UP_FOR_GOOD_S = 2 * 3600  # a shorter absence is part of the night
LONGEST_NIGHT_S = 24 * 3600  # someone who never leaves the bed still gets summaries
_OF_THE_TIME = ("seconds", "state_s", "quality")


class Tally:
    """Running totals for one subject, in constant memory."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._t = 0
        self._state_s: Counter[State] = Counter()
        self._rate_s: Counter[float] = Counter()  # rates have two decimals, so this stays small
        self._quality_sum = 0.0
        self._breaths = self._alarms = 0
        self._longest_pause_s = self._periodic_s = 0.0
        self._quiet_s = 0
        self._events: Counter[EventKind] = Counter()

    def add(self, record: Record) -> None:
        match record:
            case Reading():
                self._t = record.t
                self._state_s[record.state] += 1
                self._quiet_s += record.quiet
                self._quality_sum += record.quality
                if record.rate_bpm is not None:
                    self._rate_s[record.rate_bpm] += 1
            case Breath():
                self._breaths += 1
            case Event():
                self._events[record.kind] += 1
                self._periodic_s += record.periodic_s
                if record.kind is EventKind.PAUSE:
                    self._longest_pause_s = max(self._longest_pause_s, record.duration_s)
            case Alarm(active=True):
                self._alarms += 1

    def summary(self) -> Summary:
        seconds = self._state_s.total()
        rated_s = self._rate_s.total()
        rate_sum = sum(rate * count for rate, count in self._rate_s.items())
        return Summary(
            t=self._t,
            subject=self._subject,
            seconds=seconds,
            state_s={state: self._state_s[state] for state in State},
            rate_bpm=round(rate_sum / rated_s, 2) if rated_s else None,
            rate_min_bpm=min(self._rate_s, default=None),
            rate_max_bpm=max(self._rate_s, default=None),
            quality=round(self._quality_sum / max(seconds, 1), 2),
            breaths=self._breaths,
            pauses=self._events[EventKind.PAUSE],
            longest_pause_s=self._longest_pause_s,
            alarms=self._alarms,
            quiet_s=self._quiet_s,
            events={kind: self._events[kind] for kind in EventKind},
            periodic_s=round(self._periodic_s, 1),
        )


class Nights:
    """Cuts one subject's records into nights, by their presence and not by any clock."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._tally: Tally | None = None
        self._start_t = 0
        self._before_leaving: Summary | None = None

    def step(self, records: list[Record], state: State, t: int) -> Night | None:
        """Take one second's records. A night that is over is given back."""
        if self._tally is None:
            if state is not State.BREATHING:
                return None
            self._tally = Tally(self._subject)
            self._start_t = t
        if state not in (State.NO_SIGNAL, State.STANDBY, State.AWAY):
            self._before_leaving = None
        elif self._before_leaving is None:
            self._before_leaving = self._tally.summary()
        for record in records:
            self._tally.add(record)
        up = self._before_leaving is not None and t - self._before_leaving.t >= UP_FOR_GOOD_S
        return self.finish(t) if up or t - self._start_t + 1 >= LONGEST_NIGHT_S else None

    def draft(self, t: int, last: Sequence[Record] = ()) -> Night | None:
        """The night under way, as it would end now with those `last` records."""
        if self._tally is None:
            return None
        tally = copy.deepcopy(self._tally) if last else self._tally
        for record in last:
            tally.add(record)
        totals = vars(tally.summary())
        if self._before_leaving:  # the time since is left out, but not what sounded in it
            totals |= {name: getattr(self._before_leaving, name) for name in _OF_THE_TIME}
        totals["t"] = t
        return Night(**totals, start_t=self._start_t)

    def finish(self, t: int, last: Sequence[Record] = ()) -> Night | None:
        night = self.draft(t, last)
        self._tally = None
        self._before_leaving = None
        return night
