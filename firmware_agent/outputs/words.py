"""How records read to people, in the terminal, on the page and in reports."""

from collections.abc import Mapping
from typing import Any

from firmware_agent.records import Cause, EventKind, Excuse, Judging, Kind, Reason, State

MEANINGS: dict[str, str] = {
    Kind.APNEA: "not breathing",
    Kind.DROWSINESS: "breathing has slowed, take a break",
    Kind.NO_SIGNAL: "cannot see breathing",
    Kind.RATE_LOW: "breathing too slowly",
    Kind.RATE_HIGH: "breathing too fast",
    Kind.READER_FAULT: "the reader is not working",
    Kind.BREAK_DUE: "time for a break from driving",
}
CAUSES: dict[str, str] = {
    Cause.OBSTRUCTED: "breathing seems obstructed",
    Cause.FALL: "the bed is empty, and they may have fallen",
    Cause.AWAY: "out of bed, and not watched",
    Cause.TOO_FEW: "too few breaths",
    Cause.MIXED_UP: "cannot tell their breathing from someone else's",
    Cause.UNJUDGED: "cannot judge the driver",
    Cause.SLOWED: "breathing has slowed, take a break",
    Cause.SLOWED_AT_RISK: "breathing has slowed at a sleepy hour, take a break",
    Cause.SLOW_START: "breathing is slower than on earlier days",
    Cause.AT_THE_WHEEL: "time for a break from driving",
    Cause.BODY_CLOCK: "time for an early break, at a sleepy hour",
    Cause.NO_NEWS: "no news, so nobody knows how they are",
}
REMEDIES = {
    Kind.APNEA: "Go at once. If you cannot wake them or see them breathe, call for an ambulance.",
    Kind.DROWSINESS: "Stop somewhere safe, and rest.",
    Kind.NO_SIGNAL: "Look at them first. Then uncover the tags, or aim the antenna.",
    Kind.RATE_LOW: "Go and wake them. If you cannot, call for an ambulance.",
    Kind.RATE_HIGH: "Go and look at them.",
    Kind.READER_FAULT: "Nobody is watched. Check the reader's power and cable.",
    Kind.BREAK_DUE: "Stop somewhere safe for a quarter of an hour.",
}
CAUSE_REMEDIES = {
    Cause.FALL: "Go and look beside the bed.",
    Cause.AWAY: "Find them. If they are up, start standby.",
    Cause.MIXED_UP: "Look at them. Then check that nobody else wears their clothes or tags.",
}
BELT_REMEDY = "When you have stopped, lay the belt flat on your chest, under any coat."
EXCUSES = {
    Reason.WARM_UP: "Looking for breathing",
    Reason.RELEARNING: "Finding the breath again after a movement",
    Reason.STANDBY: "On standby",
    Reason.AWAY: "Out of bed",
    Reason.BUTTON: "The button has paused the buzzer",
}
STATES: dict[str, str] = {
    State.WARMING_UP: "Looking for breathing",
    State.BREATHING: "Breathing",
    State.MOVING: "Moving",
    State.APNEA: "Not breathing",
    State.NO_SIGNAL: "Cannot see",
    State.STANDBY: "Standby: not watching",
    State.AWAY: "Out of bed",
}
JUDGING = {
    Judging.LEARNING: "Learning the usual pace",
    Judging.JUDGING: "Judging",
    Judging.UNABLE: "Cannot judge. Wear the belt under any coat.",
}
EVENTS = {
    EventKind.PAUSE: "Pause",
    EventKind.SHALLOW: "Shallow",
    EventKind.OBSTRUCTED: "Obstructed",
}
PRESENCE = {False: "Left the bed", True: "Back in bed"}
STANDBY = {True: "On standby", False: "Watched again"}
FIELD_NAMES = {
    "reader.url": "its address",
    "reader.power_dbm": "its power setting",
    "reader.region": "the radio region",
    "reader.fingerprint": "“Its certificate”",
    "uplink.device": "this unit's name in topics",
    "uplink.client_id": "the client id",
}
LEAST_QUIET_S = 120  # an hourly figure from less would mislead
NO_SOUND = "nothing can sound on this unit; add a [gpio] table to its settings"


def meaning(kind: Kind, cause: str | None = None) -> str:
    return CAUSES[cause] if cause else MEANINGS[kind]


def remedy(kind: Kind, cause: Cause | None, in_car: bool) -> str:
    if in_car and kind is Kind.NO_SIGNAL:
        return BELT_REMEDY
    return CAUSE_REMEDIES[cause] if cause in CAUSE_REMEDIES else REMEDIES[kind]


def excuse(given: Excuse) -> str:
    if given.left_s is None:
        return f"{EXCUSES[given.reason]}. Silent until they are back."
    return f"{EXCUSES[given.reason]}. Silent for at most {clock_time(given.left_s)[2:]} more."


def without_keys(text: str) -> str:
    """For the page, whose fields have other names than the keys of the settings file."""
    for key, name in FIELD_NAMES.items():
        text = text.replace(key, name)
    return text


def answered(by: str, who: str | None) -> str:
    return "The button was pressed" if by == "button" else f"{who or 'Someone'} is coming"


def clock_time(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def rate_text(rate_bpm: float | None) -> str:
    return "no rate" if rate_bpm is None else f"{rate_bpm:.1f}/min"


def monitored_s(state_s: Mapping[State, int]) -> int:
    """The time in which a stop would have shown."""
    return sum(state_s.get(state, 0) for state in (State.BREATHING, State.MOVING, State.APNEA))


def monitored_share(state_s: Mapping[State, int]) -> float:
    return monitored_s(state_s) / max(sum(state_s.values()), 1)


def events_per_hour(totals: Mapping[str, Any]) -> float | None:
    """None for a night that is too short, or was stored before events were."""
    if totals.get("quiet_s", 0) < LEAST_QUIET_S:
        return None
    return float(3600 * sum(totals["events"].values()) / totals["quiet_s"])


def period_line(period: Mapping[str, Any]) -> str:
    """A night or a trip, from its record's fields."""
    if period["type"] == "trip":
        return (
            f"{clock_time(period['moving_s'])} moving,"
            f" {period['judged_s'] / max(period['moving_s'], 1):.0%} judged,"
            f" baseline {rate_text(period['baseline_bpm'])},"
            f" lowest {rate_text(period['lowest_bpm'])}, warnings {period['warnings']}"
        )
    index = events_per_hour(period)
    return (
        f"{clock_time(period['seconds'])}, monitored {clock_time(monitored_s(period['state_s']))},"
        f" {rate_text(period['rate_bpm'])}, pauses {period['pauses']}, alarms {period['alarms']}"
    ) + ("" if index is None else f", events an hour {index:.1f}")
