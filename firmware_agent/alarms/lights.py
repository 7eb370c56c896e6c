"""What the lights show."""

from collections.abc import Collection
from typing import NamedTuple

from firmware_agent.alarms.situation import Situation
from firmware_agent.records import Judging, Kind, State

BLIND_KINDS = frozenset({Kind.NO_SIGNAL, Kind.READER_FAULT})
UNWELL_KINDS = frozenset(Kind) - BLIND_KINDS - {Kind.BREAK_DUE}


class Lights(NamedTuple):
    ok: bool = False
    alarm: bool = False
    fault: bool = False
    silenced: bool = False


ALL_ON = Lights(True, True, True, True)


def lights(
    situation: Situation, kinds: Collection[Kind], silenced: bool, unnoticed: bool, now_s: float
) -> Lights:
    """`kinds` are the active alarms. `unnoticed` is one that nobody has pressed the button for."""
    blink = now_s % 1 < 0.5
    if not situation.set_up:
        return Lights(fault=blink, silenced=not blink)
    blind = not BLIND_KINDS.isdisjoint(kinds)
    unwell = not UNWELL_KINDS.isdisjoint(kinds)
    states = {reading.state for reading in situation.readings.values()}
    resting = states & {State.STANDBY, State.AWAY}
    watched = states - resting
    all_well = not (blind or unwell) and bool(watched or not resting)
    judging = situation.judging
    steady = watched == {State.BREATHING} and judging is not Judging.LEARNING
    return Lights(
        ok=all_well and judging is not Judging.UNABLE and (steady or blink),
        alarm=now_s % 0.5 < 0.25 if unwell else unnoticed and now_s % 4 < 0.1,
        fault=blind or (judging is Judging.UNABLE and blink),
        silenced=silenced or (bool(resting) and now_s % 3 < 1),
    )
