"""Declares the commands. Each imports what it needs only when it runs."""

import io
import os
import sys
from itertools import zip_longest
from pathlib import Path
from typing import Any

import click

from firmware_agent.cli.logs import logging_to_stderr
from firmware_agent.cli.options import (
    FILE,
    PAGE_PORT,
    broker_options,
    columns_option,
    config_option,
    json_option,
    period_options,
    profile_option,
    reader_options,
    seconds_option,
)
from firmware_agent.config import SERIAL_SCHEMES, Broker, Reader
from firmware_agent.config.file import from_options
from firmware_agent.errors import BreathwatchError
from firmware_agent.identity import SITE_CODES

GROUPS = {
    "Try it": ("demo", "simulate"),
    "Set it up": ("setup", "scan", "plan", "tag", "doctor", "sweep"),
    "Watch": ("run", "standby", "watch", "station"),
    "Look back": ("report", "export", "alarms", "record", "replay"),
    "Prove it, or report a fault": ("compare", "bundle"),
}


class Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name, self.commands[name].help or "") for name in names])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with logging_to_stderr():
                return super().invoke(ctx)
        except BreathwatchError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=Commands, name="breathwatch", context_settings={"show_default": True})
@click.version_option(package_name="firmware-agent", prog_name="breathwatch")
def main() -> None:
    """Watch breathing through UHF RFID tags or WiFi. Not a certified medical device."""
    # The matrices are small, so more threads only contend. This must precede numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


@main.command()
@config_option
@click.option(
    "--setup",
    "may_set_up",
    is_flag=True,
    help="If the settings name no reader, open a set-up page.",
)
@json_option
def run(config: Path, may_set_up: bool, as_json: bool) -> None:
    """Watch breathing through a live reader, and sound the alarms."""
    from firmware_agent.cli.run import run_unit

    run_unit(config, may_set_up, as_json)


@main.command()
@config_option
@click.option("--subject", metavar="NAME", help="Only this person, instead of everyone.")
@click.option("--off", is_flag=True, help="Watch again now.")
def standby(config: Path, subject: str | None, off: bool) -> None:
    """Tell the running unit to stop watching until the sleeper is back."""
    from firmware_agent.cli.standby import set_standby

    set_standby(config, subject, on=not off)


@main.command()
@click.argument("recording", type=FILE)
@click.option("--config", type=FILE, metavar="FILE", help="Without it, list the tags found.")
@click.option(
    "--method",
    type=click.Choice(["live", "published"], case_sensitive=False),
    default="live",
    help="`published` runs the research paper's method, for comparison.",
)
@columns_option
@json_option
def replay(recording: Path, config: Path | None, columns: str, method: str, as_json: bool) -> None:
    """Find the breaths and alarms in a recording, without sounding anything."""
    from firmware_agent.cli.replay import replay_recording, settings_for

    if settings := settings_for(recording, config):
        replay_recording(recording, settings, columns, method == "published", as_json)
    else:
        from firmware_agent.cli.starter import list_tags

        list_tags(recording, columns, as_json)


