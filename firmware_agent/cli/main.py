"""Declares the commands. Each imports what it needs only when it runs."""

import io
import os
import sys
from pathlib import Path
from typing import Any

import click

from firmware_agent.cli.logs import logging_to_stderr
from firmware_agent.errors import BreathwatchError

FILE = click.Path(path_type=Path, readable=False)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Write JSON lines instead of the live view."
)


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            with logging_to_stderr():
                return super().invoke(ctx)
        except BreathwatchError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=Commands, name="breathwatch")
@click.version_option(package_name="firmware-agent", prog_name="breathwatch")
def main() -> None:
    """Watch breathing through UHF RFID tags. Not a certified medical device."""
    # The matrices are small, so more threads only contend. This must precede numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


@main.command()
@click.option("--config", type=FILE, required=True, metavar="FILE", help="The settings file.")
@json_option
def run(config: Path, as_json: bool) -> None:
    """Monitor a live reader, sound alarms and publish them."""
    from firmware_agent.cli.run import run_unit

    run_unit(config, as_json)


@main.command()
@click.argument("recording", type=FILE)
@click.option("--config", type=FILE, metavar="FILE", help="Without it, list the tags found.")
@click.option(
    "--method",
    type=click.Choice(["live", "published"], case_sensitive=False),
    default="live",
    help="`published` runs the paper's chain instead of ours.",
)
@json_option
def replay(recording: Path, config: Path | None, method: str, as_json: bool) -> None:
    """Judge a recording at full speed. No pins or broker are touched."""
    if config is None:
        from firmware_agent.cli.starter import list_tags

        list_tags(recording, as_json)
    else:
        from firmware_agent.cli.replay import replay_recording

        replay_recording(recording, config, method == "published", as_json)


@main.command()
@click.option(
    "--profile", type=click.Choice(["bedside", "seatbelt"], case_sensitive=False), default="bedside"
)
@json_option
def demo(profile: str, as_json: bool) -> None:
    """Watch a simulated night with an apnea, or a drive that turns drowsy."""
    from firmware_agent.cli.demo import show_demo

    show_demo(profile == "seatbelt", as_json)
