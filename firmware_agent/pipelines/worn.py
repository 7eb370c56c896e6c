"""Tags on the chest and abdomen: links give traces, and the tracker finds breaths in them."""

from dataclasses import replace

from firmware_agent.config import Subject
from firmware_agent.dsp import search
from firmware_agent.dsp.traces import Trace, Traces
from firmware_agent.pipelines.evidence import Evidence
from firmware_agent.pipelines.link import Link, Links
from firmware_agent.pipelines.stirring import Stirring
from firmware_agent.pipelines.tracker import BreathTracker, Search
from firmware_agent.records import Reads

# 4.7 cm/s. The deepest quick breaths reach 3, and turning over about 10.
GROSS_SPEED_RAD_PER_S = 1.8
IN_SIGHT_S = 2.0


class WornPipeline:
    def __init__(self, subject: Subject, find: Search = search.candidates) -> None:
        self._links = Links(subject)
        self._tracker = BreathTracker(find)
        self._stirring = Stirring(GROSS_SPEED_RAD_PER_S)

    def step(self, reads: Reads, now_s: float) -> Evidence:
        self._links.add(reads[reads.time_s > self._stirring.settled_s], now_s)
        tags_read = self._links.on_body(reads)
        in_sight = self._links.in_sight(now_s, IN_SIGHT_S)
        if self._stirring.step([link.phase.speed_rad_per_s(now_s) for link in in_sight], now_s):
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

    def _traces(self, now_s: float) -> dict[Link, list[Trace]]:
        return {link: link.traces(now_s) for link in self._links}

    def _sound_traces(self, in_sight: list[Link], now_s: float) -> list[Trace]:
        """The traces of the links whose offsets still hold; the other links start again."""
        traces = self._traces(now_s)
        if self._stirring.in_doubt:
            return []
        stale = [link for link in traces if link.stale()]
        if in_sight and all(link in stale for link in in_sight):
            if not any(link.has_phase for link in in_sight):
                self._stirring.assume_turn(now_s)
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
