"""Timelines from a replay, or from the store."""

import gzip
import tempfile
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from firmware_agent.config import Settings
from firmware_agent.errors import RecordingError, StoreError
from firmware_agent.monitor import Monitor
from firmware_agent.outputs.store.database import Database
from firmware_agent.readers.recording import Recording
from firmware_agent.records import Reading, Record, Summary, as_json_object
from firmware_agent.reports.timeline import Timeline


def from_records(settings: Settings, records: Iterable[Record]) -> list[Timeline]:
    timelines = {subject.name: Timeline(subject.name) for subject in settings.subjects}
    for record in records:
        if record.subject and not isinstance(record, Summary):  # the seconds are all there
            timelines[record.subject].add(as_json_object(record))
        if isinstance(record, Reading):
            timelines[record.subject].waveform.add(record.t, record)
    return list(timelines.values())


def from_store(
    settings: Settings, database: Database, period_id: str | None, on_clip: Callable[[float], None]
) -> list[Timeline]:
    """One night or trip, or else each subject's latest. `on_clip` is told the share done."""
    periods = [p for p in database.periods() if period_id in (None, p["id"])]
    if not periods:
        which = (
            f"has the id {period_id!r}; see --list" if period_id else "is stored; name a recording"
        )
        raise StoreError(f"no night or trip {which}")
    latest = {period["subject"]: period for period in periods}
    return [_stored(settings, database, period, on_clip) for period in latest.values()]


def _stored(
    settings: Settings, database: Database, period: dict[str, Any], on_clip: Callable[[float], None]
) -> Timeline:
    start_t = period["start_t"] - 1
    # A night is known to be over only hours after the sleeper has left.
    end_t = start_t + period["seconds"] if period["type"] == "night" else period["t"]
    timeline = Timeline(period["subject"], start_t, _started(period))
    records = [
        record
        for record in database.records("summary", "pause", "alarm", boot=period["boot"])
        if record["subject"] in (period["subject"], None) and start_t < record["t"] <= end_t
    ]
    for record in (*records, period):
        timeline.add(record)
    alarm_ids = [record["id"] for record in records if record.get("active")]
    for done, alarm_id in enumerate(alarm_ids, 1):
        if clip := database.clip(alarm_id):
            _replay_clip(settings, clip, timeline)
        on_clip(done / len(alarm_ids))
    return timeline


def _started(period: dict[str, Any]) -> datetime | None:
    if not period["clock_synced"]:
        return None
    lasted = timedelta(seconds=period["t"] - period["start_t"] + 1)
    return datetime.fromisoformat(period["time"]) - lasted


def _replay_clip(settings: Settings, clip: bytes, timeline: Timeline) -> None:
    """The store keeps no waveform, only the reads from which it can be made again."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "clip.csv.gz")).write_bytes(clip)
        try:
            with Recording(path) as recording, gzip.open(path, "rt") as rows:
                _, first_row = next(rows), next(rows)
                origin_t = round(float(first_row.partition(",")[0]))
                for record in Monitor(settings).replay(recording):
                    if isinstance(record, Reading) and record.subject == timeline.subject:
                        timeline.waveform.add(origin_t + record.t, record)
        except RecordingError:  # too few reads; the alarm is then shown without a waveform
            return
