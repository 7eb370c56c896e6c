"""Which tags a stream of reads holds, and whether they can show breathing."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.records import Reads

MAX_TAGS = 10_000  # a warehouse's file must not fill the memory
LEAST_SECONDS = 20.0
LEAST_READS_PER_S = 6.0  # below this, two reads seldom share a 0.2 s dwell
WEAK_DBM = -62.0


@dataclass
class TagCount:
    reads: int = 0
    with_phase: int = 0
    with_channel: int = 0
    with_rssi: int = 0
    rssi_sum_dbm: float = 0.0

    @property
    def rssi_dbm(self) -> float:
        return self.rssi_sum_dbm / self.with_rssi if self.with_rssi else math.nan


class Census:
    def __init__(self, wanted: Iterable[str] = ()) -> None:
        """The `wanted` tags are counted however many others come first."""
        self._tags = {epc: TagCount() for epc in wanted}
        self.seconds = 0.0

    def add(self, reads: Reads) -> None:
        if not len(reads):
            return
        self.seconds = float(reads.time_s[-1])
        for epc in set(reads.epc.tolist()):
            if epc in self._tags or len(self._tags) < MAX_TAGS:
                tag, own = self._tags.setdefault(epc, TagCount()), reads[reads.epc == epc]
                tag.reads += len(own)
                tag.with_phase += int(np.isfinite(own.phase_rad).sum())
                tag.with_channel += int((np.isfinite(own.frequency_mhz) | (own.channel > 0)).sum())
                tag.with_rssi += int(np.isfinite(own.rssi_dbm).sum())
                tag.rssi_sum_dbm += float(np.nansum(own.rssi_dbm))

    def counting(self, batches: Iterable[Reads]) -> Iterator[Reads]:
        for reads in batches:
            self.add(reads)
            yield reads

    def tags(self) -> dict[str, TagCount]:
        """The tags that were read, most often first."""
        ranked = sorted(self._tags.items(), key=lambda item: (-item[1].reads, item[0]))
        return {epc: tag for epc, tag in ranked if tag.reads}

    def reads_per_s(self, tag: TagCount) -> float:
        return tag.reads / max(self.seconds, 1.0)

    def obstacles(self, epcs: Iterable[str]) -> list[str]:
        """What keeps these tags from showing breathing, each with its remedy."""
        found = self.tags()
        own = [found[epc] for epc in epcs if epc in found]
        if not own:
            others = ", ".join(list(found)[:3])
            return [f"none of the tags was read; check the EPCs (most read here: {others})"]
        best = max(own, key=lambda tag: tag.reads)
        rate = self.reads_per_s(best)
        checks = {
            f"the recording lasts {self.seconds:.0f} s; record at least {LEAST_SECONDS:.0f} s": (
                self.seconds < LEAST_SECONDS
            ),
            f"the best tag has {rate:.1f} reads/s and needs {LEAST_READS_PER_S:.0f}; move the"
            " antenna closer or take other tags away": rate < LEAST_READS_PER_S,
            "there is no phase, and RSSI alone shows little but a knitted tag's stretch; turn on"
            " phase reports": not best.with_phase,
            "there is no frequency or channel, so hops cannot be removed; export that column"
            " too": not best.with_channel,
            f"the tags are weak ({best.rssi_dbm:.0f} dBm); move the antenna closer": (
                best.rssi_dbm < WEAK_DBM
            ),
        }
        return [reason for reason, applies in checks.items() if applies]

    def why_no_breathing(self, subject: Subject) -> str:
        reasons = self.obstacles(filter(subject.wears, self.tags()))
        still = "the tags were read well but did not move like breathing; check that they are worn"
        return f"No breathing found for {subject.name}: {'; also, '.join(reasons) or still}."
