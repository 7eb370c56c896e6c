"""Writes the product's own recording format."""

import math
from collections.abc import Iterable
from typing import TextIO

from firmware_agent.records import Reads

HEADER = "time_s,epc,antenna,frequency_mhz,phase_rad,rssi_dbm,channel\n"


def csv_rows(reads: Reads) -> str:
    return "".join(
        f"{r.time_s:.4f},{r.epc},{r.antenna},{_cell(r.frequency_mhz, 3)},{_cell(r.phase_rad, 4)},"
        f"{_cell(r.rssi_dbm, 2)},{r.channel or ''}\n"
        for r in reads.rows()
    )


def write_csv(file: TextIO, batches: Iterable[Reads]) -> None:
    file.write(HEADER)
    file.writelines(map(csv_rows, batches))


def _cell(value: float, decimals: int) -> str:
    return "" if math.isnan(value) else f"{value:.{decimals}f}"
