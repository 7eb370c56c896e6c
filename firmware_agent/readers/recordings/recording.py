"""Streams a recording from disk, in any known format and however it was saved."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from itertools import chain, islice
from json import detect_encoding
from pathlib import Path
from statistics import mode
from typing import Self, TypeAlias, TypeVar

import numpy as np

from firmware_agent.errors import RecordingError
from firmware_agent.readers.csi import esp32
from firmware_agent.readers.csi.captures import HEAD_BYTES, Decoder, decoder_for
from firmware_agent.readers.recordings import archives
from firmware_agent.readers.recordings.cells import DamageError
from firmware_agent.readers.recordings.formats import COLUMNS_EXAMPLE, FORMATS, Column, recognise
from firmware_agent.readers.recordings.lines import Line, cells_of, columns_of, delimiter_of, filled
from firmware_agent.readers.recordings.ordering import Repairs, in_order
from firmware_agent.readers.recordings.rows import RowParser
from firmware_agent.readers.recordings.units import THIS_CENTURY_S
from firmware_agent.readers.recordings.writer import STARTED
from firmware_agent.records import Read, Reads

MAX_LINE_CHARS = 16_384
MAX_TITLE_LINES = 100
BATCH_ROWS = 500
# Past this many bad rows and this share, the file is wrong rather than damaged.
TOLERATED_ROWS = 20
TOLERATED_SHARE = 0.2
OPENING_ROWS = 200
CHUNK_BYTES = 1 << 16

Stream: TypeAlias = io.BufferedReader | gzip.GzipFile
Parser: TypeAlias = Callable[[Sequence[str]], Read]
_Item = TypeVar("_Item")


class Recording:
    """An open recording. Iterate it once, for batches of reads in time order from 0."""

    def __init__(
        self,
        path: Path,
        columns: Mapping[str, Column] | None = None,
        known_epcs: Iterable[str] = (),
    ) -> None:
        self.path = path
        self._columns = columns or {}
        self._known_epcs = known_epcs
        self._table: RowParser | None = None
        self.repairs = Repairs()
        self.bad_rows = self._good_rows = 0
        self._first_fault = ""
        self._ends_early = False
        self._started: datetime | None = None
        try:
            self._file = path.open("rb")
        except OSError as error:
            raise RecordingError(f"{path}: {error.strerror}; check the path") from None
        try:
            self._batches = self._open()
        except RecordingError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def __iter__(self) -> Iterator[Reads]:
        opening = next(self._batches, Reads.of())
        self._check_opening(opening)
        yield from in_order(chain([opening], self._batches), self.repairs)

    @property
    def progress(self) -> float | None:
        """The share read so far; None for a pipe."""
        if self._file.closed:
            return 1.0
        return self._file.tell() / self.path.stat().st_size if self._file.seekable() else None

    @property
    def started(self) -> datetime | None:
        """When the first read was made, if the file has dates."""
        if not THIS_CENTURY_S[0] < self.repairs.origin_s < THIS_CENTURY_S[1]:
            return self._started
        return datetime.fromtimestamp(self.repairs.origin_s, UTC)

    def notes(self) -> list[str]:
        """What had to be mended so far."""
        counts = {
            "Duplicate rows dropped": self.repairs.duplicates,
            "Rows put back in time order": self.repairs.unordered,
            "Rows with a stray time dropped": self.repairs.stray_times,
            "Clock jumps or restarts closed up": self.repairs.clock_steps,
        }
        notes = [f"{what}: {count}." for what, count in counts.items() if count]
        notes += self._table.notes if self._table else []
        if self.bad_rows:
            notes.append(
                f"Cut-off or unreadable rows skipped: {self.bad_rows} ({self._first_fault})."
            )
        if self._ends_early:
            notes.append("The file is cut off or damaged; it was read up to there.")
        return notes

    def _error(self, message: str) -> RecordingError:
        return RecordingError(f"{self.path}: {message}")

    def _open(self) -> Iterator[Reads]:
        with self._reading():
            data: Stream = self._file
            if data.peek(4).startswith(archives.MARK):
                archive = zipfile.ZipFile(self._file)
                if archives.is_workbook(archive):
                    return self._table_rows(self._sheet_lines(archive), "its first sheet has ")
                data = io.BufferedReader(archives.only_member(archive))  # type: ignore[arg-type]
            if data.peek(2).startswith(b"\x1f\x8b"):
                data = gzip.GzipFile(fileobj=data)
            if decoder := decoder_for(data.peek(HEAD_BYTES)[:HEAD_BYTES]):
                self.format = decoder.name
                return map(Reads.of, _batches(self._packets(data, decoder)))
            return self._table_rows(self._numbered_lines(data))
        raise self._error("the compressed file is damaged from its start; copy it again")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile):
            self._ends_early = True
        except ValueError as error:
            raise self._error(str(error)) from None
        except OSError as error:
            raise self._error(f"{error.strerror}; copy the file again") from None

    def _packets(self, data: Stream, decoder: Decoder) -> Iterator[Read]:
        any_read = False
        with self._reading():
            while chunk := data.read1(CHUNK_BYTES):
                for read in decoder.feed(chunk):
                    any_read = True
                    yield read
                self.bad_rows = decoder.damaged
                self._first_fault = "damaged packets"
        self._ends_early = self._ends_early or decoder.cut_off
        if not any_read:
            raise self._error(f"this {decoder.name} holds no whole packet of CSI; capture it again")

    def _numbered_lines(self, data: Stream) -> Iterator[Line]:
        with self._reading():
            # Only titles and unused columns hold more than ASCII, so the code page cannot matter.
            self._text = io.TextIOWrapper(data, detect_encoding(data.peek(4)), errors="replace")
            next_line = partial(self._text.readline, MAX_LINE_CHARS)
            for number, line in enumerate(iter(next_line, ""), 1):
                # A power cut can leave a block of zero bytes, which is no line.
                if len(line) == MAX_LINE_CHARS and "\0" not in line:
                    raise self._error(
                        f"line {number} is over {MAX_LINE_CHARS} characters; is this a CSV?"
                    )
                yield number, line.rstrip("\n")

    def _sheet_lines(self, archive: zipfile.ZipFile) -> Iterator[Line]:
        with self._reading():
            yield from enumerate(archives.sheet_lines(archive, self._file), 1)

    def _table_rows(self, lines: Iterator[Line], place: str = "") -> Iterator[Reads]:
        for number, line in islice(lines, MAX_TITLE_LINES):
            header = cells_of(line, delimiter_of(line))
            if not any(header[1:]):  # a spreadsheet has put a whole ItemTest header in one cell
                header = header[0].split(",")
            if parse := esp32.parser_for(header):
                self.format = esp32.NAME
                first = [(number, line)] if "[" in line else []  # no header, but the first row
                return self._parsed(parse, *self._body(chain(first, lines)))
            try:
                if layout := recognise(header, self._columns):
                    opening, rest, delimiter = self._body(lines)
                    rows = [cells_of(text, delimiter) for _, text in opening]
                    self.format = layout.name
                    self._note_start(header, rows)
                    self._table = RowParser(layout, rows, self._known_epcs)
                    return self._parsed(self._table, opening, rest, delimiter)
            except ValueError as error:
                raise self._error(f"line {number}: {error}") from None
        raise self._error(
            f"{place}no header of a known format ({', '.join(f.name for f in FORMATS[:-1])}), nor a"
            " WiFi capture (Intel 5300, Atheros, Nexmon, ESP32). Save it as CSV under the header"
            f" time_s,epc,antenna,frequency_mhz,phase_rad,rssi_dbm, or use {COLUMNS_EXAMPLE}"
        )

    def _note_start(self, header: list[str], rows: list[list[str]]) -> None:
        with suppress(ValueError, IndexError):
            place = [name.strip().lower() for name in header].index(STARTED)
            self._started = datetime.fromisoformat(rows[0][place].strip()).astimezone(UTC)

    def _body(self, lines: Iterator[Line]) -> tuple[list[Line], Iterator[Line], str]:
        """The opening rows, the others, and the delimiter."""
        rest = filled(lines, self.path)
        opening = list(islice(rest, OPENING_ROWS))
        # ItemTest writes semicolon rows under a comma header, so the rows decide.
        return opening, rest, mode([delimiter_of(text) for _, text in opening] or ",")

    def _parsed(
        self, parse: Parser, opening: list[Line], rest: Iterator[Line], delimiter: str
    ) -> Iterator[Reads]:
        for batch in _batches(chain(opening, rest)):
            numbers, texts = zip(*batch, strict=True)
            columns = columns_of(texts, delimiter)
            if self._table and (reads := self._table.at_once(columns)):
                self._good_rows += len(reads)
                yield reads
            else:
                uneven = (cells_of(text, delimiter) for text in texts)
                rows = zip(*columns, strict=True) if columns else uneven
                yield Reads.of(self._one_by_one(parse, numbers, rows))

    def _one_by_one(
        self, parse: Parser, numbers: Iterable[int], rows: Iterable[Sequence[str]]
    ) -> Iterator[Read]:
        for number, cells in zip(numbers, rows, strict=True):
            try:
                read = parse(cells)
            except DamageError as error:
                raise self._error(f"line {number}: {error}") from None
            except (ValueError, OverflowError) as error:
                self.bad_rows += 1
                self._first_fault = self._first_fault or f"line {number}: {error}"
                if self.bad_rows > max(TOLERATED_ROWS, TOLERATED_SHARE * self._good_rows):
                    raise self._error(
                        f"{self._first_fault}. Many rows are unreadable; export it again"
                    ) from None
            else:
                self._good_rows += 1
                yield read

    def _check_opening(self, reads: Reads) -> None:
        if self.bad_rows > len(reads):
            raise self._error(f"{self._first_fault}. Most rows are unreadable; export it again")
        if not reads:
            raise self._error(
                "there are no reads under the header; record again with a tag in range"
            )
        if len(reads) < TOLERATED_ROWS:
            return
        steps_s = np.diff(reads.time_s)
        if np.mean(steps_s < 0) > 0.75:
            raise self._error("the rows run from newest to oldest; sort them by time, oldest first")
        if np.all(steps_s % 1 == 0):
            raise self._error(
                "its times are whole seconds, which is too coarse;"
                " export them in seconds, with three decimals"
            )


def _batches(items: Iterator[_Item]) -> Iterator[list[_Item]]:
    """The first is the opening."""
    size = OPENING_ROWS
    while batch := list(islice(items, size)):
        yield batch
        size = BATCH_ROWS
