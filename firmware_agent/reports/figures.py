"""The figures at the head of a report. Those that count something count the report's own lists."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from firmware_agent.outputs import words
from firmware_agent.records import EventKind
from firmware_agent.reports.timeline import Timeline


def night_figures(timeline: Timeline) -> dict[str, str]:
    totals = timeline.totals
    events = timeline.events
    pauses_s = [event.duration_s for event in events if event.kind is EventKind.PAUSE]
    index = words.events_per_hour(totals)
    quiet_s = totals.get("quiet_s")
    figures = {
        "Monitored": words.clock_time(words.monitored_s(totals["state_s"])),
        "Of that, lying quiet": "unknown" if quiet_s is None else words.clock_time(quiet_s),
        "Mean rate": words.rate_text(totals["rate_bpm"]),
        "Events an hour": "unknown" if index is None else f"{index:.1f}",
        "Pauses": str(len(pauses_s)),
        "Longest pause": f"{max(pauses_s):.0f} s" if pauses_s else "none",
    }
    if "events" in totals:
        for kind in (EventKind.SHALLOW, EventKind.OBSTRUCTED):
            figures[words.EVENTS[kind]] = str(sum(event.kind is kind for event in events))
        figures["Periodic breathing"] = words.clock_time(totals["periodic_s"])
    return figures | {"Alarms": str(len(timeline.alarms))}


def by_kind(totals: dict[str, Any]) -> str:
    """Events an hour of each kind, in words."""
    if words.events_per_hour(totals) is None:
        return ""
    hours = totals["quiet_s"] / 3600
    return ", ".join(f"{kind} {count / hours:.1f}" for kind, count in totals["events"].items())


def trip_figures(trip: dict[str, Any]) -> dict[str, str]:
    return {
        "Moving": words.clock_time(trip["moving_s"]),
        "Judged": words.clock_time(trip["judged_s"]),
        "Baseline (dashed)": words.rate_text(trip["baseline_bpm"]),
        "Slowest minute": words.rate_text(trip["lowest_bpm"]),
        "Warnings": str(trip["warnings"]),
    }


def trend(timeline: Timeline) -> dict[str, Any] | None:
    """A bar for each night: its events an hour, and its hours monitored."""
    if len(nights := timeline.earlier) < 2:
        return None
    series: dict[str, list[float | None]] = {
        "Events an hour": [words.events_per_hour(night) for night in nights],
        "Hours monitored": [words.monitored_s(night["state_s"]) / 3600 for night in nights],
    }
    dates = list(map(_date, nights))
    charts = []
    for title, values in series.items():
        top = 5 * int(np.ceil(max(5, *filter(None, values), 0) / 5))
        bars = [(n, dates[n], v, 100 * v / top) for n, v in enumerate(values) if v is not None]
        charts.append({"title": title, "top": top, "bars": bars})
    return {"nights": len(nights), "first": dates[0], "last": dates[-1], "charts": charts}


def _date(night: Mapping[str, Any]) -> str:
    ended = datetime.fromisoformat(night["time"]).astimezone()
    return ended.date().isoformat() if night["clock_synced"] else "undated"