@main.command()
@click.argument("recordings", type=FILE, nargs=-1, required=True, metavar="RECORDING...")
@config_option
@click.option(
    "--reference",
    "references",
    type=FILE,
    multiple=True,
    required=True,
    metavar="FILE",
    help="An EDF file; one for each recording, in order.",
)
@click.option("--channel", metavar="NAME", help="The reference's breathing channel.")
@click.option("--subject", metavar="NAME", help="Who wore it, if the settings list several.")
@click.option(
    "--person",
    "people",
    multiple=True,
    metavar="NAME",
    help="For pooling: one for each recording, in order.",
)
@click.option("--output", type=FILE, metavar="FILE", help="Also write a page with plots.")
@columns_option
@json_option
def compare(
    recordings: tuple[Path, ...],
    config: Path,
    references: tuple[Path, ...],
    people: tuple[str, ...],
    output: Path | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Hold recordings against a reference belt or a sleep study."""
    from firmware_agent.cli.compare import Choices, Trial, compare_trials

    if len(references) != len(recordings) or len(people) not in (0, len(recordings)):
        raise click.UsageError("Give --reference, and any --person, once for each recording.")
    trials = [Trial(*each) for each in zip_longest(recordings, references, people)]
    compare_trials(trials, config, Choices(**choices), output, as_json)


@main.command()
@click.argument("output", type=FILE)
@config_option
@click.option("--with-reads", is_flag=True, help="Add the reads around the last five alarms.")
@seconds_option
def bundle(output: Path, config: Path, with_reads: bool, seconds: int | None) -> None:
    """Write a zip file for a bug report, without passwords, addresses or names."""
    from firmware_agent.cli.bundle import write_bundle

    write_bundle(config, output, with_reads, seconds)


@main.command()
@profile_option
@json_option
@click.option("--ward", is_flag=True, help="Three units and the station's page instead.")
@click.option("--port", type=PAGE_PORT, help="Of that page; 8080 by default.")
def demo(profile: str, as_json: bool, ward: bool, port: int | None) -> None:
    """Watch a simulated night with an apnea, or a drive that turns drowsy."""
    if ward:
        from firmware_agent.cli.ward import show_ward

        show_ward(port)
    else:
        from firmware_agent.cli.demo import show_demo

        show_demo(profile == "seatbelt", as_json)


@main.command()
@reader_options
@seconds_option
@json_option
def scan(reader: Reader, seconds: int | None, as_json: bool) -> None:
    """Show the tags in range, their signal, and whether breathing shows on them."""
    from firmware_agent.cli.scan import scan_tags

    scan_tags(reader, seconds, as_json)


@main.command()
@reader_options
@click.argument("output", type=FILE)
@seconds_option
def record(reader: Reader, output: Path, seconds: int | None) -> None:
    """Write every read to a new CSV file, compressed if its name ends in .gz."""
    from firmware_agent.cli.record import record_reads

    record_reads(reader, output, seconds)


@main.group()
def tag() -> None:
    """Write a person's name and the tag's place into a tag."""


@tag.command()
@reader_options
@click.option("--epc", required=True, help="The tag's present EPC, as `scan` shows it.")
@click.option("--person", required=True, help="The subject's name in the settings.")
@click.option(
    "--site",
    type=click.Choice(list(SITE_CODES), case_sensitive=False),
    required=True,
    help="Where the tag is worn.",
)
def write(reader: Reader, epc: str, person: str, site: str) -> None:
    """Put a person and a site into one tag's EPC, so that the settings need not list it."""
    from firmware_agent.cli.tag import write_tag

    write_tag(reader, epc, person, site)


@main.command()
@click.option("--output", type=FILE, metavar="FILE", help="Write a recording.")
@click.option(
    "--serve",
    type=click.Choice(["llrp", *SERIAL_SCHEMES], case_sensitive=False),
    help="Be this kind of reader, on loopback or a pty.",
)
@click.option(
    "--port", type=click.IntRange(0, 65_535), default=5084, help="For llrp; 0 is any free port."
)
@click.option("--seed", type=click.IntRange(0), default=1, help="Another gives another scene.")
@profile_option
@seconds_option
def simulate(
    output: Path | None, serve: str | None, port: int, seed: int, profile: str, seconds: int | None
) -> None:
    """Write a made-up recording, or act as a reader, and print settings for it."""
    from firmware_agent.cli.simulate import serve_story, write_story

    if output and not serve:
        write_story(profile == "seatbelt", seed, output, seconds)
    elif serve and not output:
        serve_story(profile == "seatbelt", seed, serve, port, seconds)
    else:
        raise click.UsageError("Give either --output or --serve.")


@main.command()
@broker_options
@seconds_option
@json_option
def watch(seconds: int | None, as_json: bool, **broker: Any) -> None:
    """Show every unit on an MQTT broker, with alarms and offline units first."""
    from firmware_agent.cli.watch import watch_fleet

    watch_fleet(from_options(Broker, broker), seconds, as_json)


@main.command()
@broker_options
@click.option("--storage", type=FILE, required=True, metavar="DIR", help="For its records.")
@click.option("--port", type=PAGE_PORT, help="Of its page; 8080 unless the settings say.")
@click.option("--config", type=FILE, metavar="FILE", help="For a password, HTTPS and contacts.")
@seconds_option
@click.option("--json", is_flag=True, expose_value=False, help="As for `watch`; see /state.json.")
def station(
    storage: Path, port: int | None, config: Path | None, seconds: int | None, **broker: Any
) -> None:
    """Serve one page for all the units on an MQTT broker, and keep what they send."""
    from firmware_agent.cli.station import serve_station

    serve_station(from_options(Broker, broker), storage, port, config, seconds)


@main.command()
@config_option
@click.option(
    "--extract", type=(str, FILE), metavar="ID FILE", help="Save an alarm's reads, for `replay`."
)
@json_option
def alarms(config: Path, extract: tuple[str, Path] | None, as_json: bool) -> None:
    """List the alarms that the unit has stored."""
    from firmware_agent.cli.alarms import extract_reads, list_alarms

    if extract:
        extract_reads(config, *extract)
    else:
        list_alarms(config, as_json)


@main.command()
@click.option("--config", type=FILE, metavar="FILE", help="The settings of the unit to check.")
@click.option(
    "--reader", "url", metavar="URL", help="Judge only this reader; it needs no settings."
)
@click.option("--region", help="For --reader.")
@click.option("--sounds", is_flag=True, help="Play each alarm sound instead.")
@click.option("--notify", is_flag=True, help="Send each contact a test message instead.")
@seconds_option
@json_option
def doctor(
    config: Path | None,
    url: str | None,
    region: str | None,
    sounds: bool,
    notify: bool,
    seconds: int | None,
    as_json: bool,
) -> None:
    """Check settings, reader, tags, pins, broker, clock and disk. Stop the service first."""
    from firmware_agent.cli.doctor import examine, examine_reader, play_sounds
    from firmware_agent.cli.live import chosen_reader

    if url:
        healthy = examine_reader(chosen_reader(config, url, region, None), seconds, as_json)
    elif config is None:
        raise click.UsageError("Give --config, or --reader and --region.")
    elif sounds:
        play_sounds(config)
        return
    else:
        healthy = examine(config, seconds, notify, as_json)
    if not healthy:
        sys.exit(1)


@main.command()
@click.option("--width", type=click.IntRange(40, 250), default=90, help="The bed's width, in cm.")
@click.option(
    "--length", type=click.IntRange(70, 250), default=200, help="The bed's length, in cm."
)
@click.option("--sleepers", type=click.IntRange(1, 2), default=1, help="How many share the bed.")
@click.option("--tags", type=click.IntRange(1, 8), default=5, help="How many tags in all.")
@click.option(
    "--chest", type=click.IntRange(6, 40), default=20, help="The chest's thickness, in cm."
)
@click.option(
    "--antenna",
    type=click.IntRange(-300, 500),
    nargs=3,
    metavar="X Y Z",
    help="The antenna's place, in cm from the left edge, from the head, and above the mattress.",
)
@click.option(
    "--output", type=FILE, default="plan", metavar="DIR", help="For the map and settings."
)
def plan(
    width: int,
    length: int,
    sleepers: int,
    tags: int,
    chest: int,
    antenna: tuple[int, int, int] | None,
    output: Path,
) -> None:
    """Work out where the antenna and tags go, for sensing with nothing on the sleeper."""
    from firmware_agent.cli.plan import plan_bed
    from firmware_agent.planning.layout import Bed

    plan_bed(Bed(width / 100, length / 100, sleepers, chest / 100), tags, antenna, output)


@main.command()
@click.argument("control", type=FILE)
@click.option("--first", type=click.IntRange(1, 177), default=149, help="The lowest channel.")
@click.option("--count", type=click.IntRange(2, 5), default=5, help="Adjacent 20 MHz channels.")
@click.option("--dwell-ms", type=click.IntRange(20, 500), default=100, help="Time on each channel.")
def sweep(control: Path, first: int, count: int, dwell_ms: int) -> None:
    """For WiFi sensing: step an access point through its channels, by its hostapd socket."""
    from firmware_agent.cli.live import stop_on_signals
    from firmware_agent.readers.csi.sweep import sweep

    sweep(control, range(first, first + 4 * count, 4), dwell_ms / 1000, stop_on_signals())


@main.command()
@click.option(
    "--output",
    type=FILE,
    default="breathwatch.toml",
    metavar="FILE",
    help="The settings file to write.",
)
def setup(output: Path) -> None:
    """Find the reader and each person's tags, and write a settings file."""
    from firmware_agent.cli.setup import guide

    guide(output)


@main.command()
@period_options
def report(
    recording: Path | None, columns: str, config: Path, period_id: str | None, output: Path
) -> None:
    """Make a web page of a recording, or of the latest stored night or trip."""
    from firmware_agent.cli.report import write_report

    write_report(recording, columns, config, period_id, output)


@main.command()
@period_options
def export(
    recording: Path | None, columns: str, config: Path, period_id: str | None, output: Path
) -> None:
    """Write a night or a trip as a table (.csv), or for sleep software (.edf)."""
    from firmware_agent.cli.report import write_export

    write_export(recording, columns, config, period_id, output)
