"""`breathwatch record`: every read in range, to a CSV file."""

from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import click
from rich.console import Console

from firmware_agent.cli.live import each_second
from firmware_agent.config import Reader
from firmware_agent.outputs.words import clock_time
from firmware_agent.readers.recordings.writer import RecordingWriter


def record_reads(reader: Reader, output: Path, seconds: float | None) -> None:
    with closing(RecordingWriter(output)) as writer, Console(stderr=True).status("") as status:
        for t, reads in each_second(reader, seconds):
            if not writer.count:
                writer.zero = datetime.now().astimezone() - timedelta(seconds=t)
            writer.write(reads)
            status.update(f"{clock_time(t)}  {writer.count} reads; Ctrl+C stops")
    written = f"Wrote {writer.count} reads to {output}."
    click.echo(written if writer.count else "No tag was read, so no file was kept.")
