"""One person: evidence in, and out come readings, alarms and summaries."""

import copy
from dataclasses import dataclass, field

from firmware_agent.alarms import car, conditions, rates, restart, standby, transitions
from firmware_agent.alarms.driver import Driver
from firmware_agent.alarms.limits import Limits
from firmware_agent.alarms.motion import CarInputs
from firmware_agent.alarms.pauses import PauseTimer
from firmware_agent.alarms.periodic import Periodic
from firmware_agent.alarms.person import Person, Phase
from firmware_agent.alarms.shift import Shift
from firmware_agent.alarms.standby import Request
from firmware_agent.alarms.summaries import Nights, Tally
from firmware_agent.config import Alarms
from firmware_agent.records import (
    Alarm,
    Breath,
    Cause,
    Event,
    EventKind,
    Excuse,
    Kind,
    Presence,
    Reading,
    Reason,
    Record,
    Standby,
    State,
)
from firmware_agent.sensing.evidence import Evidence

SUMMARY_S = 60
_EXCUSED_STATES = {
    Reason.STANDBY: State.STANDBY,
    Reason.WARM_UP: State.WARMING_UP,
    Reason.RELEARNING: State.MOVING,
    Reason.AWAY: State.AWAY,
}


@dataclass(frozen=True)
class Inputs:
    """What the live unit knows besides the reads."""

    reader_fault: bool = False
    car: CarInputs = field(default_factory=CarInputs)
    requests: tuple[Request, ...] = ()
    standby_hours: bool = False


@dataclass(frozen=True)
class Carryover:
    """What a restart must not forget."""

    person: Person = field(default_factory=Person)
    baselines_bpm: tuple[float, ...] = ()  # of a driver's earlier shifts
    shift: Shift | None = None
    down_s: float = 0  # how long nothing has run since, as far as that is known


