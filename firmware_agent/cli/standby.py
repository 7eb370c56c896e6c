"""`breathwatch standby`: tells the running agent to stop watching, or to watch again."""

from pathlib import Path

import click

from firmware_agent import control


def set_standby(config: Path, subject: str | None, on: bool) -> None:
    name = control.name_for(config)
    names = control.ask(name, "standby", on=on, subject=subject, from_page=False)
    state = "On standby until breathing returns" if on else "Watching"
    click.echo(f"{state}: {', '.join(names)}")
