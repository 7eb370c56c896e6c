"""Options that several commands take."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

FILE = click.Path(path_type=Path, readable=False)
PAGE_PORT = click.IntRange(1024, 65_535)
config_option = click.option(
    "--config", type=FILE, required=True, metavar="FILE", help="The settings file."
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Write JSON lines, for other programs."
)
columns_option = click.option(
    "--columns",
    default="",
    show_default=False,
    metavar="MAP",
    help="For another logger's table, like 'time=Clock:ms,epc=Tag,phase=Angle:deg'.",
)
profile_option = click.option(
    "--profile",
    type=click.Choice(["bedside", "seatbelt"], case_sensitive=False),
    default="bedside",
    help="A night in bed, or a drive.",
)
seconds_option = click.option(
    "--seconds", type=click.IntRange(1, 7 * 86_400), metavar="N", help="Stop after this long."
)


def broker_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the keys of a `Broker`."""
    for name, text in {
        "--key-file": "The client certificate's key.",
        "--cert-file": "A client certificate.",
        "--ca-file": "The authority behind the broker.",
        "--password-file": "Holds the broker's password.",
    }.items():
        command = click.option(name, type=FILE, metavar="FILE", help=text)(command)
    return click.argument("url")(click.option("--username", help="For the broker.")(command))


def reader_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command its `reader`, from a settings file, from options, or from both."""

    @click.option("--config", type=FILE, metavar="FILE", help="Settings with a [reader] table.")
    @click.option("--reader", "url", metavar="URL", help="In place of reader.url.")
    @click.option("--region", help="In place of reader.region.")
    @click.option("--power-dbm", type=float, help="In place of reader.power_dbm.")
    @functools.wraps(command)
    def with_reader(
        config: Path | None,
        url: str | None,
        region: str | None,
        power_dbm: float | None,
        **rest: Any,
    ) -> None:
        from firmware_agent.cli.live import chosen_reader

        command(reader=chosen_reader(config, url, region, power_dbm), **rest)

    return with_reader


def period_options(command: Callable[..., None]) -> Callable[..., None]:
    """For the commands that write out a night or a trip."""

    @click.argument("recording", type=FILE, required=False)
    @config_option
    @columns_option
    @click.option("--output", type=FILE, metavar="FILE", help="The file to write.")
    @click.option("--list", "listing", is_flag=True, help="List the stored nights and trips.")
    @click.option("--id", "period_id", metavar="ID", help="A night or trip from --list.")
    @functools.wraps(command)
    def with_period(listing: bool, **given: Any) -> None:
        from firmware_agent.cli.report import list_periods

        if given["recording"] and (listing or given["period_id"]):
            raise click.UsageError("--list and --id are for the store; leave out the recording.")
        if listing:
            list_periods(given["config"])
        elif given["output"]:
            command(**given)
        else:
            raise click.UsageError("Name the file to write with --output.")

    return with_period
