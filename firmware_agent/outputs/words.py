"""How records read to people, in the terminal, on the page and in reports."""

from collections.abc import Mapping
from typing import Any

from firmware_agent.records import Kind, State

MEANINGS = {
    Kind.APNEA: "not breathing",
    Kind.DROWSINESS: "breathing has slowed, take a break",
    Kind.NO_SIGNAL: "cannot see breathing",
    Kind.RATE_LOW: "breathing too slowly",
    Kind.RATE_HIGH: "breathing too fast",
    Kind.READER_FAULT: "the reader is not working",
}
STATES = {
    State.WARMING_UP: "Looking for breathing",
    State.BREATHING: "Breathing",
    State.MOVING: "Moving",
    State.APNEA: "Not breathing",
    State.NO_SIGNAL: "Cannot see",
}


def clock_time(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def rate_text(rate_bpm: float | None) -> str:
    return "no rate" if rate_bpm is None else f"{rate_bpm:.1f}/min"


def monitored_share(state_s: Mapping[State, int]) -> float:
    """Of the time, that in which a stop would have shown."""
    blind_s = state_s[State.WARMING_UP] + state_s[State.NO_SIGNAL]
    return (sum(state_s.values()) - blind_s) / max(sum(state_s.values()), 1)


def period_line(period: Mapping[str, Any]) -> str:
    """A night or a trip, from its record's fields."""
    if period["type"] == "trip":
        return (
            f"{clock_time(period['moving_s'])} moving,"
            f" baseline {rate_text(period['baseline_bpm'])},"
            f" lowest {rate_text(period['lowest_bpm'])}, warnings {period['warnings']}"
        )
    return (
        f"{clock_time(period['seconds'])}, {monitored_share(period['state_s']):.0%} monitored,"
        f" {rate_text(period['rate_bpm'])}, pauses {period['pauses']}, alarms {period['alarms']}"
    )
