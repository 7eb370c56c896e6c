"""Writes the product's own recording format."""

import gzip
import math
import os
from datetime import datetime, timedelta
from pathlib import Path

from firmware_agent.errors import RecordingError
from firmware_agent.records import Reads

HEADER = "time_s,epc,antenna,frequency_mhz,phase_rad,rssi_dbm,channel\n"
STARTED = "started"


class RecordingWriter:
    """Each batch is on the disk when `write` returns, so a power cut loses at most one."""

    def __init__(self, path: Path) -> None:
        self.zero: datetime | None = None  # the time of day at which `time_s` is 0
        self._path = path
        self.count = 0
        try:
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            raise RecordingError(f"{path}: {error.strerror}; choose another name") from None

    def write(self, reads: Reads) -> None:
        if not len(reads):
            return
        if reads.state is not None:
            raise RecordingError("CSV cannot hold WiFi packets; keep the capture tool's own file")
        rows = csv_rows(reads).replace("\n", ",\n") if self.zero else csv_rows(reads)
        if not self.count:
            rows = self._header_and_date(rows, float(reads.time_s[0]))
        data = rows.encode()
        if self._path.suffix.lower() == ".gz":
            data = gzip.compress(data, mtime=0)  # a whole member, so the file is valid after each
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise RecordingError(
                f"{self._path}: {error.strerror}; the first {self.count} reads are kept"
            ) from None
        self.count += len(reads)

    def _header_and_date(self, rows: str, first_s: float) -> str:
        """Only the first row has a date."""
        if self.zero is None:
            return HEADER + rows
        started = (self.zero + timedelta(seconds=first_s)).isoformat(timespec="milliseconds")
        return HEADER.replace("\n", f",{STARTED}\n") + rows.replace("\n", f"{started}\n", 1)

    def close(self) -> None:
        self._file.close()
        if not self.count:
            self._path.unlink(missing_ok=True)


def csv_rows(reads: Reads) -> str:
    return "".join(
        f"{r.time_s:.4f},{r.epc},{r.antenna},{_cell(r.frequency_mhz, 3)},{_cell(r.phase_rad, 4)},"
        f"{_cell(r.rssi_dbm, 2)},{r.channel or ''}\n"
        for r in reads.rows()
    )


def _cell(value: float, decimals: int) -> str:
    return "" if math.isnan(value) else f"{value:.{decimals}f}"
