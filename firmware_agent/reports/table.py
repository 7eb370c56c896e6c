"""Timelines as CSV, for a spreadsheet."""

import contextlib
import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from io import StringIO
from itertools import chain, groupby
from pathlib import Path

from firmware_agent.reports.timeline import Timeline

HEADER = (
    "time_s",
    "seconds",
    "subject",
    "state",
    "rate_bpm",
    "quality",
    "alarms",
    "event",
    "clock",
    "breaths",
)


def render(timelines: Sequence[Timeline]) -> bytes:
    return spreadsheet(HEADER, chain.from_iterable(map(_rows, timelines)))


def spreadsheet(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    writer = csv.writer(text := StringIO())
    writer.writerow(header)
    writer.writerows([_as_text(x) if isinstance(x, str) else x for x in row] for row in rows)
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel guesses a code page


def _rows(timeline: Timeline) -> Iterator[Sequence[object]]:
    events = {
        t: event.kind
        for event in (() if timeline.in_car else timeline.events)
        for t in range(round(event.start_t) + 1, round(event.start_t + event.duration_s) + 1)
    }
    breaths = {t: list(own) for t, own in groupby(timeline.breaths_t, math.ceil)}
    for t, seconds, *judgement in timeline.spans():
        begun = (alarm for alarm in timeline.alarms if alarm.start_t <= t)
        kinds = {a.kind for a in begun if a.end_t is None or a.end_t > t - seconds + 1}
        within = {events[at] for at in range(t - seconds + 1, t + 1) if at in events}
        listed = (" ".join(sorted(each)) for each in (kinds, within))
        clock = (at := timeline.clock(t)) and at.isoformat(" ", "seconds")
        peaks = " ".join(f"{peak_t - timeline.start_t:.2f}" for peak_t in breaths.get(t, ()))
        yield t - timeline.start_t, seconds, timeline.subject, *judgement, *listed, clock, peaks


@lru_cache(maxsize=64)
def _as_text(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, also after a semicolon."""
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", name)


def wrote(path: Path) -> bool:
    """Whether a file is empty or an earlier export, and so may be replaced."""
    start = ",".join(HEADER[:-3]).encode("utf-8-sig")
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(len(start)) in (start, b"")
    return False
