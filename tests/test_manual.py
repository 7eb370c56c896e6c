"""The manual against the code."""

import re
from dataclasses import fields
from typing import get_args

import click
import pytest
from helpers import PROJECT

from firmware_agent.cli.main import main
from firmware_agent.config import Settings, Table
from firmware_agent.records import EventKind, Kind, Record, State

PAGES = [*PROJECT.glob("*.md"), PROJECT / "board/README.md", *PROJECT.glob("docs/*.md")]


def quoted(text):
    return set(re.findall(r"`([^`]+)`", text))


def rows(page):
    """Each table row, as its first cell and the rest."""
    return re.findall(r"(?m)^\| (`.*?) \|(.*)$", (PROJECT / "docs" / page).read_text())


def table_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def keys(table, prefix=""):
    for name, field in table.model_fields.items():
        inner = table_in(field.annotation) if f"{prefix}{name}" != "subjects.alarms" else None
        yield from keys(inner, f"{name}.") if inner else [prefix + name]


def commands(group, prefix=""):
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from commands(command, f"{name} ")
        else:
            yield (
                prefix + name,
                {p.opts[0]: p for p in command.params if isinstance(p, click.Option)},
            )


def test_the_settings_are_all_listed_and_no_others():
    listed = set()
    for cell, _ in rows("settings.md"):
        first, *others = re.findall(r"`([^`]+)`", cell)
        listed |= {first, *(f"{first.partition('.')[0]}.{other}" for other in others)}
    assert listed - {"subjects", "subjects.tags"} == set(keys(Settings))


def test_the_commands_are_all_listed_with_their_flags():
    listed = {
        re.match(r"`([a-z ]*[a-z])", cell)[1]: quoted(rest.partition("|")[0])
        for cell, rest in rows("interfaces.md")
        if rest.startswith(" `--")
    }
    assert listed == {name: set(flags) for name, flags in commands(main)}


def test_every_flag_explains_itself():
    unexplained = [
        (name, flag)
        for name, flags in commands(main)
        for flag, option in flags.items()
        if not option.help
    ]
    assert unexplained == []


@pytest.mark.parametrize("record", get_args(Record), ids=lambda record: record.__name__)
def test_each_record_is_listed_with_its_fields_and_topic(record):
    name, listed = record.__name__.lower(), dict(rows("interfaces.md"))
    words = quoted(listed[f"`{name}`"] + listed["`summary`"] * (name == "night"))
    values = {"reading": State, "alarm": Kind, "event": EventKind}.get(name, ())
    assert {f.name for f in fields(record) if f.repr} - {"t", "subject"} | set(values) <= words
    topics = quoted(" ".join(cell for cell, _ in rows("uplink.md")))
    assert (name in topics) == (name not in ("reading", "breath"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
