"""A link is one tag as one antenna sees it."""

from collections.abc import Iterator

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.dsp.traces import Trace
from firmware_agent.pipelines.series import PHASE, RSSI, Quantity, Series
from firmware_agent.records import Reads

MAX_LINKS = 64  # 16 tags on 4 antennas


class Link:
    def __init__(
        self, epc: str, antenna: int, on_body: bool, phase: Quantity, rssi: Quantity
    ) -> None:
        self.antenna = antenna
        self.on_body = on_body
        self.phase = Series((epc, antenna, "phase"), phase, on_body)
        self.rssi = Series((epc, antenna, "rssi"), rssi, on_body)
        self.has_phase = False
        self.last_read_s = -np.inf

    def add(self, reads: Reads, now_s: float) -> None:
        # A channel is named by its frequency in kHz, or else by its number made negative.
        known = np.isfinite(reads.frequency_mhz)
        channel = np.where(known, np.round(reads.frequency_mhz * 1000), -reads.channel)
        self.phase.add(reads.time_s, channel.astype(np.int64), reads.phase_rad, now_s)
        self.rssi.add(reads.time_s, channel.astype(np.int64), reads.rssi_dbm, now_s)
        if len(reads):
            self.last_read_s = reads.time_s[-1]
            self.has_phase = bool(np.isfinite(reads.phase_rad).any())

    def stale(self) -> bool:
        return (self.phase if self.has_phase else self.rssi).stale()

    def forget(self) -> None:
        self.phase.forget()
        self.rssi.forget()

    def refit_soon(self, now_s: float) -> None:
        self.phase.refit_soon(now_s)
        self.rssi.refit_soon(now_s)

    def traces(self, now_s: float) -> list[Trace]:
        return [t for series in (self.phase, self.rssi) if (t := series.trace(now_s))]


class Links:
    """All the links of one subject's tags. A link appears with its first read."""

    def __init__(self, subject: Subject, phase: Quantity = PHASE, rssi: Quantity = RSSI) -> None:
        self._quantities = phase, rssi
        self._subject = subject
        self._links: dict[tuple[str, int], Link] = {}

    def __iter__(self) -> Iterator[Link]:
        return iter(self._links.values())

    def add(self, reads: Reads, now_s: float) -> None:
        for key in sorted(set(zip(reads.epc.tolist(), reads.antenna.tolist(), strict=True))):
            if key not in self._links and len(self._links) < MAX_LINKS:
                self._links[key] = Link(*key, self._subject.wears(key[0]), *self._quantities)
        for (epc, antenna), link in self._links.items():
            link.add(reads[(reads.epc == epc) & (reads.antenna == antenna)], now_s)

    def own(self, reads: Reads) -> Reads:
        return reads.of_tags(self._subject.site_of)

    def on_body(self, reads: Reads) -> bool:
        """Whether any of the reads is of a tag on the body."""
        return any(self._subject.wears(epc) for epc in set(reads.epc.tolist()))

    def in_sight(self, now_s: float, within_s: float) -> list[Link]:
        return [link for link in self if link.on_body and link.last_read_s > now_s - within_s]

    def forget(self) -> None:
        for link in self:
            link.forget()
