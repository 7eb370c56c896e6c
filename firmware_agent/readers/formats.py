"""The recording formats, told apart by their column names."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from firmware_agent.records import Read
from firmware_agent.text import parse_epc

IMPINJ_RAD_PER_COUNT = 2 * math.pi / 4096
_GROUPED = re.compile(r"\s*[1-9]\d{0,2}([.,]\d{3})+\s*")
_BLANKS = frozenset({"", "nan", "na", "n/a", "#n/a", "none", "null", "-"})


def parse_number(text: str) -> float:
    """A number with a decimal point or comma; NaN for an empty cell."""
    try:
        return float(text)
    except ValueError:
        text = (
            "".join(unicodedata.normalize("NFKC", text).split())
            .replace("\N{MINUS SIGN}", "-")
            .replace("'", "")
        )
    if text.lower() in _BLANKS:
        return math.nan
    # Where both marks appear, the first only groups thousands.
    grouping = "." if text.rfind(",") > text.rfind(".") else ","
    return float(text.replace(grouping, "").replace(",", "."))


def parse_count(text: str) -> float:
    """A whole number, in which a point or comma before three digits can only group thousands."""
    return parse_number(re.sub(r"[.,]", "", text) if _GROUPED.fullmatch(text) else text)


def _microseconds(text: str) -> float:
    return parse_count(text) / 1e6


def _date_or_seconds(text: str) -> float:
    if ":" not in text:
        return parse_number(text)
    moment = datetime.fromisoformat(text.strip())
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


@lru_cache(maxsize=1024)
def _epc(text: str) -> str:
    """Loggers built on sllurp write Python's b'...' around it, and spreadsheets ="..."."""
    return parse_epc(re.sub(r"""^(b?'|=?")|['"]$""", "", text.strip()))


@dataclass(frozen=True)
class Format:
    """Column names. `marks` must all be in the header; any other may be absent."""

    name: str
    marks: tuple[str, ...]
    time: str
    seconds: Callable[[str], float]
    epc: str = "epc"
    antenna: str = "antenna"
    channel: str = "channel"
    frequency: str = "frequency_mhz"
    phase: str = "phase_rad"
    rad_per_unit: float = 1.0
    rssi: str = "rssi"


FORMATS = (
    Format("breathwatch CSV", ("time_s", "epc"), "time_s", parse_number, rssi="rssi_dbm"),
    # Only the raw columns: the derived ones rest on a wrong channel formula.
    Format(
        "garment log",
        ("interrogator_timestamp", "epc96"),
        "interrogator_timestamp",
        _microseconds,
        epc="epc96",
        channel="channelindex",
        phase="phase",
        rad_per_unit=IMPINJ_RAD_PER_COUNT,
    ),
    Format(
        "sllurp log",
        ("timestamp", "epc", "channel_index"),
        "timestamp",
        _date_or_seconds,
        channel="channel_index",
        phase="phase_angle",
        rad_per_unit=IMPINJ_RAD_PER_COUNT,
    ),
    Format(
        "Impinj ItemTest export",
        ("Timestamp", "EPC", "Frequency"),
        "Timestamp",
        _date_or_seconds,
        frequency="Frequency",
        phase="PhaseAngle",
    ),
)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def recognise(header: Sequence[str]) -> Format | None:
    names = set(map(_plain, header))
    return next((f for f in FORMATS if names.issuperset(map(_plain, f.marks))), None)


class RowParser:
    """Turns the cells of one row into a `Read`, or raises a `ValueError` that says why not."""

    def __init__(self, layout: Format, header: Sequence[str]) -> None:
        self._layout = layout
        names = [_plain(name) for name in header]
        while not names[-1]:
            names.pop()
        self._width = len(names)
        self._names = (
            layout.time,
            layout.epc,
            layout.antenna,
            layout.channel,
            layout.frequency,
            layout.phase,
            layout.rssi,
        )
        for name in self._names:
            if names.count(_plain(name)) > 1:
                raise ValueError(f"two columns are named {name}; remove one")
        self._columns = [
            names.index(_plain(n)) if _plain(n) in names else None for n in self._names
        ]
        if self._columns[-2:] == [None, None]:
            raise ValueError(f"there is no {layout.phase} or {layout.rssi} column; export them too")
        self._needed = max(column or 0 for column in self._columns) + 1
        phase = parse_number if layout.rad_per_unit == 1 else parse_count
        self._readers: list[Callable[[str], Any]] = [
            layout.seconds,
            _epc,
            *[parse_number] * 3,
            phase,
            parse_number,
        ]

    def __call__(self, cells: Sequence[str]) -> Read:
        if len(cells) < self._needed:
            raise ValueError(f"it is cut off after {len(cells)} of {self._width} columns")
        if len(cells) > self._width and any(map(str.strip, cells[self._width :])):
            raise ValueError(
                f"it has {len(cells)} columns and the header {self._width}; with decimal commas,"
                " separate columns by semicolons"
            )
        values: list[Any] = []
        for name, column, read in zip(self._names, self._columns, self._readers, strict=True):
            try:
                values.append(math.nan if column is None else read(cells[column]))
            except ValueError:
                raise ValueError(f"{name} cannot be {cells[column or 0][:40]!r}") from None
        return self._checked(*values)

    def _checked(
        self,
        time_s: float,
        epc: str,
        antenna: float,
        channel: float,
        frequency_mhz: float,
        phase: float,
        rssi_dbm: float,
    ) -> Read:
        layout, phase_rad = self._layout, phase * self._layout.rad_per_unit
        if not math.isfinite(time_s):
            raise ValueError(f"{layout.time} is empty")
        # NaN passes these comparisons: an empty cell is only something not reported.
        if frequency_mhz < 800 or frequency_mhz > 1000:
            raise ValueError(f"{layout.frequency} {frequency_mhz:g} is not a UHF frequency in MHz")
        if abs(phase_rad) > 2 * math.pi + 0.02:
            unit = "radians" if layout.rad_per_unit == 1 else "4096ths of a turn"
            raise ValueError(f"{layout.phase} {phase:g} is not in {unit}")
        if rssi_dbm < -130 or rssi_dbm > 0:
            raise ValueError(f"{layout.rssi} {rssi_dbm:g} is not a received strength in dBm")
        if antenna < 0 or antenna > 255 or channel < 0 or channel > 65535:
            raise ValueError(f"{layout.antenna} or {layout.channel} is out of range")
        port = 1 if math.isnan(antenna) else int(antenna)
        number = 0 if math.isnan(channel) else int(channel)
        return Read(time_s, epc, port, number, frequency_mhz, phase_rad, rssi_dbm)
