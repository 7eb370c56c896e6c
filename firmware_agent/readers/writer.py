"""Writes the product's own recording format."""

import gzip
import math
import os
from pathlib import Path

from firmware_agent.errors import RecordingError
from firmware_agent.records import Reads

HEADER = "time_s,epc,antenna,frequency_mhz,phase_rad,rssi_dbm,channel\n"


class RecordingWriter:
    """Each batch is on the disk when `write` returns, so a power cut loses at most one."""

    def __init__(self, path: Path) -> None:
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
        data = (("" if self.count else HEADER) + csv_rows(reads)).encode()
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
