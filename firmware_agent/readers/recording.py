"""Streams a recording from disk, in any known format and however it was saved."""

import csv
import gzip
import io
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Self, TypeAlias

from firmware_agent.errors import RecordingError
from firmware_agent.readers.csi import esp32
from firmware_agent.readers.csi.captures import HEAD_BYTES, Decoder, decoder_for
from firmware_agent.readers.formats import FORMATS, RowParser, recognise
from firmware_agent.readers.ordering import Repairs, in_order
from firmware_agent.records import Read, Reads
from firmware_agent.text import encoding_of

DELIMITERS = ",;\t|"
MAX_LINE_CHARS = 16_384
MAX_TITLE_LINES = 100
BATCH_READS = 256
# Past this many bad rows and this share, the file is wrong rather than damaged.
TOLERATED_ROWS, TOLERATED_SHARE = 20, 0.2
OPENING_ROWS = 200
CHUNK_BYTES = 1 << 16

Stream: TypeAlias = io.BufferedReader | gzip.GzipFile
Parser: TypeAlias = Callable[[Sequence[str]], Read]


class Recording:
    """An open recording. Iterate it once, for batches of reads in time order from 0."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.repairs = Repairs()
        self.bad_rows = 0
        self._first_fault = ""
        self._ends_early = False
        try:
            self._file = path.open("rb")
        except OSError as error:
            raise RecordingError(f"{path}: {error.strerror}; check the path") from None
        try:
            self._rows = self._open()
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
        rows = self._rows
        opening = list(islice(rows, OPENING_ROWS))
        self._check_opening(opening)
        reads = in_order(chain(opening, rows), self.repairs)
        while batch := list(islice(reads, BATCH_READS)):
            yield Reads.of(batch)

    @property
    def progress(self) -> float | None:
        """The share read so far; None for a pipe."""
        if self._file.closed:
            return 1.0
        return self._file.tell() / self.path.stat().st_size if self._file.seekable() else None

    def notes(self) -> list[str]:
        """What had to be mended so far."""
        counts = {
            "Duplicate rows dropped": self.repairs.duplicates,
            "Rows put back in time order": self.repairs.unordered,
            "Rows with a stray time dropped": self.repairs.stray_times,
            "Clock jumps or restarts closed up": self.repairs.clock_steps,
        }
        notes = [f"{what}: {count}." for what, count in counts.items() if count]
        if self.bad_rows:
            notes.append(
                f"Cut-off or unreadable rows skipped: {self.bad_rows} ({self._first_fault})."
            )
        if self._ends_early:
            notes.append("The file is cut off or damaged; it was read up to there.")
        return notes

    def _error(self, message: str) -> RecordingError:
        return RecordingError(f"{self.path}: {message}")

    def _open(self) -> Iterator[Read]:
        with self._reading():
            packed = self._file.peek(2).startswith(b"\x1f\x8b")
            data = gzip.GzipFile(fileobj=self._file) if packed else self._file
            if decoder := decoder_for(data.peek(HEAD_BYTES)[:HEAD_BYTES]):
                self.format = decoder.name
                return self._packets(data, decoder)
            self._lines: Iterator[tuple[int, str]] = self._numbered_lines(data)
            return self._text_rows(self._read_header())
        raise self._error("the compressed file is damaged from its start; copy it again")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, gzip.BadGzipFile):
            self._ends_early = True
        except OSError as error:
            raise self._error(f"{error.strerror}; copy the file again") from None

    def _packets(self, data: Stream, decoder: Decoder) -> Iterator[Read]:
        any_read = False
        with self._reading():
            while chunk := data.read1(CHUNK_BYTES):
                for read in decoder.feed(chunk):
                    any_read = True
                    yield read
                self.bad_rows, self._first_fault = decoder.damaged, "damaged packets"
        self._ends_early |= decoder.cut_off
        if not any_read:
            raise self._error(f"this {decoder.name} holds no whole packet of CSI; capture it again")

    def _numbered_lines(self, data: Stream) -> Iterator[tuple[int, str]]:
        with self._reading():
            # Only titles and unused columns hold more than ASCII, so the code page cannot matter.
            self._text = io.TextIOWrapper(data, encoding_of(data.peek(4)), errors="replace")
            for number, line in enumerate(iter(lambda: self._text.readline(MAX_LINE_CHARS), ""), 1):
                # A power cut can leave a block of zero bytes.
                line = line.strip("\0")
                if len(line) == MAX_LINE_CHARS:
                    raise self._error(
                        f"line {number} is over {MAX_LINE_CHARS} characters; is this a CSV?"
                    )
                yield number, line.rstrip("\n")

    def _read_header(self) -> Parser:
        for number, line in islice(self._lines, MAX_TITLE_LINES):
            header = _cells(line, _delimiter(line))
            if not any(header[1:]):  # a spreadsheet has put a whole ItemTest header in one cell
                header = header[0].split(",")
            if parse := esp32.parser_for(header):
                self.format = esp32.NAME
                if "[" in line:  # no header, but the first row
                    self._lines = chain([(number, line)], self._lines)
                return parse
            if layout := recognise(header):
                self.format = layout.name
                try:
                    return RowParser(layout, header)
                except ValueError as error:
                    raise self._error(f"line {number}: {error}") from None
        raise self._error(
            f"no header of a known format ({', '.join(f.name for f in FORMATS)}), nor a WiFi"
            " capture (Intel 5300, Atheros, Nexmon, ESP32). Save it as CSV"
            " under the header time_s,epc,antenna,frequency_mhz,phase_rad,rssi_dbm"
        )

    def _text_rows(self, parse: Parser) -> Iterator[Read]:
        delimiter, good = "", 0
        for number, line in self._lines:
            if not line.strip(DELIMITERS + ' "\x1a') or line.startswith(("#", "//")):
                continue
            # ItemTest writes semicolon rows under a comma header, so the rows decide.
            delimiter = delimiter if good else _delimiter(line)
            try:
                read = parse(_cells(line, delimiter))
            except (ValueError, OverflowError) as error:
                self.bad_rows += 1
                self._first_fault = self._first_fault or f"line {number}: {error}"
                if self.bad_rows > max(TOLERATED_ROWS, TOLERATED_SHARE * good):
                    raise self._error(
                        f"{self._first_fault}. Many rows are unreadable; export it again"
                    ) from None
            else:
                good += 1
                yield read

    def _check_opening(self, reads: list[Read]) -> None:
        if self.bad_rows > len(reads):
            raise self._error(f"{self._first_fault}. Most rows are unreadable; export it again")
        if not reads:
            raise self._error(
                "there are no reads under the header; record again with a tag in range"
            )
        steps_s = [b.time_s - a.time_s for a, b in pairwise(reads)]
        if len(reads) < TOLERATED_ROWS:
            return
        if sum(step < 0 for step in steps_s) > 0.75 * len(steps_s):
            raise self._error("the rows run from newest to oldest; sort them by time, oldest first")
        if all(step == round(step) for step in steps_s):
            raise self._error(
                "its times are whole numbers; export them in seconds, with three decimals"
            )


def _delimiter(line: str) -> str:
    # Commas come last, since they may be decimal marks.
    return next((d for d in reversed(DELIMITERS) if line.count(d) >= 2), ",")


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    # One line at a time, so that a quote left open by a cut cannot swallow the rows after it.
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
