"""Tags on the chest and abdomen: links give traces, and the tracker finds breaths in them."""

from dataclasses import replace

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.dsp.traces import Trace, Traces
from firmware_agent.pipelines.evidence import Evidence
from firmware_agent.pipelines.link import Link, Links
from firmware_agent.pipelines.tracker import BreathTracker
from firmware_agent.records import Reads

# 4.7 cm/s. The deepest quick breaths reach 3, and turning over about 10.
GROSS_SPEED_RAD_PER_S = 1.8
GROSS_SECONDS = 2  # a jolt within one second is only a disturbance
SLACK_S = 2.0  # once under way, a movement may slacken for this long
SETTLE_S = 0.5  # the tail of a movement is too slow to detect, but would spoil the new offsets
TURN_S = 4.0  # RSSI shows that a turn has begun, but not when it ends
IN_SIGHT_S = 2.0


class WornPipeline:
    def __init__(self, subject: Subject) -> None:
        self._links = Links(subject)
        self._tracker = BreathTracker()
        self._fast_seconds = 0
        self._moving_until_s = -np.inf

    def step(self, reads: Reads, now_s: float) -> Evidence:
        self._links.add(reads[reads.time_s > self._moving_until_s + SETTLE_S], now_s)
        tags_read = self._links.on_body(reads)
        in_sight = self._links.in_sight(now_s, IN_SIGHT_S)
        if self._is_moving(in_sight, now_s):
            self._new_posture()
            return Evidence(tags_read=tags_read, moving=tags_read, relearning=True)

        # Fading breaths may be the start of a pause, with old offsets playing them back.
        if self._tracker.fading(now_s):
            for link in in_sight:
                link.refit_soon(now_s)
        traces = self._sound_traces(in_sight, now_s)
        if not traces:
            return Evidence(tags_read=tags_read, relearning=self._tracker.relearning)
        return replace(self._tracker.step(Traces(traces), now_s), tags_read=tags_read)

    def _is_moving(self, in_sight: list[Link], now_s: float) -> bool:
        under_way = now_s <= self._moving_until_s + SLACK_S
        limit = GROSS_SPEED_RAD_PER_S / 2 if under_way else GROSS_SPEED_RAD_PER_S
        fast = sum(link.phase.speed_rad_per_s(now_s) > limit for link in in_sight)
        if fast and 2 * fast >= len(in_sight):
            self._fast_seconds += 1
        else:
            self._fast_seconds = 0
        if self._fast_seconds >= (1 if under_way else GROSS_SECONDS):
            self._moving_until_s = max(now_s, self._moving_until_s)
        return now_s <= self._moving_until_s

    def _sound_traces(self, in_sight: list[Link], now_s: float) -> list[Trace]:
        """The traces of the links whose offsets still hold; the other links start again."""
        traces = {link: link.traces(now_s) for link in self._links}
        if self._fast_seconds:  # the next second tells whether the body is moving
            return []
        stale = [link for link in traces if link.stale()]
        if in_sight and all(link in stale for link in in_sight):
            if not any(link.has_phase for link in in_sight):
                self._moving_until_s = now_s + TURN_S
            self._new_posture()
            return []
        for link in stale:
            link.forget()
            for trace in traces.pop(link):
                self._tracker.forget(trace.key)
        return [trace for own in traces.values() for trace in own]

    def _new_posture(self) -> None:
        self._links.forget()
        self._tracker.new_posture()
