"""`breathwatch bundle`: a file to send with a bug report."""

import base64
from pathlib import Path

import click

from firmware_agent import control
from firmware_agent.cli.doctor import LISTEN_S, findings_of
from firmware_agent.config.file import load_settings
from firmware_agent.errors import AgentAbsentError
from firmware_agent.files import refuse_existing, write_file
from firmware_agent.service.bundle import make_bundle


def write_bundle(config: Path, output: Path, with_reads: bool, seconds: int | None) -> None:
    settings = load_settings(config)
    refuse_existing(output)
    try:
        data = base64.b64decode(
            control.ask(control.name_for(config), "bundle", with_reads=with_reads)
        )
    except AgentAbsentError:  # so the reader and the pins are free to be tried
        data = make_bundle(settings, findings_of(config, seconds or LISTEN_S), with_reads)
    write_file(output, data)
    click.echo(f"Wrote {output}. It holds no password, address or name.")
