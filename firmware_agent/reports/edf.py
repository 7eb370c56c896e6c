"""Timelines as EDF+ with annotations, for sleep software."""

import contextlib
from collections.abc import Iterator, Sequence
from io import BytesIO
from pathlib import Path

import numpy as np
from edfio import Edf, EdfAnnotation, EdfSignal, Recording

from firmware_agent.errors import OutputError
from firmware_agent.records import Floats
from firmware_agent.reports.timeline import Timeline
from firmware_agent.sensing.radio.grid import GRID_HZ

MAX_BREATHS = 8
MAX_BPM = 100
MAX_MOTION = 100
EFFORT_FILTER = "Gaussian LP 0.15 s; line removed over 12 s; scaled to a usual breath"
SITE_FILTER = "Gaussian band 0.2 to 1.6 s; phase along the line of sight"
# Of the header, which names it.
EQUIPMENT = "breathwatch"
RECORDING_FIELD = slice(88, 168)
EVENTS = {
    "pause": "Pause in breathing",
    "shallow": "Shallow breathing",
    "obstructed": "Obstructed breathing",
}


def render(timelines: Sequence[Timeline]) -> bytes:
    """Labels are short and ASCII, so they number the people and the annotations name them."""
    first = timelines[0]
    if any((each.start_t, each.started) != (first.start_t, first.started) for each in timelines):
        raise OutputError("these nights began at different times; choose one with --id")
    start_t = first.start_t
    end_t = max(timeline.end_t for timeline in timelines)
    signals = []
    efforts = []
    annotations = []
    for number, timeline in enumerate(timelines, 1):
        padding = (0, 0), (0, (end_t - timeline.end_t) * GRID_HZ)
        heights, *sites = np.pad(timeline.motion().astype(float), padding, constant_values=np.nan)
        efforts += [
            _signal(
                f"Resp {site} {number}",
                motion,
                GRID_HZ,
                "a.u.",
                (-MAX_MOTION, MAX_MOTION),
                SITE_FILTER,
            )
            for site, motion in zip(("chest", "abdomen"), sites, strict=True)
            if np.isfinite(motion).any()
        ]
        rates_bpm = np.zeros(end_t - start_t)
        for span in timeline.spans():
            end = span.t - start_t
            rates_bpm[max(end - span.seconds, 0) : end] = span.rate_bpm or 0
        signals += [
            _signal(
                f"Resp effort {number}",
                heights,
                GRID_HZ,
                "",
                (-MAX_BREATHS, MAX_BREATHS),
                EFFORT_FILTER,
            ),
            _signal(f"Resp rate {number}", rates_bpm, 1, "/min", (0, MAX_BPM)),
        ]
        annotations.append(EdfAnnotation(0, None, f"Person {number} is {timeline.subject}"))
        for onset_s, seconds, text in _events(timeline, heights, end_t):
            annotations.append(
                EdfAnnotation(round(max(onset_s, 0), 1), seconds, f"{text} ({number})")
            )
    started = first.started and first.started.astimezone()
    edf = Edf(
        signals + efforts,
        recording=Recording(startdate=started and started.date(), equipment_code=EQUIPMENT),
        starttime=started.time() if started else None,
        annotations=annotations,
    )
    edf.write(data := BytesIO())
    return data.getvalue()


def wrote(path: Path) -> bool:
    """Whether a file is empty or an earlier export, and so may be replaced."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        header = file.read(RECORDING_FIELD.stop)
        return not header or EQUIPMENT.encode() in header[RECORDING_FIELD].split()
    return False


def _signal(
    label: str, values: Floats, hz: int, unit: str, limits: tuple[int, int], filters: str = ""
) -> EdfSignal:
    known = np.nan_to_num(values).clip(*limits)
    return EdfSignal(
        known, hz, label=label, physical_dimension=unit, physical_range=limits, prefiltering=filters
    )


def _events(timeline: Timeline, heights: Floats, end_t: int) -> Iterator[tuple[float, float, str]]:
    for peak_t in timeline.breaths_t:
        yield peak_t - timeline.start_t, 0, "Breath"
    for start_t, seconds, kind in timeline.events:
        yield start_t - timeline.start_t, seconds, EVENTS[kind]
    for alarm in timeline.alarms:
        seconds = (alarm.end_t or end_t) - alarm.start_t
        yield alarm.start_t - timeline.start_t, seconds, f"Alarm: {alarm.kind}"
    for start_t, back_t in timeline.gaps:
        yield start_t - timeline.start_t, back_t - start_t, "Unit off"
    # EDF has no missing value, and a flat line must not be read as an apnea.
    gaps = np.flatnonzero(np.diff(np.isnan(heights), prepend=False, append=False)) / GRID_HZ
    for start_s, end_s in gaps.reshape(-1, 2).tolist():
        yield start_s, end_s - start_s, "No waveform"
