"""What becomes of a person's record when sensing starts again. It lengthens no excuse."""

import copy
import math
from dataclasses import replace

from firmware_agent.alarms.limits import Limits
from firmware_agent.alarms.person import STOPPED, Departure, Person, Phase

WAITED_STEP_S = 60  # standby's timer is kept this coarsely, to spare the card


def resumed(before: Person, limits: Limits, down_s: float = 0) -> Person:
    """The record to go on with, after so long without sensing."""
    person = copy.deepcopy(before)
    person.elapse(down_s)
    person.read_s = before.read_s  # the tags were not missed while nothing listened
    person.reader_s = before.reader_s
    if person.phase in (Phase.BREATHING, Phase.MOVING):
        # Sensing needs its warm-up. One that a restart cuts short is not given again.
        person.enter(Phase.SEARCHING)
        person.warm_up_s = Person().warm_up_s - before.quiet_s
    elif person.phase in STOPPED:
        # Our own restart is no reason to doubt a stop that was being watched.
        person.watched_s = person.quiet_s
        person.seen_s = min(before.seen_s, person.quiet_s - limits.quiet_s - 1)
    return person


def lasting(person: Person, limits: Limits) -> Person:
    """The part that outlasts a power cut. It changes seldom, since each change is written."""
    kept = Person(departure=Departure(bed_tells=person.departure.bed_tells))
    if person.phase in STOPPED and limits.apnea:
        kept.phase = Phase.PAUSED if person.phase is Phase.PAUSED else Phase.APNEA
        kept.breathed_s = limits.quiet_s  # nobody knows how long the power was off
    elif person.phase is Phase.AWAY and person.departure.bed_tells and not person.sounding:
        kept.phase = Phase.AWAY
        kept.phase_s = _rounded_up(person.phase_s) if limits.away_s else 0
        kept.phase_s = min(kept.phase_s, limits.away_s)
        kept.departure.left = True
    if standby := person.standby:
        kept.standby = replace(standby, waited_s=_rounded_up(standby.waited_s), returned_s=0)
    return kept


def _rounded_up(seconds: float) -> float:
    return WAITED_STEP_S * math.ceil(seconds / WAITED_STEP_S)
