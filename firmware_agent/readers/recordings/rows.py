"""Turns the rows of a table into reads."""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from firmware_agent.readers.recordings import units
from firmware_agent.readers.recordings.cells import (
    DamageError,
    DateParser,
    parse_count,
    parse_epc_cell,
    parse_number,
)
from firmware_agent.readers.recordings.formats import ROLES, Layout
from firmware_agent.records import Floats, Read, Reads

NUMBER_ROLES = tuple(role for role in ROLES if role != "epc")


class RowParser:
    """Turns the cells of one row into a `Read`, or raises a `ValueError` that says why not."""

    def __init__(
        self, layout: Layout, opening: Sequence[Sequence[str]], known_epcs: Iterable[str] = ()
    ) -> None:
        """The `opening` rows settle the units. `known_epcs` get back zeros that they have lost."""
        self._layout = layout
        self._opening = opening
        self._needed = max(place for place, _ in layout.columns.values()) + 1
        self._zeros = {epc.lstrip("0"): epc for epc in known_epcs if epc.isdecimal()}
        self.notes: list[str] = []
        times = self._cells("time")
        self._dated = 2 * sum(":" in cell for cell in times) > len(times)
        self._units = {role: self._unit(role) for role in units.UNITS}
        self._scales = [units.UNITS[role][unit] for role, unit in self._units.items()]
        readers: dict[str, Callable[[str], Any]] = {
            "time": DateParser() if self._dated else self._number_parser("time"),
            "epc": self._epc,
            "frequency": self._number_parser("frequency"),
            "phase": self._number_parser("phase"),
        }
        self._readers = [
            (layout.columns[role][0], readers.get(role, parse_number))
            if role in layout.columns
            else (0, lambda _: math.nan)
            for role in ROLES
        ]
        self._all_plain = not self._dated and parse_count not in readers.values()

    def at_once(self, columns: Sequence[Sequence[str]]) -> Reads | None:
        """None unless every row is plain and sound. Nearly all are, and a night has millions."""
        if not self._all_plain or len(columns) != self._layout.width:
            return None
        cells = {role: columns[place] for role, (place, _) in self._layout.columns.items()}
        count = len(columns[0])
        try:
            places = {cell: place for place, cell in enumerate(set(cells["epc"]))}
            epcs = np.array([self._epc(cell) for cell in places])
            numbers = np.array([_floats(cells.get(role), count) for role in NUMBER_ROLES])
            # Each check is a range, so the least and the greatest values stand for all.
            for time, *others in (np.fmin.reduce(numbers, 1), np.fmax.reduce(numbers, 1)):
                self._checked(time, "", *others)
        except (ValueError, DamageError):
            return None
        time, antenna, channel, frequency, phase, rssi_dbm = numbers
        if np.isnan(time).any():
            return None
        to_s, to_mhz, to_rad = self._scales
        return Reads(
            time_s=time * to_s,
            epc=epcs[np.fromiter(map(places.get, cells["epc"]), np.int64, count)],
            antenna=np.where(np.isnan(antenna), 1, antenna).astype(np.int64),
            channel=np.where(np.isnan(channel), 0, channel).astype(np.int64),
            frequency_mhz=frequency * to_mhz,
            phase_rad=phase * to_rad,
            rssi_dbm=rssi_dbm,
        )

    def __call__(self, cells: Sequence[str]) -> Read:
        width = self._layout.width
        if len(cells) < self._needed:
            raise ValueError(f"it is cut off after {len(cells)} of {width} columns")
        if len(cells) > width and any(map(str.strip, cells[width:])):
            raise ValueError(
                f"it has {len(cells)} columns and the header {width}; with decimal commas,"
                " separate columns by semicolons"
            )
        try:
            values: list[Any] = [read(cells[place]) for place, read in self._readers]
        except ValueError:
            raise self._unreadable(cells) from None
        return self._checked(*values)

    def _unreadable(self, cells: Sequence[str]) -> ValueError:
        for role, (place, read) in zip(ROLES, self._readers, strict=True):
            try:
                read(cells[place])
            except ValueError:
                return ValueError(f"{self._name(role)} cannot be {cells[place][:40]!r}")
        raise AssertionError("every cell was readable")

    def _checked(
        self,
        time: float,
        epc: str,
        antenna: float,
        channel: float,
        frequency: float,
        phase: float,
        rssi_dbm: float,
    ) -> Read:
        to_s, to_mhz, to_rad = self._scales
        mhz = frequency * to_mhz
        phase_rad = phase * to_rad
        if not math.isfinite(time):
            raise ValueError(f"{self._name('time')} is empty")
        # NaN passes these comparisons: an empty cell is only something not reported.
        if mhz < 800 or mhz > 1000:
            raise self._not_in("frequency", frequency, "a UHF frequency in")
        if abs(phase_rad) > units.MOST_RAD:
            raise self._not_in("phase", phase, "in")
        if rssi_dbm < -130 or rssi_dbm > 0:
            raise ValueError(f"{self._name('rssi')} {rssi_dbm:g} is not a received strength in dBm")
        if antenna < 0 or antenna > 255 or channel < 0 or channel > 65535:
            raise ValueError("the antenna or the channel is out of range")
        port = 1 if math.isnan(antenna) else int(antenna)
        number = 0 if math.isnan(channel) else int(channel)
        return Read(time * to_s, epc, port, number, mhz, phase_rad, rssi_dbm)

    def _not_in(self, role: str, value: float, what: str) -> ValueError:
        unit = units.NAMES[self._units[role]]
        return ValueError(f"{self._name(role)} {value:g} is not {what} {unit}")

    def _epc(self, cell: str) -> str:
        epc = parse_epc_cell(cell)
        return self._zeros.get(epc.lstrip("0"), epc) if self._zeros and epc.isdecimal() else epc

    def _name(self, role: str) -> str:
        return self._layout.columns[role][1].name

    def _cells(self, role: str) -> list[str]:
        place, _ = self._layout.columns.get(role, (None, None))
        whole = (row for row in self._opening if len(row) >= self._needed)
        return [] if place is None else [row[place] for row in whole]

    def _number_parser(self, role: str) -> Callable[[str], float]:
        """In a column of whole numbers, a point or a comma can only group thousands."""
        _, column = self._layout.columns.get(role, (0, None))
        whole = column is not None and column.unit in ("us", "ns", "counts", "khz", "hz")
        return parse_count if whole else parse_number

    def _unit(self, role: str) -> str:
        if role not in self._layout.columns or (role == "time" and self._dated):
            return next(iter(units.UNITS[role]))
        _, (name, named, stated) = self._layout.columns[role]
        if named and stated:
            return named
        values: list[float] = []
        parse = self._number_parser(role)
        for cell in self._cells(role):
            with contextlib.suppress(ValueError):
                values += filter(math.isfinite, [parse(cell)])
        if role == "time":
            hops = self._cells("frequency") or self._cells("channel")
            found = units.time_units(values, hops, named)
        else:
            found = (units.phase_units if role == "phase" else units.frequency_units)(values, named)
        if len(found) > 1:
            doubt = " or ".join(units.NAMES[unit] for unit in found)
            raise ValueError(
                f"{name} could be in {doubt}; say which, as in --columns '{role}={name}:{found[0]}'"
            )
        if named not in (None, found[0]):
            self.notes.append(f"{name} was read as {units.NAMES[found[0]]}, as its values show.")
        return found[0]


def _floats(cells: Sequence[str] | None, count: int) -> Floats:
    return np.fromiter(map(float, cells), float, count) if cells else np.full(count, np.nan)