class Watch:
    """Applies the rules to one person's evidence, and tells of each change."""

    def __init__(
        self, name: str, alarms: Alarms, in_car: bool, carryover: Carryover | None = None
    ) -> None:
        self.name = name
        self._limits = Limits.of(alarms, in_car)
        self.person = Person()
        if carryover:
            self.person = restart.resumed(carryover.person, self._limits, carryover.down_s)
        carried = carryover or Carryover()
        self.driver = Driver(name, alarms, carried.shift, carried.baselines_bpm) if in_car else None
        self._pauses = PauseTimer()
        self._periodic = Periodic()
        self._nights = Nights(name)
        self._minute = Tally(name)
        # What has been told so far.
        self._alarms: dict[Kind, tuple[int | None, Cause | None]] = {}
        self._on_standby = False
        self._in_bed = True

    def step(self, evidence: Evidence, inputs: Inputs, t: int) -> list[Record]:
        person = self.person
        limits = self._limits
        evidence = transitions.backstopped(evidence, limits, t)
        person.elapse(1)
        if not inputs.reader_fault:
            person.reader_s = 0
        transitions.advance(person, evidence, limits, t)
        rates.step(person, evidence, limits, t)
        news: list[Record] = [*self._standby_news(evidence, inputs, t), *self._presence_news(t)]
        trip = self.driver.step(evidence, inputs.car, t) if self.driver else None
        excuses = conditions.excuses(person, evidence, limits)
        news += self._alarm_news(evidence, excuses, t)
        records: list[Record] = []
        pause = self._pauses.step(person, evidence, t)
        if not person.standby:
            records += (Breath(t, self.name, round(at_s, 2)) for at_s in evidence.new_peaks_s)
            records += self._events(evidence, pause, t)
        reading = self._reading(evidence, excuses, t)
        records += [reading, *news, *filter(None, [trip])]
        return records + self._summaries(records, reading.state, t)

    def reconfigure(self, alarms: Alarms, sensing_restarts: bool) -> None:
        """Go on with other limits. The night, the timers and what sounds all stay."""
        self._limits = Limits.of(alarms, self._limits.in_car)
        if self.driver:
            self.driver.settings = alarms
        if sensing_restarts:
            self.person = restart.resumed(self.person, self._limits)

    def carryover(self, lasting: bool = False) -> Carryover:
        """For a restart, or only the `lasting` part, for a power cut."""
        person = restart.lasting(self.person, self._limits) if lasting else self.person
        if self.driver is None:
            return Carryover(copy.deepcopy(person))
        return Carryover(copy.deepcopy(person), self.driver.earlier_bpm, self.driver.kept)

    def draft(self, t: int) -> Record | None:
        """The night or trip under way, as it would end now."""
        if self.driver:
            return self.driver.draft(t)
        return self._nights.draft(t, self._last_pause(t))

    def finish(self, t: int) -> list[Record]:
        last = self._last_pause(t)
        period = self.driver.finish(t) if self.driver else self._nights.finish(t, last)
        return [*last, *filter(None, [period])]

    def withdraw(self, t: int) -> list[Record]:
        """End all that is under way, for someone who is no longer to be watched."""
        return [*(Alarm(t, self.name, kind, False) for kind in self._alarms), *self.finish(t)]

    def _reading(self, evidence: Evidence, excuses: tuple[Excuse, ...], t: int) -> Reading:
        state = self._state(excuses)
        return Reading(
            t=t,
            subject=self.name,
            state=state,
            rate_bpm=evidence.rate_bpm if state is State.BREATHING else None,
            quality=round(evidence.quality, 2),
            waveform=evidence.waveform,
            motion=evidence.motion,
            quiet=state is State.APNEA or (state is State.BREATHING and evidence.quiet),
            excuses=excuses,
            drive=self.driver.status if self.driver else None,
        )

    def _state(self, excuses: tuple[Excuse, ...]) -> State:
        if excuses:
            return _EXCUSED_STATES[excuses[0].reason]
        if Kind.NO_SIGNAL in self._alarms:
            return State.NO_SIGNAL
        if Kind.APNEA in self._alarms:
            return State.APNEA
        return State.MOVING if self.person.moved_s < self.person.peak_s else State.BREATHING

    def _last_pause(self, t: int) -> list[Record]:
        if self.person.standby or not (pause := self._pauses.so_far(t - self.person.seen_s)):
            return []
        start_t = pause[0]
        end_t = min(pause[1], t)
        return [Event(t, self.name, EventKind.PAUSE, round(start_t, 1), round(end_t - start_t, 1))]

    def _events(self, evidence: Evidence, pause: tuple[float, float] | None, t: int) -> list[Event]:
        found = [(EventKind.PAUSE, *pause)] if pause else []
        # Drivers talk and hold their breath, and none of that is sleep apnea.
        if evidence.event and not self.driver:
            found.append(evidence.event)
        events = []
        for kind, start_s, end_s in found:
            periodic = kind is not EventKind.OBSTRUCTED and not self.driver
            periodic_s = self._periodic.add(start_s, end_s) if periodic else 0.0
            times_s = (round(s, 1) for s in (start_s, end_s - start_s, periodic_s))
            events.append(Event(t, self.name, kind, *times_s))
        return events

    def _standby_news(self, evidence: Evidence, inputs: Inputs, t: int) -> list[Standby]:
        person = self.person
        by = standby.step(person) or "restart"
        if inputs.standby_hours and not person.standby:
            standby.start_by_schedule(person)
            by = "schedule" if person.standby else by
        for request in inputs.requests:
            if request.subject in (None, self.name) and not standby.refuses(person, request):
                by = by if request.on == bool(person.standby) else request.by
                standby.ask(person, request, evidence)
        if self._on_standby == bool(person.standby):
            return []
        self._on_standby = not self._on_standby
        return [Standby(t, self.name, self._on_standby, by)]

    def _presence_news(self, t: int) -> list[Presence]:
        person = self.person
        in_bed = person.phase is not Phase.AWAY and not person.departure.left
        in_bed = in_bed or person.phase is Phase.BREATHING
        if self.driver or in_bed == self._in_bed:
            return []
        self._in_bed = in_bed
        since_t = t if in_bed else round(t - min(person.moved_s, t))
        return [Presence(t, self.name, in_bed, since_t)]

    def _alarm_news(self, evidence: Evidence, excuses: tuple[Excuse, ...], t: int) -> list[Alarm]:
        person = self.person
        causes = conditions.due(person, evidence)
        plain = {kind: (None, cause) for kind, cause in causes.items()}
        due = car.alarms(causes, self.driver) if self.driver else plain
        before = self._alarms
        self._alarms = {
            # A cause is told once, so that one alarm does not become many.
            kind: (level, before[kind][1] if kind in before else cause)
            for kind, (level, cause) in due.items()
            if not conditions.excused(kind, excuses)
        }
        person.sounding = {
            kind: person.sounding.get(kind, self._lasted_s(kind, evidence)) for kind in self._alarms
        }
        # Beginnings first, so that a listener never sees "all clear" between two alarms.
        begun = [
            Alarm(t, self.name, kind, True, *told, round(t - person.sounding[kind]))
            for kind, told in self._alarms.items()
            if told != before.get(kind)
        ]
        return begun + [Alarm(t, self.name, k, False) for k in before if k not in self._alarms]

    def _lasted_s(self, kind: Kind, evidence: Evidence) -> float:
        """How long the trouble has gone on by the time that its alarm begins."""
        if kind is not Kind.APNEA:
            return 0.0
        if self.person.phase is Phase.OBSTRUCTED:
            return evidence.obstructed_s
        return min(self.person.quiet_s, self.person.watched_s)

    def _summaries(self, records: list[Record], state: State, t: int) -> list[Record]:
        summaries: list[Record] = []
        for record in records:
            self._minute.add(record)
        if not self.driver and (night := self._nights.step(records, state, t)):
            summaries.append(night)
        if t % SUMMARY_S == 0:
            summaries.append(self._minute.summary())
            self._minute = Tally(self.name)
        return summaries
