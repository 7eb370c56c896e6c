"""Notices a reader that gives no phase, or one that never changes."""

import logging
import math

from firmware_agent.records import Read

log = logging.getLogger(__name__)

SURE_READS = 300  # a real phase never holds still this long: noise alone moves it


class PhaseWatch:
    """Blanks a constant phase, which the M6e Nano reports in place of none."""

    def __init__(self) -> None:
        self._last_rad = math.nan
        self._unchanged = 0

    def screen(self, read: Read) -> Read:
        if read.state:
            return read
        if math.isnan(read.phase_rad) or read.phase_rad == self._last_rad:
            self._unchanged += 1
        else:
            self._last_rad = read.phase_rad
            self._unchanged = 0
        if self._unchanged == SURE_READS:
            what = (
                "it reports no phase" if math.isnan(read.phase_rad) else "its phase never changes"
            )
            log.warning(
                "reader: %s, so only RSSI is used. That suits a knitted garment tag, but seldom"
                " shows breathing on plain tags, and never on a seat belt.",
                what,
            )
        return read._replace(phase_rad=math.nan) if self._unchanged >= SURE_READS else read
