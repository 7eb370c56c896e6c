"""`breathwatch replay` with settings: the live logic on a recording."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from firmware_agent.cli.show import show
from firmware_agent.config import Settings, Subject
from firmware_agent.config.file import MAX_BYTES, from_options, load_settings, parse_document
from firmware_agent.monitor import Monitor
from firmware_agent.readers.census import Census
from firmware_agent.readers.recordings.archives import bundle_settings
from firmware_agent.readers.recordings.formats import parse_columns
from firmware_agent.readers.recordings.recording import Recording
from firmware_agent.records import Breath, Record
from firmware_agent.sensing.evidence import Pipeline

log = logging.getLogger(__name__)


def settings_for(recording: Path, config: Path | None) -> Settings | None:
    """A support bundle brings its own."""
    if config:
        return load_settings(config)
    if (data := bundle_settings(recording, MAX_BYTES)) is None:
        return None
    document = parse_document(data.decode(errors="replace"), recording)
    return from_options(Settings, document)


def replay_recording(
    path: Path, settings: Settings, columns: str, published: bool, as_json: bool
) -> None:
    pipeline = None
    if published:
        from firmware_agent.sensing.published import published_pipeline

        pipeline = published_pipeline
    with replaying(path, columns, settings, pipeline) as (records, recording):
        show(records, settings, as_json, lambda: recording.progress)


@contextmanager
def replaying(
    path: Path,
    columns: str,
    settings: Settings,
    pipeline: Callable[[Subject], Pipeline] | None = None,
) -> Iterator[tuple[Iterator[Record], Recording]]:
    """A recording's records, and the recording itself. What was amiss is logged afterwards."""
    epcs = [tag.epc for subject in settings.subjects for tag in subject.tags]
    census = Census(epcs)
    breathed: set[str] = set()

    def records() -> Iterator[Record]:
        for record in Monitor(settings, pipeline).replay(census.counting(recording)):
            if isinstance(record, Breath):
                breathed.add(record.subject)
            yield record

    with Recording(path, parse_columns(columns), epcs) as recording:
        yield records(), recording
    for note in recording.notes():
        log.warning("%s", note)
    found = census.tags()
    for subject in settings.subjects:
        if subject.name not in breathed:
            log.warning("%s", census.why_no_breathing(subject))
        elif unread := [tag.epc for tag in subject.tags if tag.epc not in found]:
            log.warning("Never read for %s: %s. Check the EPC.", subject.name, ", ".join(unread))
