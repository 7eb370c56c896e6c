"""Gets at what is inside a zip file: one recording, or a workbook's first sheet."""

import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

MARK = b"PK\x03\x04"
BUNDLE_SETTINGS = "bundle-settings.toml"
BUNDLE_READS = "reads.csv"
MAX_WORKBOOK_MB = 500  # unpacked; a sheet of the most rows that Excel allows takes about 300


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def bundle_settings(path: Path, most_bytes: int) -> bytes | None:
    """None unless the file is a support bundle."""
    with suppress(OSError, KeyError, zipfile.BadZipFile, zlib.error):
        if path.is_file():  # a pipe must not be read from
            with zipfile.ZipFile(path) as archive, archive.open(BUNDLE_SETTINGS) as file:
                return file.read(most_bytes + 1)
    return None


def only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    """Raises `ValueError` unless there is just one, apart from what a Mac adds."""
    if BUNDLE_SETTINGS in archive.namelist():
        if BUNDLE_READS not in archive.namelist():
            raise ValueError("this support bundle holds no reads; ask for one made with them")
        return archive.open(BUNDLE_READS)
    names = [
        name
        for name in archive.namelist()
        if not (
            name.endswith("/") or name.startswith("__MACOSX") or name.rpartition("/")[2][:1] == "."
        )
    ]
    if len(names) != 1:
        raise ValueError(f"this zip holds {len(names)} files; unpack it, and name one of them")
    try:
        return archive.open(names[0])
    except (RuntimeError, NotImplementedError):
        raise ValueError("this zip is locked, or packed in an unusual way; unpack it") from None


def sheet_lines(archive: zipfile.ZipFile, file: io.BufferedReader) -> Iterator[str]:
    """The rows, with tabs between their cells. Raises `ValueError` if they cannot be read."""
    import openpyxl

    if sum(info.file_size for info in archive.infolist()) > MAX_WORKBOOK_MB * 10**6:
        raise ValueError(f"this workbook unpacks to over {MAX_WORKBOOK_MB} MB; save it as CSV")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        width = 0  # a row need not store its last cells if they are empty
        for row in book.worksheets[0].iter_rows(values_only=True):
            width = max(width, len(row))
            yield "\t".join(map(_as_text, row)) + "\t" * (width - len(row))
    except Exception as error:  # its XML parsers raise errors of many unrelated kinds
        raise ValueError(f"this workbook is damaged ({error}); save it as CSV") from None


def _as_text(cell: object) -> str:
    if isinstance(cell, int | float) and abs(cell) >= 1e19:  # an EPC that has lost its digits
        return f"{cell:.5E}"
    return "" if cell is None else " ".join(str(cell).split())
