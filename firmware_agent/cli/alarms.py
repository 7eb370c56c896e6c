"""`breathwatch alarms`: the alarms in the store, and the reads around one of them."""

import gzip
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import click

from firmware_agent.config.file import load_settings
from firmware_agent.errors import SettingsError, StoreError
from firmware_agent.outputs.json_lines import encode
from firmware_agent.outputs.store.database import Database


def list_alarms(config: Path, as_json: bool) -> None:
    with open_store(config) as database:
        alarms = database.records("alarm")
        clips = database.clip_ids()
    for alarm in alarms:
        if as_json:
            click.echo(encode({**alarm, "has_reads": alarm["id"] in clips}))
        else:
            click.echo(
                f"{alarm['id']:<20}{alarm['time']}{'' if alarm['clock_synced'] else '?'}"
                f"  {alarm['subject'] or 'unit'}: {alarm['kind']}"
                f"{'' if alarm['active'] else ' ended'}{' (with reads)' * (alarm['id'] in clips)}"
            )
    if not alarms:
        click.echo("No alarm is stored.", err=True)


def extract_reads(config: Path, alarm_id: str, output: Path) -> None:
    with open_store(config) as database:
        clip = database.clip(alarm_id)
    if clip is None:
        raise StoreError(f"no reads are stored for {alarm_id!r}; choose an alarm listed with reads")
    try:
        with output.open("xb") as file:
            file.write(clip if output.suffix.lower() == ".gz" else gzip.decompress(clip))
    except OSError as error:
        raise StoreError(f"{output}: {error.strerror}; choose another name") from None


@contextmanager
def open_store(config: Path) -> Iterator[Database]:
    storage = load_settings(config).storage
    if storage is None:
        raise SettingsError(
            f"{config}: storage: this table is missing, so nothing is stored; add it"
        )
    try:
        with closing(Database(storage.directory, read_only=True)) as database:
            yield database
    except sqlite3.Error as error:
        raise StoreError(
            f"cannot read the store in {storage.directory} ({error}); check that the unit has run,"
            " and that this user may read there"
        ) from None
