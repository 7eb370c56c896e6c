"""`breathwatch plan`: where to put the antenna and the tags around a bed."""

from pathlib import Path

import click
import numpy as np
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from firmware_agent.errors import SettingsError
from firmware_agent.files import refuse_existing, write_file
from firmware_agent.planning import budget, search
from firmware_agent.planning.layout import Bed, Layout
from firmware_agent.planning.picture import coverage_png
from firmware_agent.records import Floats


def plan_bed(bed: Bed, tags: int, antenna_cm: tuple[float, ...] | None, output: Path) -> None:
    if tags < bed.sleepers:
        raise SettingsError("each sleeper needs a tag; raise --tags")
    picture = output / "coverage.png"
    settings = output / "breathwatch.toml"
    refuse_existing(picture, settings)
    antenna = np.array(antenna_cm) / 100 if antenna_cm else None
    click.echo("Trying layouts. This takes about 20 s on a PC.", err=True)
    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task("Trying layouts", total=search.GENERATIONS)
        layout = search.plan(bed, tags, antenna, lambda: progress.advance(task))
    if search.misplacement(layout):
        raise SettingsError("from there the antenna cannot reach that many tags; change --antenna")
    write_file(picture, coverage_png(layout))
    write_file(settings, _starter(layout).encode())

    Console().print(_table(layout))
    click.echo("Left is as seen from the foot of the bed. Aim the antenna at the chests.")
    for sleeper in range(bed.sleepers):
        found = search.coverage(layout, sleeper)
        hidden = 1 - found.clear - found.faint
        click.echo(
            f"{_name(sleeper)}: by the model, breathing is clear in {found.clear:.0%} of places and"
            f" postures, faint in {found.faint:.0%} and hidden in {hidden:.0%}."
        )
        if bed.sleepers > 1:
            click.echo(f"  In {found.overheard:.0%}, the other side's tags hear them better.")
    click.echo(f"Wrote {picture} and {settings}.")


def _name(sleeper: int) -> str:
    return f"bed{sleeper + 1}"


def _centimetres(place_m: Floats) -> list[str]:
    return [str(round(100 * axis)) for axis in place_m]


def _table(layout: Layout) -> Table:
    table = Table("", "For", "From left edge", "From head", "Above mattress", caption="in cm")
    table.add_row("Antenna", "", *_centimetres(layout.antenna))
    for index, place_m in enumerate(layout.tags):
        table.add_row(
            f"Tag {index + 1}", _name(index % layout.bed.sleepers), *_centimetres(place_m)
        )
    return table


def _starter(layout: Layout) -> str:
    lines = [
        "# Replace each EPC with that of the tag in that place; `breathwatch scan` shows them.",
        "# Places are in cm: from the left edge, from the head, and above the mattress.",
        f"# The antenna is at {', '.join(_centimetres(layout.antenna))}. bed1 lies on the left.",
        'profile = "bedside"',
        "",
        "[reader]",
        'url = "llrp://reader.local"',
        '# region = "etsi"  # required: "fcc", "etsi", "china" or "japan"',
        f"power_dbm = {budget.POWER_DBM}  # the plan counts on this much",
    ]
    for sleeper in range(layout.bed.sleepers):
        lines += ["", "[[subjects]]", f'name = "{_name(sleeper)}"', 'sensing = "contactless"']
        lines.append("tags = [")
        for tag in layout.tags_of(sleeper):
            place = ", ".join(_centimetres(layout.tags[tag]))
            lines.append(f'  {{ epc = "{tag + 1:024}" }},  # tag {tag + 1}, at {place}')
        lines.append("]")
    return "\n".join([*lines, ""])
