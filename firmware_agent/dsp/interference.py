"""Takes out of a tag's traces a motion that a reference tag shares, such as rocking."""

from dataclasses import replace

from firmware_agent.dsp.grid import GRID_HZ, band
from firmware_agent.dsp.traces import Trace
from firmware_agent.records import Floats

COMMON_SPAN_S = 20
COMMON_SHARE = 0.5  # of a tag's motion, which a reference must explain
# A reference that moves far less than the tag is only feeling the breath, and must not cancel it.
MAX_COMMON_RATIO = 2.5
# Echoes differ between tags, so about a fifth of the motion stays. It must count as noise.
UNCANCELLED_S = 0.015


def moved_together(tag: Trace, reference: Trace) -> bool:
    """Whether most of a tag's motion is the reference's too."""
    own, common = _swings(tag), _swings(reference)
    ratio = _ratio(own, common)
    explained = ratio * float(own @ common) > COMMON_SHARE * float(own @ own)
    return explained and abs(ratio) <= MAX_COMMON_RATIO


def without(trace: Trace, reference: Trace) -> Trace:
    common = _swings(reference)
    ratio = _ratio(_swings(trace), common)
    left_over = reference.noise_density + UNCANCELLED_S * float(common.var())
    return replace(
        trace,
        values=trace.values - ratio * reference.values,
        noise_density=trace.noise_density + ratio**2 * left_over,
    )


def _ratio(own: Floats, common: Floats) -> float:
    return float(own @ common / (common @ common + 1e-12))


def _swings(trace: Trace) -> Floats:
    """What has lately lain between about 5 and 50 a minute."""
    return band(trace.values[-COMMON_SPAN_S * GRID_HZ :], 0.2, 2.5)
