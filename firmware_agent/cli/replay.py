"""`breathwatch replay` with settings: the live logic on a recording."""

import logging
from pathlib import Path

from firmware_agent.cli.show import show
from firmware_agent.config_file import load_settings
from firmware_agent.monitor import Monitor
from firmware_agent.readers.census import Census
from firmware_agent.readers.recording import Recording

log = logging.getLogger(__name__)


def replay_recording(path: Path, config: Path, published: bool, as_json: bool) -> None:
    settings = load_settings(config)
    if published:
        from firmware_agent.published.choice import published_pipeline

        monitor = Monitor(settings, published_pipeline)
    else:
        monitor = Monitor(settings)
    census = Census(tag.epc for subject in settings.subjects for tag in subject.tags)
    with Recording(path) as recording:
        records = monitor.replay(census.counting(recording))
        summaries = show(records, settings, as_json, lambda: recording.progress)
    for note in recording.notes():
        log.warning("%s", note)
    found = census.tags()
    for subject, summary in zip(settings.subjects, summaries, strict=True):
        if not summary.breaths:
            log.warning("%s", census.why_no_breathing(subject))
        elif unread := [tag.epc for tag in subject.tags if tag.epc not in found]:
            log.warning("Never read for %s: %s. Check the EPC.", subject.name, ", ".join(unread))
