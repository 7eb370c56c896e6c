"""Takes out of some traces a motion that other traces witness."""

from dataclasses import replace

from firmware_agent.dsp.grid import GRID_HZ, smooth
from firmware_agent.dsp.traces import Trace
from firmware_agent.records import Floats

COMMON_SPAN_S = 20
COMMON_SHARE = 0.5  # of a tag's motion, which a reference must explain
# A reference that moves far less than the tag is only feeling the breath, and must not cancel it.
MAX_COMMON_RATIO = 1.6


def breathing_band(values: Floats) -> Floats:
    """What lies between about 5 and 50 a minute."""
    return smooth(values, 0.2) - smooth(values, 2.5)


def without_common_motion(tag: Trace, reference: Trace) -> Trace | None:
    """A tag's trace less the reference's, if the two are mostly being moved together."""
    recent = slice(-COMMON_SPAN_S * GRID_HZ, None)
    own, common = (breathing_band(trace.values[recent]) for trace in (tag, reference))
    ratio = float(own @ common / (common @ common + 1e-12))
    explained = ratio * (own @ common) / (own @ own + 1e-12)
    if explained < COMMON_SHARE or abs(ratio) > MAX_COMMON_RATIO:
        return None
    return replace(
        tag,
        values=tag.values - ratio * reference.values,
        noise_density=tag.noise_density + ratio**2 * reference.noise_density,
    )
