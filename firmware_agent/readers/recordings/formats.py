"""The recording formats, told apart by their column names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from firmware_agent.errors import RecordingError
from firmware_agent.readers.recordings.units import UNITS

ROLES = ("time", "epc", "antenna", "channel", "frequency", "phase", "rssi")
COLUMNS_EXAMPLE = "--columns 'time=Clock:ms,epc=Tag,phase=Angle:deg'"


class Column(NamedTuple):
    name: str
    unit: str | None = None  # None where the values must tell
    stated: bool = False  # the user gave the unit, so the values cannot overrule it


@dataclass(frozen=True)
class Format:
    """`marks` must all be in the header. A role that `columns` lacks is sought by its words."""

    name: str
    marks: tuple[str, ...]
    columns: Mapping[str, Column] = field(default_factory=dict)
    by_words: bool = True


class Words(NamedTuple):
    """How loggers name a column: its word, any of the others around that, and perhaps a unit."""

    word: str
    others: str


_WORDS = {
    "time": Words("time|timestamp", "first|last|seen|read|reader|date|utc|local"),
    "epc": Words("epc", "tag|id|hex|code|96"),
    "antenna": Words("antenna|ant", "port|id|number|num|no|index"),
    "channel": Words("channel", "index|id|number|num|no"),
    "frequency": Words("frequency|freq", "channel|carrier|rf"),
    "phase": Words("phase", "angle|rf"),
    "rssi": Words("rssi|rss", "peak|dbm"),
}
_SPELT_OUT = {
    "s": "sec|secs|seconds",
    "ms": "millis|milliseconds",
    "us": "micros|microseconds",
    "ns": "nanoseconds",
    "rad": "radian|radians",
    "deg": "degree|degrees",
}
FORMATS = (
    Format("breathwatch CSV", ("time_s", "epc")),
    # Only the raw columns: the derived ones rest on a wrong channel formula.
    Format(
        "garment log",
        ("interrogator_timestamp", "epc96"),
        {
            "time": Column("interrogator_timestamp", "us", stated=True),
            "epc": Column("epc96"),
            "antenna": Column("antenna"),
            "channel": Column("channelindex"),
            "phase": Column("phase", "counts"),
            "rssi": Column("rssi"),
        },
        by_words=False,
    ),
    Format(
        "sllurp log",
        ("timestamp", "epc", "channel_index"),
        {"phase": Column("phase_angle", "counts")},
    ),
    Format(
        "Impinj ItemTest export",
        ("Timestamp", "EPC", "Frequency"),
        {"phase": Column("PhaseAngle", "rad")},
    ),
    Format("table of reads", ()),
)


@dataclass(frozen=True)
class Layout:
    name: str
    width: int
    columns: dict[str, tuple[int, Column]]  # by role, each with its place


def parse_columns(text: str) -> dict[str, Column]:
    """What a user has given with `--columns`."""
    chosen = {}
    for item in filter(str.strip, text.split(",")):
        role, _, rest = (part.strip() for part in item.partition("="))
        name, colon, unit = rest.rpartition(":") if ":" in rest else (rest, "", "")
        role = role.lower()
        unit = unit.strip().lower()
        if role not in ROLES or not name:
            raise RecordingError(
                f"--columns: {item!r} is not ROLE=NAME or ROLE=NAME:UNIT; the roles are"
                f" {', '.join(ROLES)}"
            )
        if colon and unit not in UNITS.get(role, ()):
            units = ", ".join(UNITS.get(role, ["no unit"]))
            raise RecordingError(f"--columns: {role} cannot be in {unit!r}; it takes {units}")
        chosen[role] = Column(name, unit or None, stated=bool(unit))
    return chosen


def recognise(header: Sequence[str], chosen: Mapping[str, Column]) -> Layout | None:
    """None for a line that is no header. Raises `ValueError` for one that cannot be used."""
    names = [_plain(name) for name in header]
    while names and not names[-1]:
        names.pop()
    known = next(f for f in FORMATS if set(names).issuperset(map(_plain, f.marks)))
    columns = {}
    for role in ROLES:
        column = chosen.get(role) or known.columns.get(role)
        if role not in chosen and known.by_words and not (column and _plain(column.name) in names):
            column = _by_words(role, header)
        if column and _plain(column.name) in names:
            columns[role] = names.index(_plain(column.name)), column
    if not {"time", "epc"} <= columns.keys():
        return None
    for role, column in chosen.items():
        if role not in columns:
            raise ValueError(f"there is no column {column.name!r}; correct --columns")
    for _, column in columns.values():
        if names.count(_plain(column.name)) > 1:
            raise ValueError(f"two columns are named {column.name}; remove one")
    if not {"phase", "rssi"} & columns.keys():
        raise ValueError(
            "there is no phase_rad or rssi_dbm column; export them too, or name them with --columns"
        )
    return Layout(known.name, len(names), columns)


def _by_words(role: str, header: Sequence[str]) -> Column | None:
    """One that names its unit comes first, and then the one with the fewest other words."""
    word, others = _WORDS[role]
    found = []
    for name in header:
        for unit in (*UNITS.get(role, ()), None):
            ending = f"(?:in)?(?:{unit}|{_SPELT_OUT.get(unit, unit)})" if unit else ""
            if match := re.fullmatch(
                f"((?:{others})*(?:{word})(?:in|{others})*){ending}", _plain(name)
            ):
                found.append((unit is None, len(match[1]), Column(name.strip(), unit)))
    return min(found, key=lambda each: each[:2])[2] if found else None


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold().replace("\N{GREEK SMALL LETTER MU}", "u"))
