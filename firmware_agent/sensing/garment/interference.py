"""Takes out of a tag's traces a motion that a reference tag shares, such as rocking."""

from dataclasses import replace

import numpy as np

from firmware_agent.sensing.radio.grid import GRID_HZ, band
from firmware_agent.sensing.radio.traces import PHASE, Traces

BAND_S = (0.2, 2.5)  # smoothings that keep about 5 to 50 a minute
COMMON_SHARE = 0.5  # of a tag's motion, which a reference must explain
# A reference that moves far less than the tag is only feeling the breath, and must not cancel it.
MAX_COMMON_RATIO = 2.5
# Of its power. Echoes differ between tags, so some of the motion stays, and must count as noise.
UNCANCELLED_SHARE = 0.15


def without_common_motion(traces: Traces) -> Traces:
    """Only phases are compared."""
    in_sight = traces.sampled[:, PHASE, -2 * GRID_HZ :].any(axis=1)
    values = traces.values.copy()
    variance = traces.noise_sd**2
    for reference in np.flatnonzero(in_sight & ~traces.on_body):
        bandpassed = band(values, *BAND_S)
        common = bandpassed[reference, PHASE]
        ratios = bandpassed @ common / (common @ common + 1e-12)
        ratio = ratios[:, PHASE]
        power = np.sum(bandpassed[:, PHASE] ** 2, axis=1)
        explained = ratio**2 * (common @ common) > COMMON_SHARE * power
        together = in_sight & traces.on_body & explained & (np.abs(ratio) <= MAX_COMMON_RATIO)
        values[together] -= ratios[together, :, None] * values[reference, PHASE]
        added = variance[reference, PHASE] + UNCANCELLED_SHARE * common.var()
        variance[together] += ratios[together] ** 2 * added
    return replace(traces, values=values, noise_sd=np.sqrt(variance))
