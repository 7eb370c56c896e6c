"""Which alarms a person's phase calls for, and which excuses hold for keeping them silent."""

from collections.abc import Iterable

from firmware_agent.alarms import leaving
from firmware_agent.alarms.limits import Limits
from firmware_agent.alarms.person import Person, Phase
from firmware_agent.alarms.standby import STAYED_S
from firmware_agent.alarms.transitions import HANDOVER_S, UNREAD_S
from firmware_agent.records import Cause, Excuse, Kind, Reason
from firmware_agent.sensing.evidence import Evidence

RELEARNING_S = 15.0  # beyond the limit, for sensing that must find the breath anew after a turn
SETTING_OFF_S = 120.0  # a driver who is settling in breathes too unevenly to be found at once

EVERY_KIND = frozenset(Kind)
_NO_SIGNAL = frozenset({Kind.NO_SIGNAL})


def due(person: Person, evidence: Evidence) -> dict[Kind, Cause | None]:
    """What would sound if nothing were excused."""
    kinds: dict[Kind, Cause | None] = {}
    fallen = Cause.FALL if leaving.may_have_fallen(person, evidence) else None
    match person.phase:
        case Phase.APNEA | Phase.OBSTRUCTED:
            kinds[Kind.APNEA] = Cause.OBSTRUCTED if person.phase is Phase.OBSTRUCTED else fallen
            if person.seen_s >= UNREAD_S:
                kinds[Kind.NO_SIGNAL] = None
        case Phase.SEARCHING | Phase.UNSEEN:
            kinds[Kind.NO_SIGNAL] = Cause.MIXED_UP if evidence.mixed_up else fallen
        case Phase.AWAY:
            kinds[Kind.NO_SIGNAL] = Cause.AWAY
    kinds |= dict.fromkeys(person.rates.crossed)
    if person.rates.too_few:
        kinds[Kind.RATE_LOW] = Cause.TOO_FEW
    return kinds


def excuses(person: Person, evidence: Evidence, limits: Limits) -> tuple[Excuse, ...]:
    """Those that hold now. But for standby, none can silence an alarm that has begun."""
    found = []
    if standby := person.standby:
        left_s = None if standby.departed else STAYED_S - standby.waited_s
        found.append(Excuse(Reason.STANDBY, EVERY_KIND, left_s))
    if Kind.NO_SIGNAL not in person.sounding and (waiting := _waiting(person, evidence, limits)):
        found.append(waiting)
    return tuple(excuse for excuse in found if excuse.left_s is None or excuse.left_s > 0)


def excused(kind: Kind, by: Iterable[Excuse]) -> bool:
    """Every silence, at the buzzer too, comes through here."""
    return any(kind in excuse.kinds for excuse in by)


def _waiting(person: Person, evidence: Evidence, limits: Limits) -> Excuse | None:
    match person.phase:
        case Phase.SEARCHING if limits.in_car and not limits.apnea and evidence.hinted:
            return Excuse(Reason.WARM_UP, _NO_SIGNAL, SETTING_OFF_S - person.phase_s)
        case Phase.SEARCHING:
            return Excuse(Reason.WARM_UP, _NO_SIGNAL, person.warm_up_s)
        case Phase.UNSEEN if evidence.relearning and evidence.tags_read:
            left_s = limits.quiet_s + HANDOVER_S + RELEARNING_S - person.quiet_s
            return Excuse(Reason.RELEARNING, _NO_SIGNAL, min(left_s, RELEARNING_S - person.phase_s))
        case Phase.AWAY if person.departure.bed_tells and not limits.away_s:
            return Excuse(Reason.AWAY, _NO_SIGNAL, None)
        case Phase.AWAY if person.departure.bed_tells or not evidence.left:
            return Excuse(Reason.AWAY, _NO_SIGNAL, limits.away_s - person.phase_s)
    return None
