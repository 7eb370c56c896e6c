"""`breathwatch setup`: a guided first run that ends in a settings file."""

import contextlib
import logging
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
import tomli_w
from rich.console import Console
from rich.progress import track

from firmware_agent.cli.live import each_second
from firmware_agent.config import MAX_SUBJECTS, Reader, Settings, Storage, Subject
from firmware_agent.config.file import from_options
from firmware_agent.errors import PinError, ReaderError, SettingsError
from firmware_agent.files import write_file
from firmware_agent.outputs.lines import ANY_PI, find_chip
from firmware_agent.regions import BANDS_MHZ
from firmware_agent.sensing.survey import Survey, TagView
from firmware_agent.service import finding

_T = TypeVar("_T")

# A whole warm-up; or less, once the same tags keep breathing.
LISTEN_S = 50
AGREED_S = 12
WIRING = {
    "buzzer": 17,
    "button": 27,
    "ok_light": 22,
    "alarm_light": 23,
    "fault_light": 24,
    "silenced_light": 25,
}


def guide(output: Path) -> None:
    # Its faults come as answers here; a log line would land inside a prompt.
    logging.getLogger("firmware_agent").setLevel(logging.CRITICAL)
    while output.exists() and not click.confirm(f"{output} exists. Replace it?"):
        output = click.prompt("Write to", type=click.Path(path_type=Path))
    profile = _choose("Where is the unit", "bedside", "seatbelt")
    region = click.prompt("Radio region", type=click.Choice(list(BANDS_MHZ), case_sensitive=False))
    reader = _until_valid(lambda: _ask_reader(region))
    document: dict[str, Any] = {
        "profile": profile,
        "reader": reader.model_dump(exclude_unset=True),
        "subjects": [],
    }
    while True:
        document["subjects"].append(_until_valid(lambda: _ask_subject(reader, document)))
        full = profile == "seatbelt" or len(document["subjects"]) == MAX_SUBJECTS
        if full or not click.confirm("Add another person?"):
            break
    if click.confirm("Is a buzzer wired to this Pi as in the diagram?", default=_on_a_pi()):
        document["gpio"] = {"chip": ANY_PI, **WIRING}
    else:
        click.echo("Then alarms will make no sound until you add a [gpio] table.")
    if click.confirm("Keep nights and alarms on disk?", default=True):
        installed = Storage().directory
        document["storage"] = {"directory": str(installed) if installed.is_dir() else "store"}
    write_file(output, tomli_w.dumps(document).encode())
    command = f"breathwatch run --config {shlex.quote(str(output))}"
    click.echo(f"Wrote {output}. Start monitoring with: {command}")


def _choose(question: str, default: str, *others: str) -> str:
    choices = click.Choice([default, *others], case_sensitive=False)
    return str(click.prompt(question, default, type=choices))


def _until_valid(ask: Callable[[], _T]) -> _T:
    while True:
        try:
            return ask()
        except (SettingsError, ReaderError) as error:
            click.echo(f"That did not work: {error}")


def _ask_reader(region: str) -> Reader:
    found = finding.serial_ports() + finding.announced_readers()
    for place in found:
        click.echo(f"Found {place}")
    answer = click.prompt("The reader's address or serial port", next(iter(found), None))
    click.echo("Trying it")
    return finding.working_reader(answer, region)


def _ask_subject(reader: Reader, document: dict[str, Any]) -> dict[str, Any]:
    others = document["subjects"]
    in_car = document["profile"] == "seatbelt"
    name = click.prompt("The person's name", "driver" if in_car else f"bed{len(others) + 1}")
    sensing = (
        "belt" if in_car else _choose("How are the tags used", "worn", "garment", "contactless")
    )
    from_options(Subject, {"name": name})  # before the wait
    click.prompt(
        f"Let {name} alone keep still by the antenna and breathe normally. Press Enter",
        "",
        show_default=False,
    )
    taken = {tag["epc"] for other in others for tag in other["tags"]}
    tags = [tag for tag in _listen(reader) if tag.epc not in taken]
    if not tags:
        raise ReaderError("no new tag was read; bring the tags nearer to the antenna")
    for number, tag in enumerate(tags, 1):
        moves = f"moves with breath {tag.breath or 1}" if tag.breathing else "shows no breathing"
        level = "" if tag.rssi_dbm is None else f", {tag.rssi_dbm:.0f} dBm"
        click.echo(f"{number:>3}  {tag.epc}  {tag.reads_per_s:.0f} reads/s{level}  {moves}")

    subject = {"name": name, "sensing": sensing, "tags": _ask_tags(tags, sensing)}
    from_options(Settings, {**document, "subjects": [*others, subject]})
    return subject


def _ask_tags(tags: list[TagView], sensing: str) -> list[dict[str, str]]:
    suggested = finding.suggested(tags, sensing)
    offered = [str(number) for number, tag in enumerate(tags, 1) if tag.epc in suggested]
    if len({tag.breath for tag in tags if tag.breath}) > 1:
        click.echo("More than one person is breathing here. Pick the tags of one breath alone.")
    if not any(tag.breathing for tag in tags):
        click.echo(
            "No tag showed breathing by itself. Move the antenna closer, and answer 0 to try again."
        )
    while True:
        numbers = re.findall(
            r"[^\s,;]+", click.prompt("Which are theirs", " ".join(offered) or "0")
        )
        known = {str(number): tag.epc for number, tag in enumerate(tags, 1)}
        if numbers == ["0"]:
            raise ReaderError("no tag was chosen")
        if numbers and all(number in known for number in numbers):
            return [{"epc": known[number]} for number in dict.fromkeys(numbers)]
        click.echo(f"Give numbers from 1 to {len(tags)}, like: 1 2")


def _listen(reader: Reader) -> list[TagView]:
    survey = Survey()
    breathing = set[str]()
    agreed_s = 0
    with contextlib.closing(each_second(reader, LISTEN_S)) as seconds:
        for t, reads in track(seconds, "Listening", LISTEN_S, console=Console(), transient=True):
            tags = survey.step(reads, t)
            now = {tag.epc for tag in tags if tag.breathing}
            agreed_s = agreed_s + 1 if now and now == breathing else 0
            breathing = now
            if agreed_s >= AGREED_S or t == LISTEN_S:
                return sorted(tags, key=lambda tag: (not tag.breathing, tag.epc))
    raise click.Abort  # a signal ended the listening


def _on_a_pi() -> bool:
    with contextlib.suppress(PinError, OSError, ImportError):
        return bool(find_chip(ANY_PI))
    return False
