"""Tags on the chest and abdomen: links give traces, and the detector finds breaths in them."""

from dataclasses import replace

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.records import Reads
from firmware_agent.sensing.breathing.detector import Detector
from firmware_agent.sensing.breathing.features import Source
from firmware_agent.sensing.breathing.model import Model
from firmware_agent.sensing.evidence import LAG_S, Evidence
from firmware_agent.sensing.radio.links import Links
from firmware_agent.sensing.radio.movement import GrossMovement
from firmware_agent.sensing.radio.traces import Traces
from firmware_agent.sensing.worn.effort import Effort, Efforts

# 4.7 cm/s. The deepest quick breaths reach 3, and turning over about 10.
GROSS_SPEED_RAD_PER_S = 1.8


class WornPipeline:
    source = Source.WORN

    def __init__(self, subject: Subject, model: Model | None = None) -> None:
        self._subject = subject
        self._links = Links(subject.wears, remembers=True)
        self._detector = Detector(self.source, model)
        self._movement = GrossMovement()
        self._efforts = Efforts()
        self._sites = np.empty(0, str)  # of each trace
        self._obstructed_s = 0

    def step(self, reads: Reads, now_s: float) -> Evidence:
        links = self._links
        if self._detector.paused(now_s) or self._detector.weak:
            # Offsets fitted on breathing hold a little of it, and would play that back. The model
            # may take that for faint breathing, and so never notice the pause.
            links.refit_soon()
        links.add(reads, now_s, self._movement.settled_s)
        in_sight, stale = links.in_sight(now_s), links.stale()
        # What at least half the tags reach: one that flaps is no movement of the body.
        speeds = np.sort(links.speeds_rad_per_s()[in_sight]) / GROSS_SPEED_RAD_PER_S
        speed = float(speeds[len(speeds) // 2]) if len(speeds) else 0.0
        if self._movement.step(speed, now_s) or (in_sight.any() and stale[in_sight].all()):
            links.forget_all()
            self._detector.new_posture(now_s)
            self._efforts = Efforts()
        for link in np.flatnonzero(stale).tolist():
            links.forget(link)
        traces = replace(self._traces(), channels=links.channels(now_s))
        effort = self._effort(traces)
        evidence = self._detector.step(traces, now_s, speed, effort.opposed)
        self._obstructed_s = (self._obstructed_s + 1) * (effort.opposed and not evidence.moving)
        motion = evidence.motion
        if motion is not None and effort.motion_mm is not None:
            motion = np.vstack([motion, self._efforts.upright(effort.motion_mm, motion[0])])
        return replace(
            evidence,
            tags_read=bool(links.in_sight(now_s, 1).any()),
            moving=evidence.moving and len(speeds) > 0,
            motion=motion,
            obstructed_s=self._obstructed_s and self._obstructed_s + LAG_S,
        )

    def _effort(self, traces: Traces) -> Effort:
        if len(self._sites) != len(traces.on_body):
            sites = [str(self._subject.site_of(epc)) for epc, _ in self._links.names]
            self._sites = np.repeat(sites, len(self._links.series))
        return self._efforts.step(traces, self._sites == "chest", self._sites == "abdomen")

    def _traces(self) -> Traces:
        return self._links.traces()
