"""Timelines as one HTML page that needs nothing else."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from itertools import groupby
from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from firmware_agent.outputs import words
from firmware_agent.records import Kind, State
from firmware_agent.reports import figures
from firmware_agent.reports.timeline import Episode, Timeline
from firmware_agent.sensing.radio.grid import GRID_HZ

# Of a drawn waveform's own units.
WIDTH = 1000
HEIGHT = 100
# Around an alarm: its longest wait, and some breaths.
BEFORE_S = 70
AFTER_S = 20
LONGEST_S = 600
MAX_DRAWN = 100  # on paper more would not be read; the chart has them all
LEAST_RANGE = 1.6  # in breaths, so that a pause looks flat
# The chart's numbers are bytes: steps to a breath a minute, a typical breath and a millimetre.
RATE_STEPS = 200 / 70
BREATH_STEPS = 32
MM_STEPS = 6
UNKNOWN = 255
SHADED_STATES = (State.MOVING, State.NO_SIGNAL, State.STANDBY, State.AWAY, State.WARMING_UP)
SCRIPTS = ("vendor/uPlot.iife.min.js", "report.js")
STYLES = ("vendor/uPlot.min.css", "report.css")


def render(timelines: Sequence[Timeline], source: str, back: str | None = None) -> bytes:
    """`back` is the address of the page that links to it."""

    def text(*names: str) -> str:
        return "\n".join((files(__package__) / name).read_text("utf-8") for name in names)

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"clock": words.clock_time}
    script = text(*SCRIPTS)
    page = environment.from_string(text("report.html")).render(
        people=list(map(_person, timelines)),
        source=source,
        back=back,
        in_car=timelines[0].in_car,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style=text(*STYLES),
    )
    return page.encode(errors="replace")


def _person(timeline: Timeline) -> dict[str, Any]:
    motion = timeline.motion()
    night = not timeline.in_car
    return {
        "name": timeline.subject,
        "started": timeline.started and timeline.started.astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        "seconds": timeline.end_t - timeline.start_t,
        "figures": figures.night_figures(timeline) if night else {},
        "by_kind": figures.by_kind(timeline.totals) if night else "",
        "trips": [figures.trip_figures(dict(trip)) for trip in timeline.trips],
        "trend": figures.trend(timeline),
        "legend": _legend(timeline),
        "chart": _chart(timeline, motion),
        "events": _listed(timeline),
        "alarms": [
            _alarm(timeline, alarm, motion[0] if index < MAX_DRAWN and night else None)
            for index, alarm in enumerate(timeline.alarms)
        ],
    }


def _legend(timeline: Timeline) -> dict[str, str]:
    states = {state.value: words.STATES[state] for state in SHADED_STATES}
    if timeline.gaps:
        states["gap"] = "Unit off"
    if timeline.in_car:
        return {"alarm": "Warning", **states}
    return {**{kind.value: text for kind, text in words.EVENTS.items()}, "alarm": "Alarm", **states}


def _chart(timeline: Timeline, motion: NDArray[np.float32]) -> dict[str, Any]:
    zero = timeline.start_t
    spans = timeline.spans()
    rates_bpm = np.full(timeline.end_t - zero, np.nan)
    for span in spans:
        rates_bpm[max(span.t - span.seconds - zero, 0) : span.t - zero] = span.rate_bpm or np.nan
    runs = (list(run) for state, run in groupby(spans, lambda s: s.state) if state in SHADED_STATES)
    bands: list[tuple[str, float, float]] = [
        (run[0].state, run[0].t - run[0].seconds, run[-1].t) for run in runs
    ]
    if not timeline.in_car:
        bands += [(e.kind, e.start_t, e.start_t + e.duration_s) for e in timeline.events]
    bands += [
        ("alarm", alarm.start_t, alarm.end_t or timeline.end_t)
        for alarm in timeline.alarms
        if alarm.kind not in (Kind.NO_SIGNAL, Kind.READER_FAULT, Kind.BREAK_DUE)
    ]
    bands += [("gap", *gap) for gap in timeline.gaps]
    efforts = motion[1:, ::2]
    return {
        "clocks": _clocks(timeline),
        "rate": _series(rates_bpm, 1, RATE_STEPS, 0),
        "breathing": _series(motion[0], GRID_HZ, BREATH_STEPS),
        "efforts": [_series(e, GRID_HZ // 2, MM_STEPS) for e in efforts if np.isfinite(e).any()],
        "bands": [(kind, start_t - zero, end_t - zero) for kind, start_t, end_t in bands],
        "baselines": [
            (trip["baseline_bpm"], trip["start_t"] - zero, trip["t"] - zero)
            for trip in timeline.trips
            if trip["baseline_bpm"]
        ],
    }


def _clocks(timeline: Timeline) -> list[tuple[int, int]]:
    """From each of these seconds on, what to add for the local time of day. Empty if undated."""
    clocks: list[tuple[int, int]] = []
    for at_s in range(0, timeline.end_t - timeline.start_t, 60):
        if clock := timeline.clock(timeline.start_t + at_s):
            added_s = (3600 * clock.hour + 60 * clock.minute + clock.second - at_s) % 86_400
            if not clocks or added_s != clocks[-1][1]:
                clocks.append((at_s - clock.second if clocks else 0, added_s))
    return clocks


def _series(values: NDArray[Any], hz: int, steps: float, zero: int = 127) -> dict[str, Any]:
    levels = np.nan_to_num(np.round(steps * values + zero).clip(0, UNKNOWN - 1), nan=UNKNOWN)
    text = base64.b64encode(levels.astype(np.uint8).tobytes()).decode()
    return {"hz": hz, "steps": steps, "zero": zero, "bytes": text}


def _listed(timeline: Timeline) -> list[dict[str, Any]]:
    rows: list[tuple[float, float, str, str]] = []
    if not timeline.in_car:
        rows += [(*event, words.EVENTS[event.kind]) for event in timeline.events]
    for record in timeline.comings:
        if record["type"] == "presence":
            rows.append((record["since_t"], 0, "moving", words.PRESENCE[record["in_bed"]]))
        elif record["type"] == "answer":
            rows.append((record["t"], 0, "alarm", words.answered(record["by"], record["who"])))
        else:
            rows.append((record["t"], 0, "standby", words.STANDBY[record["active"]]))
    rows += [(start_t, end_t - start_t, "gap", "Unit off") for start_t, end_t in timeline.gaps]
    return [
        {"at": t - timeline.start_t, "when": _when(timeline, t), "seconds": s, "kind": k, "text": x}
        for t, s, k, x in sorted(rows)
    ]


def _alarm(timeline: Timeline, alarm: Episode, wave: NDArray[np.float32] | None) -> dict[str, Any]:
    at_s = alarm.start_t - timeline.start_t
    end_s = (alarm.end_t or timeline.end_t) - timeline.start_t
    first_s = max(at_s - BEFORE_S, 0)
    last_s = min(end_s + AFTER_S, at_s + LONGEST_S, timeline.end_t - timeline.start_t)
    drawn = wave is not None and alarm.kind not in (Kind.NO_SIGNAL, Kind.READER_FAULT)
    heights = wave[first_s * GRID_HZ : last_s * GRID_HZ : 2] if drawn and wave is not None else None
    return {
        "kind": alarm.kind,
        "text": words.meaning(alarm.kind, alarm.cause),
        "level": alarm.level,
        "at": at_s,
        "when": _when(timeline, alarm.start_t),
        "seconds": alarm.end_t and alarm.end_t - alarm.start_t,
        "line": _line(heights) if heights is not None and np.isfinite(heights).any() else "",
        "sounded": [round(WIDTH * (s - first_s) / max(last_s - first_s, 1)) for s in (at_s, end_s)],
        "edges": [_when(timeline, timeline.start_t + s) for s in (first_s, last_s)],
    }


def _when(timeline: Timeline, t: float) -> str:
    clock = timeline.clock(t := max(t, timeline.start_t))
    return clock.strftime("%H:%M:%S") if clock else words.clock_time(t - timeline.start_t)


def _line(heights: NDArray[np.float32]) -> str:
    """An SVG path that is broken wherever a value is unknown."""
    low = np.nanmin(heights)
    high = np.nanmax(heights)
    ys = HEIGHT * (0.5 - 0.9 * (heights - (low + high) / 2) / max(high - low, LEAST_RANGE))
    points = zip(np.linspace(0, WIDTH, len(ys)).round(1), ys.round(), strict=True)
    runs = groupby(points, lambda point: bool(np.isfinite(point[1])))
    return "".join(
        "M" + " ".join(f"{x:g},{y:g}" for x, y in run) + "h0" for known, run in runs if known
    )
