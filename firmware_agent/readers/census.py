"""Which tags a stream of reads holds, and whether they can show breathing."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.identity import WIFI
from firmware_agent.records import Reads
from firmware_agent.regions import MAX_CHANNELS

MAX_TAGS = 10_000  # a warehouse's file must not fill the memory
LEAST_SECONDS = 20.0
LEAST_READS_PER_S = 6.0  # below this, one tag alone shows only slow, deep breathing
WEAK_DBM = -62.0
NAMED_STRANGERS = 12
STILL = {
    "worn": "the tags did not move like breathing; check that they are the ones being worn",
    "contactless": "no tag showed the chest's echo; place them as `breathwatch plan` says",
    "wifi": "no echo kept a rhythm; put the sender and the receiver either side of the bed",
}


@dataclass
class TagCount:
    reads: int = 0
    with_phase: int = 0
    with_channel: int = 0
    with_rssi: int = 0
    rssi_sum_dbm: float = 0.0
    seconds: int = 0  # in which it was read
    last_second: int = -1

    @property
    def rssi_dbm(self) -> float:
        return self.rssi_sum_dbm / self.with_rssi if self.with_rssi else math.nan


class Census:
    def __init__(self, wanted: Iterable[str] = ()) -> None:
        """The `wanted` tags are counted however many others come first."""
        self._tags = {epc: TagCount() for epc in wanted}
        self.seconds = 0.0
        self._channels: set[float] = set()

    def add(self, reads: Reads) -> None:
        if not len(reads):
            return
        self.seconds = float(reads.time_s[-1])
        if len(self._channels) <= MAX_CHANNELS:
            self._channels.update(np.fmax(reads.frequency_mhz, -reads.channel).tolist())
        for epc in set(reads.epc.tolist()):
            if epc in self._tags or len(self._tags) < MAX_TAGS:
                tag = self._tags.setdefault(epc, TagCount())
                own = reads[np.flatnonzero(reads.epc == epc)]
                tag.reads += len(own)
                tag.seconds += int(
                    np.count_nonzero(np.diff(own.time_s // 1, prepend=tag.last_second))
                )
                tag.last_second = int(own.time_s[-1])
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
        own = [epc for epc in epcs if epc in found]
        if not own:
            if WIFI in found:
                return ['these are WiFi packets; set sensing = "wifi", and list no tags']
            others = ", ".join(list(found)[:3]) or "none"
            return [f"none of the tags was read; check the EPCs (most read here: {others})"]
        if len(self._channels) > MAX_CHANNELS:
            return [f"there are over {MAX_CHANNELS} radio channels; check that column and its unit"]
        if self.seconds < LEAST_SECONDS - 1:  # the first and last reads lie just inside it
            return [
                f"the recording lasts {self.seconds:.0f} s; record at least {LEAST_SECONDS:.0f} s"
            ]
        if (seen_s := max(found[epc].seconds for epc in own)) < LEAST_SECONDS - 1:
            return [f"the tags were in sight for only {seen_s} s; turn the antenna toward them"]
        return self.weaknesses(own)

    def weaknesses(self, read_epcs: Iterable[str]) -> list[str]:
        if WIFI in self.tags():
            return []
        tags = [self._tags[epc] for epc in read_epcs]
        best = max(tags, key=lambda tag: tag.reads)
        rate = sum(tag.reads for tag in tags) / max(best.seconds, 1)
        checks = {
            f"the tags give {rate:.1f} reads/s and need {LEAST_READS_PER_S:.0f}; move the"
            " antenna closer or take other tags away": rate < LEAST_READS_PER_S,
            "there is no phase, and RSSI alone shows little but a knitted tag's stretch; turn on"
            " phase reports if the reader has them, or use a knitted band": not best.with_phase,
            "there is no frequency or channel, so hops cannot be removed; export that column"
            " too": not best.with_channel,
            f"the tags are weak ({best.rssi_dbm:.0f} dBm); move the antenna closer": (
                best.rssi_dbm < WEAK_DBM
            ),
        }
        return [reason for reason, applies in checks.items() if applies]

    def why_no_breathing(self, subject: Subject) -> str:
        reasons = self.obstacles(filter(subject.wears, self.tags()))
        if subject.sensing == "wifi" and WIFI not in self.tags():
            reasons = ["there are no WiFi packets; check sensing, and the capture"]
        still = STILL.get(subject.sensing, STILL["worn"])
        own = list(filter(subject.wears, self.tags()))
        # A weakness is only a suspect: tags on a chair show no breathing at any strength.
        if reasons and own and reasons == self.weaknesses(own):
            reasons[0] = (
                f"nothing moved like breathing. If someone was there, note that {reasons[0]}"
            )
        return f"No breathing found for {subject.name}: {'; also, '.join(reasons) or still}."


class RollCall:
    """Notes whose tags were never read, and which were read instead: a headless user's `scan`."""

    def __init__(self, subjects: Sequence[Subject]) -> None:
        self._subjects = subjects
        self._absent = list(subjects)
        self._strangers: set[str] = set()

    def add(self, reads: Reads) -> None:
        for epc in set(reads.epc.tolist()) if self._absent else ():
            self._absent = [subject for subject in self._absent if not subject.wears(epc)]
            known = any(subject.site_of(epc) for subject in self._subjects)
            if not known and len(self._strangers) < NAMED_STRANGERS:
                self._strangers.add(epc)

    def problems(self) -> list[str]:
        others = ", ".join(sorted(self._strangers))
        remedy = (
            f"list the right ones in the settings (in range: {others})"
            if others
            else "bring them before the antenna, and set reader.tag_filter = false to list others"
        )
        return [f"no tag of {subject.name} has been read; {remedy}" for subject in self._absent]
