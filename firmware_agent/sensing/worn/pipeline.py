"""Tags on the chest and abdomen: links give traces, and the detector finds breaths in them."""

from dataclasses import replace

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.records import Mask, Reads
from firmware_agent.sensing.breathing.bands import WINDOW_S
from firmware_agent.sensing.breathing.detector import Detector
from firmware_agent.sensing.breathing.features import Source
from firmware_agent.sensing.breathing.network import Model
from firmware_agent.sensing.evidence import LAG_S, Evidence
from firmware_agent.sensing.radio.links import Links
from firmware_agent.sensing.radio.traces import Traces
from firmware_agent.sensing.radio.tracker import ON_BODY, Tracker
from firmware_agent.sensing.worn.effort import Efforts
from firmware_agent.sensing.worn.synchrony import Synchrony
from firmware_agent.sensing.worn.wardrobe import Wardrobe

# Of the samples, which is about 9 reads/s. With fewer, breaths show but a stop is never sure.
LEAST_COVERAGE = 0.6


class WornPipeline:
    source = Source.WORN

    def __init__(self, subject: Subject, model: Model | None = None) -> None:
        self._links = Links(subject.wears, Tracker(ON_BODY, WINDOW_S))
        self._sets = [TagSet(each, Detector(self.source, model)) for each in subject.sets]
        self._wardrobe = Wardrobe(len(self._sets))
        self._synchrony = Synchrony()

    def step(self, reads: Reads, now_s: float) -> Evidence:
        if (traces := self._links.step(reads, now_s)) is None:
            return Evidence()
        traces = self._cleaned(traces)
        epcs = self._links.epcs
        read = self._links.read_since(now_s - 1)
        by_set = [each.step(traces, epcs, read, now_s) for each in self._sets]
        evidence = by_set[self._wardrobe.choose(by_set, now_s)]
        if len(epcs) > 1:
            self._synchrony.step(traces)
        return replace(evidence, mixed_up=True) if self._synchrony.two_breaths else evidence

    def _cleaned(self, traces: Traces) -> Traces:
        return traces


class TagSet:
    """Gives the evidence of those tags that are worn together."""

    def __init__(self, subject: Subject, detector: Detector) -> None:
        self._subject = subject
        self._detector = detector
        self._efforts = Efforts()
        self._own: Mask = np.zeros(0, bool)  # of all links
        self._chest = self._abdomen = self._own  # of its own
        self._obstructed_s = 0

    def step(self, traces: Traces, epcs: list[str], read: Mask, now_s: float) -> Evidence:
        """`epcs` and `read` have an entry for each link, of any set."""
        if len(self._own) != len(epcs):
            self._own = np.array(list(map(self._subject.senses, epcs)))
            sites = np.array([str(self._subject.site_of(epc)) for epc in epcs])[self._own]
            self._chest = sites == "chest"
            self._abdomen = sites == "abdomen"
        if not len(self._chest):
            return Evidence()
        if len(self._chest) < len(epcs):
            traces = traces.of(self._own)
        effort = self._efforts.step(traces, self._chest, self._abdomen, now_s)
        evidence = self._detector.step(traces, now_s, effort.opposed)
        self._obstructed_s = self._obstructed_s + 1 if effort.opposed else 0
        motion = evidence.motion
        if motion is not None and effort.motion_mm is not None:
            motion = np.vstack([motion, self._efforts.upright(effort.motion_mm, motion[0])])
        return replace(
            evidence,
            can_see=evidence.can_see and _coverage(traces) >= LEAST_COVERAGE,
            tags_read=bool(read[self._own].any()),
            motion=motion,
            obstructed_s=self._obstructed_s and self._obstructed_s + LAG_S,
        )


def _coverage(traces: Traces) -> float:
    """The share of the window's samples in which any tag on the body was read."""
    return float(traces.sampled[traces.on_body].any(axis=(0, 1)).mean())
