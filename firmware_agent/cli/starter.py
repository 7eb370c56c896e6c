"""`breathwatch replay` without settings: the tags in a recording, as a file to start from."""

import logging
import math
from collections import Counter
from pathlib import Path

import click

from firmware_agent.config.sensing import MAX_TAGS
from firmware_agent.identity import WIFI
from firmware_agent.outputs.json_lines import encode
from firmware_agent.readers.census import Census
from firmware_agent.readers.recordings.formats import parse_columns
from firmware_agent.readers.recordings.recording import Recording
from firmware_agent.records import Reads
from firmware_agent.sensing.survey import Survey

log = logging.getLogger(__name__)

LISTED_TAGS = 40
CHOSEN_TAGS = 2
SURVEY_S = 90
LEAST_SHARE = 0.4  # of the time for which the best tag showed breathing


def list_tags(path: Path, columns: str, as_json: bool) -> None:
    census = Census()
    opening = []
    with Recording(path, parse_columns(columns)) as recording:
        for reads in recording:
            census.add(reads)
            if reads.time_s[0] < SURVEY_S:
                opening.append(reads)
    if as_json:
        for epc, tag in census.tags().items():
            rssi_dbm = None if math.isnan(tag.rssi_dbm) else round(tag.rssi_dbm, 1)
            facts = {"reads": tag.reads, "rssi_dbm": rssi_dbm, "phase": tag.with_phase > 0}
            click.echo(encode({"type": "tag", "epc": epc, **facts}))
    click.echo(_starter(census, recording.format, Reads.join(opening)), err=as_json)
    for note in recording.notes():
        log.warning("%s", note)
    if reasons := census.obstacles(census.tags()):
        log.warning("This file may not show breathing: %s.", "; also, ".join(reasons))


def _breathing_seconds(reads: Reads) -> Counter[str]:
    survey = Survey(LISTED_TAGS)
    seconds = Counter[str]()
    for t in range(1, int(min(reads.time_s[-1], SURVEY_S)) + 1):
        second, reads = reads.split(t)
        seconds.update(tag.epc for tag in survey.step(second, t) if tag.breathing)
    return seconds


def _starter(census: Census, format_name: str, opening: Reads) -> str:
    tags = census.tags()
    if WIFI in tags:
        heading = f"# {format_name}, {census.seconds:.0f} s. Save this, and pass it with --config."
        return f'{heading}\n[[subjects]]\nname = "bed1"\nsensing = "wifi"'
    breathing_s = _breathing_seconds(opening)
    ranked = sorted(tags, key=lambda epc: -breathing_s[epc])
    chosen = [epc for epc in ranked if breathing_s[epc] >= LEAST_SHARE * breathing_s[ranked[0]] > 0]
    why = "Those that move with a breath" if chosen else "None showed breathing, so the most read"
    chosen = chosen[:MAX_TAGS] or ranked[:CHOSEN_TAGS]
    lines = [
        f"# {format_name}, {census.seconds:.0f} s, tags found: {len(tags)}",
        f"# {why} are chosen. Keep those on one sleeper, and give",
        '# each its site ("chest" or "abdomen"). Save this, and pass it with --config.',
        'profile = "bedside"',
        "",
        "[[subjects]]",
        'name = "bed1"',
        'sensing = "worn"',
        "tags = [",
    ]
    for epc in ranked[:LISTED_TAGS]:
        tag = tags[epc]
        facts = f"{census.reads_per_s(tag):.1f} reads/s"
        facts += f", {tag.rssi_dbm:.0f} dBm" if tag.with_rssi else ""
        facts += "" if tag.with_phase else ", no phase"
        lines.append(f'  {"" if epc in chosen else "# "}{{ epc = "{epc}" }},  # {facts}')
    if len(tags) > LISTED_TAGS:
        lines.append(f"  # and {len(tags) - LISTED_TAGS} more, which --json lists")
    return "\n".join([*lines, "]"])
