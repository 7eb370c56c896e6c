"""`breathwatch replay` without settings: the tags in a recording, as a file to start from."""

import logging
import math
from pathlib import Path

import click

from firmware_agent.identity import WIFI
from firmware_agent.outputs.json_lines import encode
from firmware_agent.readers.census import Census
from firmware_agent.readers.recording import Recording

log = logging.getLogger(__name__)

LISTED_TAGS = 40
CHOSEN_TAGS = 2


def list_tags(path: Path, as_json: bool) -> None:
    census = Census()
    with Recording(path) as recording:
        for reads in recording:
            census.add(reads)
    if as_json:
        for epc, tag in census.tags().items():
            rssi_dbm = None if math.isnan(tag.rssi_dbm) else round(tag.rssi_dbm, 1)
            facts = {"reads": tag.reads, "rssi_dbm": rssi_dbm, "phase": tag.with_phase > 0}
            click.echo(encode({"type": "tag", "epc": epc, **facts}))
    click.echo(_starter(census, recording.format), err=as_json)
    for note in recording.notes():
        log.warning("%s", note)
    if reasons := census.obstacles(census.tags()):
        log.warning("This file may not show breathing: %s.", "; also, ".join(reasons))


def _starter(census: Census, format_name: str) -> str:
    tags = census.tags()
    if WIFI in tags:
        heading = f"# {format_name}, {census.seconds:.0f} s. Save this, and pass it with --config."
        return f'{heading}\n[[subjects]]\nname = "bed1"\nsensing = "wifi"'
    lines = [
        f"# {format_name}, {census.seconds:.0f} s, tags found: {len(tags)}",
        "# The most often read are chosen. Keep those on the sleeper, and give each its site",
        '# ("chest" or "abdomen"). Save this, and pass it with --config.',
        'profile = "bedside"',
        "",
        "[[subjects]]",
        'name = "bed1"',
        'sensing = "worn"',
        "tags = [",
    ]
    for rank, (epc, tag) in enumerate(list(tags.items())[:LISTED_TAGS]):
        facts = f"{census.reads_per_s(tag):.1f} reads/s"
        facts += f", {tag.rssi_dbm:.0f} dBm" if tag.with_rssi else ""
        facts += "" if tag.with_phase else ", no phase"
        lines.append(f'  {"" if rank < CHOSEN_TAGS else "# "}{{ epc = "{epc}" }},  # {facts}')
    if len(tags) > LISTED_TAGS:
        lines.append(f"  # and {len(tags) - LISTED_TAGS} more, which --json lists")
    return "\n".join([*lines, "]"])
