"""What a car adds to the rules: drowsiness, the break reminder, and gentler sounds."""

from collections.abc import Mapping

from firmware_agent.alarms.driver import Driver
from firmware_agent.records import Cause, Kind

# The levels of `no_signal`: said once when parked, and now and then while driving.
CUE_ONCE = 1
CUE_REPEATED = 2
LONG_UNJUDGED_S = 300


def alarms(
    of_person: Mapping[Kind, Cause | None], driver: Driver
) -> dict[Kind, tuple[int | None, Cause | None]]:
    """Those that are due in a car, each with its level and its cause."""
    found: dict[Kind, tuple[int | None, Cause | None]] = {
        kind: (None, cause) for kind, cause in of_person.items()
    }
    moving = driver.motion.moving
    drowsiness = driver.shift.drowsiness
    if Kind.NO_SIGNAL in found:
        found[Kind.NO_SIGNAL] = CUE_REPEATED if moving else CUE_ONCE, of_person[Kind.NO_SIGNAL]
    elif driver.unjudged_s >= LONG_UNJUDGED_S:
        found[Kind.NO_SIGNAL] = CUE_REPEATED if moving else CUE_ONCE, Cause.UNJUDGED
    if drowsiness.level:
        slowed = Cause.SLOWED_AT_RISK if driver.at_risk else Cause.SLOWED
        found[Kind.DROWSINESS] = drowsiness.level, slowed if drowsiness.recent else Cause.SLOW_START
    if driver.break_due:
        early = driver.shift.wheel_s < driver.break_after_s
        found[Kind.BREAK_DUE] = None, Cause.BODY_CLOCK if early else Cause.AT_THE_WHEEL
    return found
