"""One person's standby. It is a deliberate act, and it always ends by itself."""

from dataclasses import dataclass
from typing import Literal

from firmware_agent.alarms.person import STOPPED, Person, Phase, Standby
from firmware_agent.sensing.evidence import Evidence

STAYED_S = 300  # someone who has not been seen to leave by then is watched again
RETURNED_S = 30  # of breathing, so that tidying the bed does not end it
DEAD_READER_S = 300  # nobody's return could be seen

_ABSENT = (Phase.APNEA, Phase.UNSEEN, Phase.AWAY)


@dataclass(frozen=True)
class Request:
    on: bool
    by: Literal["button", "page", "command"]
    subject: str | None = None  # None for everyone


def refuses(person: Person, request: Request) -> bool:
    """Only someone who stands by the bed may turn off an apnea, or one that is on its way."""
    resting = person.standby is not None and person.standby.departed
    return request.on and request.by != "button" and person.phase in STOPPED and not resting


def ask(person: Person, request: Request, evidence: Evidence) -> None:
    if not request.on:
        person.standby = None
    elif not (person.standby and person.standby.departed):
        person.standby = Standby(request.by)
        # Whoever asks has looked, and the bed's tags agree: so it was no fall, or they are helped.
        if evidence.bed_clear and person.departure.bed_tells is not False and _missed(person):
            person.departure.bed_tells = True
            person.enter(Phase.AWAY)


def start_by_schedule(person: Person) -> None:
    """Within the standby hours. Only an empty bed starts it, and never over a sound."""
    departure = person.departure
    empty = person.phase is Phase.AWAY and departure.bed_tells
    if empty and not (person.standby or person.sounding or departure.scheduled):
        person.standby = Standby("schedule", departed=True)
        departure.scheduled = True


def step(person: Person) -> str | None:
    """Gives the reason, if it has just ended."""
    if person.phase is Phase.BREATHING:
        person.departure.scheduled = False
    if (standby := person.standby) is None:
        return None
    if person.phase is Phase.AWAY:
        standby.departed = True
        standby.waited_s = 0
    elif person.departure.bed_tells:  # while a bed tag is hidden, nobody has left
        standby.departed = False
    if _missed(person):
        standby.absent = True
        standby.returned_s = 0
    elif standby.absent and person.phase is Phase.BREATHING:
        standby.returned_s += 1
    if reason := _reason_to_end(person, standby):
        person.standby = None
    return reason


def _reason_to_end(person: Person, standby: Standby) -> str | None:
    if standby.returned_s >= RETURNED_S:
        return "breathing"
    if standby.by == "schedule" and not standby.departed:
        return "return"
    if standby.waited_s >= STAYED_S:
        return "timeout"
    if person.reader_s >= DEAD_READER_S:
        return "reader_fault"
    return None


def _missed(person: Person) -> bool:
    """No breath is seen, and the unit has had the time to find one."""
    return person.phase in _ABSENT or (person.phase is Phase.SEARCHING and not person.warm_up_s)
