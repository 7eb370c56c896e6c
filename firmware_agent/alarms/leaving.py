"""Tells leaving the bed from a stop, a seizure, a fall, or lying on the tags."""

from firmware_agent.alarms.person import Departure, Person, Phase
from firmware_agent.sensing.evidence import Evidence

IN_THE_COURSE_S = 4  # tags that vanish this soon after a gross movement went with their wearer
VANISHED_S = 6  # unread for this long; sooner than that sounds
BED_LAG_S = 12  # the bed's tags show up to this long after the last movement that is seen
STILL_S = 4  # without a breath, before a clear bed counts as empty
AFTER_PAUSE_S = 60  # a movement this soon after a pause may be a struggle or a fall
BOUT_GAP_S = 15  # movements that are closer together are one bout
LONGEST_RISE_S = 25  # of moving; sitting up, standing and walking off take under half of that
# About 20 cm/s, which walking off reaches only briefly.
VIOLENT_SPEED = 4.0
LONGEST_VIOLENT_S = 8
COVERED_S = 10  # longer than the reader takes to be missed, so that its outage is no return
UNCOVERED_S = 30  # of breathing over clear bed tags, which then are not where the sleeper is
SETTLING_IN_S = 60.0  # from lying down to the first breath
NEAR_S = 44  # of worn tags that are read again, in all, before they must show a breath


def note(person: Person, evidence: Evidence) -> None:
    """Keep the timers of `Departure`. Call it after those of the person."""
    departure = person.departure
    if evidence.moving or evidence.speed > 1:
        if departure.still_s > BOUT_GAP_S:
            departure.movement_s = 0
            departure.violent_s = 0
            departure.after_pause = person.paused_s <= AFTER_PAUSE_S
        departure.still_s = 0
        departure.movement_s += 1
        if evidence.speed > VIOLENT_SPEED:
            departure.violent_s += 1
    else:
        departure.still_s += 1
    if person.phase is Phase.BREATHING:
        departure.left = False
        departure.near_s = 0
    elif person.phase is Phase.AWAY:
        departure.left = True
        if evidence.tags_read:
            departure.near_s += 1
    if evidence.bed_clear is not None and not person.reader_s:
        _note_bed(departure, evidence.bed_clear, breathing=person.phase is Phase.BREATHING)


def has_left(person: Person, evidence: Evidence) -> bool:
    departure = person.departure
    if person.reader_s or not _could_be_getting_up(departure):
        return False
    if departure.bed_tells:
        return bed_has_emptied(person, evidence)
    vanished = person.read_s >= VANISHED_S and person.moved_s - person.read_s <= IN_THE_COURSE_S
    return evidence.bed_clear is not False and (vanished or evidence.left)


def bed_has_emptied(person: Person, evidence: Evidence) -> bool:
    """Its tags have appeared with a movement, and no breath has been seen since."""
    moved = person.moved_s <= BED_LAG_S and person.moved_s < person.peak_s
    return bool(person.departure.bed_tells and evidence.bed_clear and moved) and (
        person.peak_s >= STILL_S
    )


def bed_is_empty_again(person: Person, evidence: Evidence) -> bool:
    """Whatever lay on a bed that had been left is gone."""
    departure = person.departure
    return bool(departure.left and departure.bed_tells and evidence.bed_clear)


def may_have_fallen(person: Person, evidence: Evidence) -> bool:
    return bool(person.departure.bed_tells and evidence.bed_clear and not person.departure.left)


def may_be_back(person: Person, evidence: Evidence) -> bool:
    if person.departure.bed_tells:
        return person.departure.covered_s >= COVERED_S
    return person.departure.near_s >= NEAR_S and not evidence.left


def warm_up_s(person: Person) -> float:
    """For someone who may be back. Without bed tags, they have had theirs."""
    return SETTLING_IN_S if person.departure.bed_tells else 0.0


def _could_be_getting_up(departure: Departure) -> bool:
    return not (
        departure.after_pause
        or departure.movement_s > LONGEST_RISE_S
        or departure.violent_s > LONGEST_VIOLENT_S
    )


def _note_bed(departure: Departure, clear: bool, breathing: bool) -> None:
    departure.covered_s = 0 if clear else departure.covered_s + 1
    if breathing and departure.covered_s >= COVERED_S:
        departure.bed_tells = True
        departure.uncovered_breathing_s = 0
    elif breathing and clear:
        departure.uncovered_breathing_s += 1
        if departure.uncovered_breathing_s >= UNCOVERED_S:
            departure.bed_tells = False
