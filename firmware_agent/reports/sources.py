"""Timelines from a replay, or from the store."""

import gzip
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from firmware_agent.alarms.summaries import Tally
from firmware_agent.config import Settings
from firmware_agent.errors import RecordingError, StoreError
from firmware_agent.monitor import Monitor
from firmware_agent.outputs import strips
from firmware_agent.outputs.store.database import Database
from firmware_agent.outputs.store.periods import Period, end_t, joined
from firmware_agent.readers.recordings.recording import Recording
from firmware_agent.records import Reading, Record, as_json_object
from firmware_agent.reports.timeline import Timeline

TREND_NIGHTS = 90
TIMES = ("t", "start_t", "since_t")


def from_records(settings: Settings, records: Iterable[Record]) -> list[Timeline]:
    names = [subject.name for subject in settings.subjects]
    timelines = {name: Timeline(name, in_car=settings.in_car) for name in names}
    tallies = {name: Tally(name) for name in names}
    for record in records:
        if record.subject is None:
            continue
        timeline = timelines[record.subject]
        tallies[record.subject].add(record)
        if isinstance(record, Reading):
            timeline.add_strip(record.t, strips.strip_of([record]))
            timeline.least_end_t = record.t
        else:
            timeline.add(as_json_object(record))
    for name, timeline in timelines.items():
        timeline.totals = as_json_object(tallies[name].summary())
    return list(timelines.values())


def from_store(
    database: Database,
    period_id: str | None,
    renamed: Mapping[str, str] | None = None,
    settings: Settings | None = None,
) -> list[Timeline]:
    """One night or trip, or else each subject's latest.

    With `settings`, an alarm whose waveform is no longer stored gets it from its raw reads.
    """
    every = joined(database.periods(), renamed or {})
    periods = [period for period in every if period_id is None or period.is_named(period_id)]
    if not periods:
        which = (
            f"has the id {period_id!r}; see --list" if period_id else "is stored; name a recording"
        )
        raise StoreError(f"no night or trip {which}")
    timelines = []
    for name, period in {period.subject: period for period in periods}.items():
        timelines.append(timeline := _stored(database, period, settings))
        so_far = [each.totals for each in every[: every.index(period) + 1] if each.subject == name]
        nights = [totals for totals in so_far if totals["type"] == "night"]
        timeline.earlier = [] if timeline.in_car else nights[-TREND_NIGHTS:]
    return timelines


def _stored(database: Database, period: Period, settings: Settings | None) -> Timeline:
    totals = period.totals
    timeline = Timeline(period.subject, period.start_t, period.started, totals["type"] == "trip")
    timeline.totals = totals
    timeline.least_end_t = period.end_t
    covered_t = period.start_t
    for body, shift_s in period.pieces:
        # A later piece takes in what its start of the agent saw before the first breath.
        start_t = max(covered_t - shift_s, 0) if shift_s else covered_t
        if start_t + shift_s > covered_t:
            timeline.add_gap(covered_t, start_t + shift_s)
        _add_piece(database, timeline, body, start_t, shift_s, settings)
        covered_t = body["t"] + shift_s
    return timeline


def _add_piece(
    database: Database,
    timeline: Timeline,
    body: dict[str, Any],
    start_t: int,
    shift_s: int,
    settings: Settings | None,
) -> None:
    boot = body["boot"]
    name = body["subject"]
    records = [
        record
        for record in database.records_between(boot, start_t, body["t"])
        if record["subject"] in (name, None) and record["type"] not in ("night", "trip")
    ]
    for record in (*records, body):
        timeline.add(record | {key: record[key] + shift_s for key in TIMES if key in record})
    kept = database.strips(boot, name, start_t, max(end_t(body), timeline.end_t - shift_s))
    for first_t, data in kept:
        timeline.add_strip(first_t + shift_s, strips.unpacked(data))
    oldest_t = min((first_t for first_t, _ in kept), default=body["t"] + 1)
    for alarm in (r for r in records if r["type"] == "alarm" and r["active"] and r["t"] < oldest_t):
        if settings and (clip := database.clip(alarm["id"])):
            _replay_clip(settings, clip, timeline, shift_s)


def _replay_clip(settings: Settings, clip: bytes, timeline: Timeline, shift_s: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "clip.csv.gz")).write_bytes(clip)
        try:
            with Recording(path) as recording, gzip.open(path, "rt") as rows:
                _ = next(rows)
                first_row = next(rows)
                origin_t = round(float(first_row.partition(",")[0]))
                records = Monitor(settings).replay(recording)
                own = [
                    r for r in records if isinstance(r, Reading) and r.subject == timeline.subject
                ]
        except RecordingError:  # too few reads; the alarm is then shown without a waveform
            return
    timeline.add_motion(origin_t + shift_s + 1, strips.strip_of(own))
