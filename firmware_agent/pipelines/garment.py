"""A knitted tag, whose stretch shows in RSSI. It adds three things to the worn pipeline."""

from functools import partial

from firmware_agent.config import Subject
from firmware_agent.dsp import grid, line, search
from firmware_agent.dsp.interference import moved_together, without
from firmware_agent.dsp.likeness import channel_likeness
from firmware_agent.dsp.traces import Trace, Traces
from firmware_agent.pipelines.link import Link
from firmware_agent.pipelines.worn import WornPipeline
from firmware_agent.records import Floats, Ints


class GarmentPipeline(WornPipeline):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject, self._search)
        self._stretch_only = False

    def _search(self, traces: Traces, times_s: Floats) -> list[search.Candidate]:
        faint = line.sustained(traces, times_s) if self._stretch_only else []
        return faint + search.candidates(traces, times_s)

    def _traces(self, now_s: float) -> dict[Link, list[Trace]]:
        # An infant often breathes in step with the hop cycle, which hides a faint stretch.
        for link in self._links:
            link.rssi.likeness = partial(self._likeness, link)
        traces = super()._traces(now_s)
        for reference in (link for link in traces if not link.on_body):
            _cancel(traces, reference)
        # People nearby shake the phase more than a faint breath does, but hardly the stretch.
        stretch = {
            link: [trace for trace in own if trace.on_body and trace.key == link.rssi.key]
            for link, own in traces.items()
        }
        if not self._tracker.following:
            rows = [trace for own in stretch.values() for trace in own]
            self._stretch_only = bool(rows and line.sustained(Traces(rows), grid.grid_times(now_s)))
        return stretch if self._stretch_only else traces

    def _likeness(self, link: Link, channels: Ints) -> Floats | None:
        others = [other for other in self._links if other is not link]
        phases = [each.phase.channel_means(channels) for each in (link, *others)]
        levels = [other.rssi.channel_means(channels) for other in others]
        known = [[means for means in each if means is not None] for each in (phases, levels)]
        return channel_likeness(*known) if any(known) else None


def _cancel(traces: dict[Link, list[Trace]], reference: Link) -> None:
    """A motion that has been cancelled is no disturbance any more, so its witness goes too."""
    for common in [trace for trace in traces[reference] if trace.key == reference.phase.key]:
        for link, own in traces.items():
            has_phase = link.on_body and own and own[0].key == link.phase.key
            if has_phase and moved_together(own[0], common):
                traces[link], traces[reference] = [without(trace, common) for trace in own], []
