"""Finds a rhythm too faint to show breath by breath, as a line in a trace's spectrum."""

import numpy as np

from firmware_agent.dsp import breaths, mixing, rhythm, search
from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.traces import Traces
from firmware_agent.records import Floats

SPAN_S = 24
LEAST_CYCLES = 8  # fewer can keep time by chance
# Noise puts about a twentieth of the band's power into any one line, and seldom a third.
LEAST_SHARE = 0.5
LEAST_SIGMAS = 4.5


def sustained(traces: Traces, times_s: Floats) -> list[search.Candidate]:
    """A candidate for each trace on the body that one rhythm has ruled for the whole span."""
    span = slice(-SPAN_S * GRID_HZ, None)
    found = []
    for row in np.flatnonzero(traces.on_body & traces.settled & traces.seen[:, span].all(axis=1)):
        period_s, _ = rhythm.strongest_period(traces.values[row, None, span])
        filtered = mixing.Filtered.of(traces, period_s)
        swings = filtered.swings[row, span]
        _, depth = rhythm.strongest_period(swings[None])
        share = depth**2 / 8 / max(float(swings.var()), 1e-12)
        sigmas = depth / np.sqrt(filtered.noise_variance[row])
        if SPAN_S / period_s < LEAST_CYCLES or share < LEAST_SHARE or sigmas < LEAST_SIGMAS:
            continue
        gains = np.sqrt(8 * swings.var()) * (np.arange(len(traces.keys)) == row)
        run = breaths.find_swings(mixing.mix(filtered, gains, np.zeros(len(gains))), times_s)
        run = run[(run.time_s >= times_s[span][0]) & (run.depth >= search.RUN_DEPTH)]
        if len(run) and run.time_s[-1] > times_s[-1] - search.RUN_PERIODS * period_s:
            found.append(search.Candidate(period_s, gains, run, 0.0, False, sustained=True))
    return found
