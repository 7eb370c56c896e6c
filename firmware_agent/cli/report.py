"""`breathwatch report` and `export`: a night or a trip, from a recording or the store."""

from collections.abc import Callable, Iterator
from pathlib import Path

import click
from rich.console import Console
from rich.progress import Progress

from firmware_agent.cli.alarms import open_store
from firmware_agent.cli.replay import replaying
from firmware_agent.clock import use_time_zone
from firmware_agent.config.file import load_settings
from firmware_agent.errors import OutputError
from firmware_agent.files import write_file
from firmware_agent.outputs.store.periods import joined, present_names
from firmware_agent.outputs.words import period_line
from firmware_agent.readers.recordings.recording import Recording
from firmware_agent.records import Record
from firmware_agent.reports import sources
from firmware_agent.reports.timeline import Timeline


def write_report(
    recording: Path | None, columns: str, config: Path, period_id: str | None, output: Path
) -> None:
    from firmware_agent.reports import page

    check_output(output, (".html", ".htm"), recording)
    source = recording.name if recording else "the unit's store"
    write_file(output, page.render(_timelines(recording, columns, config, period_id), source))


def write_export(
    recording: Path | None, columns: str, config: Path, period_id: str | None, output: Path
) -> None:
    from firmware_agent.reports import edf, table

    check_output(output, (".csv", ".edf"), recording)
    form = edf if output.suffix.lower() == ".edf" else table
    if output.is_file() and not form.wrote(output):
        raise OutputError(
            f"{output} is no earlier export, and may be a recording; choose another name"
        )
    write_file(output, form.render(_timelines(recording, columns, config, period_id)))


def list_periods(config: Path) -> None:
    with open_store(config) as database:
        periods = joined(database.periods(), present_names(load_settings(config).subjects))
    for period in periods:
        totals = period.totals
        when = totals["time"] if totals["clock_synced"] else f"{totals['time']}?"
        click.echo(f"{totals['id']:<20}{when}  {period.subject}: {period_line(totals)}")
    if not periods:
        click.echo("No night or trip is stored.", err=True)


def check_output(output: Path, suffixes: tuple[str, ...], recording: Path | None) -> None:
    if output.suffix.lower() not in suffixes:
        raise OutputError(f"{output}: end the name after --output in {' or '.join(suffixes)}")
    if recording and output.resolve() == recording.resolve():
        raise OutputError(f"{output} is the recording itself; choose another --output")


def _timelines(
    recording: Path | None, columns: str, config: Path, period_id: str | None
) -> list[Timeline]:
    settings = load_settings(config)
    console = Console(stderr=True)
    use_time_zone(settings.network.time_zone)
    with Progress(console=console, transient=True, disable=not console.is_interactive) as bar:
        task = bar.add_task("Replaying", total=1)

        def show(share: float | None) -> None:
            bar.update(task, completed=share)

        if recording is None:
            with open_store(config) as database:
                return sources.from_store(
                    database, period_id, present_names(settings.subjects), settings
                )
        with replaying(recording, columns, settings) as (records, source):
            timelines = sources.from_records(settings, _showing(records, source, show))
        for timeline in timelines:
            timeline.started = source.started
        return timelines


def _showing(
    records: Iterator[Record], source: Recording, show: Callable[[float | None], None]
) -> Iterator[Record]:
    for record in records:
        show(source.progress)
        yield record
