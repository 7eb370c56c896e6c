"""A knitted tag, whose stretch shows in RSSI, with reference tags that feel only disturbances."""

from firmware_agent.sensing.breathing.features import Source
from firmware_agent.sensing.garment.interference import without_common_motion
from firmware_agent.sensing.radio.traces import Traces
from firmware_agent.sensing.worn.pipeline import WornPipeline


class GarmentPipeline(WornPipeline):
    source = Source.GARMENT

    def _cleaned(self, traces: Traces) -> Traces:
        return without_common_motion(traces)
