"""Splits the lines of a table into cells. A night has millions, so they go in batches."""

import csv
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias

from firmware_agent.errors import RecordingError

DELIMITERS = ",;\t|"
BLANKS = DELIMITERS + ' "\x1a\0'
COMMENT_MARKS = ("#", "//")
# Of rows with nothing in them, one after another. A spreadsheet adds at most 2**20.
MAX_EMPTY_ROWS = 1_100_000
MAX_EMPTY_CHARS = 50_000_000
SIFTED_AT_ONCE = 500

Line: TypeAlias = tuple[int, str]  # its number, and its text


def filled(lines: Iterator[Line], path: Path) -> Iterator[Line]:
    """The lines that hold a cell, and are no comment."""
    return chain.from_iterable(_sifted(lines, path))


def _sifted(lines: Iterator[Line], path: Path) -> Iterator[list[Line]]:
    empty_from = 1
    empty_chars = 0
    while batch := list(islice(lines, SIFTED_AT_ONCE)):
        kept = [
            (number, text.strip("\0"))
            for number, text in batch
            if text.strip(BLANKS) and not text.startswith(COMMENT_MARKS)
        ]
        if kept:
            empty_from = kept[-1][0] + 1
            empty_chars = 0
            yield kept
            continue
        empty_chars += sum(len(text) for _, text in batch)
        if batch[-1][0] - empty_from >= MAX_EMPTY_ROWS or empty_chars > MAX_EMPTY_CHARS:
            raise RecordingError(f"{path}: from line {empty_from} it is empty for too long; cut it")


def delimiter_of(text: str) -> str:
    # Commas come last, since they may be decimal marks.
    return next((d for d in reversed(DELIMITERS) if text.count(d) >= 2), ",")


def cells_of(text: str, delimiter: str) -> list[str]:
    if '"' not in text:
        return text.split(delimiter)
    # One line at a time, so that a quote left open by a cut cannot swallow the rows after it.
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))


def columns_of(texts: Sequence[str], delimiter: str) -> list[Sequence[str]]:
    """There are no columns if the lines differ in width."""
    joined = delimiter.join(texts)
    if '"' in joined:
        rows = [cells_of(text, delimiter) for text in texts]
        return list(zip(*rows, strict=True)) if len(set(map(len, rows))) == 1 else []
    width, *other_widths = {text.count(delimiter) + 1 for text in texts}
    cells = joined.split(delimiter)
    return [] if other_widths else [cells[place::width] for place in range(width)]
