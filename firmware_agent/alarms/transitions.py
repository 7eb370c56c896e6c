"""Moves a person from phase to phase, on each second's evidence."""

import math
from dataclasses import dataclass

from firmware_agent.alarms import leaving
from firmware_agent.alarms.limits import Limits
from firmware_agent.alarms.person import STOPPED, Person, Phase
from firmware_agent.sensing.evidence import Evidence

UNREAD_S = 8.0  # an arm across the tags passes sooner; someone who has left is missed by 12 s
BLINK_S = 3.0  # a gap in sight this short cannot hide a run of breaths
PAUSING_S = 8.0  # longer than the rest after the slowest breath
RHYTHM_S = 10.0  # a breath this soon after another is no lone gasp; the clinical least pause
SLOW_PERIOD_S = 7.0  # slower breathers cannot wait for a second breath to end an alarm
HANDOVER_S = 1.0  # a pause that is about to be declared is not first called `no_signal`
RESTLESS_S = 60.0  # movement proves life for this long without steady breathing
FLAT_GRACE_S = 4.0  # the backstop sounds this long after the limit, whatever the network says
CLEAR_BREATHS = 2  # end an obstruction
EXHALE_PERIODS = 0.35
LONGEST_EXHALE_S = 3.0


@dataclass(frozen=True)
class Breaths:
    """What this second's new breaths show."""

    fresh: bool = False  # one of them is recent, and later than the start of the phase
    steady: bool = False  # and it followed another


def advance(person: Person, evidence: Evidence, limits: Limits, t: int) -> None:
    _note_sight(person, evidence)
    breaths = _note_life(person, evidence, t)
    leaving.note(person, evidence)
    person.enter(_next_phase(person, evidence, breaths, limits))
    if person.phase in STOPPED:
        person.paused_s = 0


def backstopped(evidence: Evidence, limits: Limits, t: int) -> Evidence:
    """Without the breaths that the network claims where the backstop has long seen none."""
    if evidence.flat_s < limits.quiet_s + FLAT_GRACE_S:
        return evidence
    return Evidence(
        tags_read=evidence.tags_read,
        can_see=evidence.can_see,
        bed_clear=evidence.bed_clear,
        breathed_s=min(t - evidence.flat_s, evidence.breathed_s or t),
        waveform=evidence.waveform,
        motion=evidence.motion,
        obstructed_s=evidence.obstructed_s,
        vibration_rad=evidence.vibration_rad,
    )


def exhale_s(evidence: Evidence) -> float:
    return min(EXHALE_PERIODS * evidence.period_s, LONGEST_EXHALE_S)


def _next_phase(person: Person, evidence: Evidence, breaths: Breaths, limits: Limits) -> Phase:
    stopped = person.seen_s <= 0 and min(person.quiet_s, person.watched_s) >= limits.quiet_s
    # Shaking that the network does not call a turn is bounded all the same.
    restless = person.steady_s - (0 if evidence.speed > 1 else person.moved_s) >= RESTLESS_S
    match person.phase:
        case Phase.SEARCHING:
            if breaths.fresh:
                return Phase.BREATHING
            if leaving.bed_is_empty_again(person, evidence):
                return Phase.AWAY
            if person.read_s >= UNREAD_S:
                person.warm_up_s = 0

        case Phase.BREATHING | Phase.MOVING | Phase.PAUSED:
            if leaving.has_left(person, evidence):
                return Phase.AWAY
            if stopped:
                return Phase.APNEA if limits.apnea else Phase.UNSEEN
            overdue = person.quiet_s >= limits.quiet_s + HANDOVER_S
            if overdue or restless or person.read_s >= UNREAD_S or evidence.mixed_up:
                return Phase.UNSEEN
            if evidence.obstructed_s >= limits.obstructed_s and not evidence.moving:
                return Phase.OBSTRUCTED
            if min(person.quiet_s, person.watched_s) >= PAUSING_S:
                return Phase.PAUSED
            return Phase.MOVING if person.moved_s < person.peak_s else Phase.BREATHING

        case Phase.APNEA:
            if evidence.moving:
                return Phase.UNSEEN if restless else Phase.MOVING
            if breaths.steady and not (evidence.faint or evidence.mixed_up):
                return Phase.BREATHING

        case Phase.OBSTRUCTED:
            if evidence.moving:
                return Phase.MOVING
            if person.clear_breaths >= CLEAR_BREATHS:
                return Phase.BREATHING

        case Phase.UNSEEN:
            proven = breaths.steady if restless else breaths.fresh
            if proven and not (evidence.faint or evidence.mixed_up):
                return Phase.BREATHING
            if leaving.has_left(person, evidence):
                return Phase.AWAY
            if stopped and limits.apnea:
                return Phase.APNEA

        case Phase.AWAY:
            if breaths.steady:
                return Phase.BREATHING
            if leaving.may_be_back(person, evidence):
                # A return must not silence an absence that is already sounding.
                person.warm_up_s = 0 if person.sounding else leaving.warm_up_s(person)
                person.read_s = 0
                return Phase.SEARCHING
    return person.phase


def _note_sight(person: Person, evidence: Evidence) -> None:
    if evidence.tags_read:
        person.read_s = 0
    if evidence.tags_read and (evidence.can_see or evidence.moving):
        person.seen_s = min(person.seen_s, 0)
    if person.seen_s > BLINK_S:
        person.watched_s = 0
    else:
        person.watched_s += 1


def _note_life(person: Person, evidence: Evidence, t: int) -> Breaths:
    breaths = Breaths()
    # A ripple between lone breaths must not make a rhythm of them, and so end the alarm.
    peaks_s = evidence.full_peaks_s if person.phase is Phase.APNEA else evidence.new_peaks_s
    for age_s in (t - peak_s for peak_s in peaks_s):
        # A breath from before an apnea began is old news, and says nothing of the present.
        news_s = person.phase_s if person.phase is Phase.APNEA else math.inf
        in_rhythm = person.peak_s < min(age_s + RHYTHM_S, news_s)
        follows = in_rhythm or evidence.period_s > SLOW_PERIOD_S
        fresh = age_s < min(news_s, RHYTHM_S)
        breaths = Breaths(breaths.fresh or fresh, breaths.steady or (fresh and follows))
        person.peak_s = age_s
        person.breathed_s = max(min(person.breathed_s, age_s - exhale_s(evidence)), 0)
        person.clear_breaths += 1
        if follows or person.phase is Phase.SEARCHING:
            person.steady_s = age_s
    if evidence.breathed_s is not None:
        person.breathed_s = t - evidence.breathed_s
    if evidence.obstructed_s:
        person.clear_breaths = 0
    if evidence.moving:
        person.moved_s = 0
    return breaths
