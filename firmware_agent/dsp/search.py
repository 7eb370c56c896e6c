"""Looks for breathing when it is not known how it shows on the traces."""

from dataclasses import dataclass

import numpy as np

from firmware_agent.dsp import breaths, mixing, rhythm
from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.traces import Traces
from firmware_agent.records import Floats

SPANS_S = (14.0, 40.0)  # one for quick news of ordinary breathing, one for the slowest
MIN_SPAN_S = 4.0
# Slow breaths are deep, and slow wander is large: past this period the least depth grows with it.
LEAST_DEPTH_PERIOD_S = 2.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """The latest unbroken run of swings in the strongest common motion."""

    period_s: float
    gains: Floats
    run: breaths.Swings
    skew: float

    @property
    def size(self) -> float:
        """Its depth on the trace where it is largest, in least depths."""
        return float(np.abs(self.gains).max())

    @property
    def margin(self) -> float:
        """Its depth over the least that a breath of this period can have."""
        return self.size / max(1.0, self.period_s / LEAST_DEPTH_PERIOD_S)

    @property
    def sigmas(self) -> float:
        return float(np.median(self.run.sigmas))

    def irregularity(self, count: int) -> float:
        """How far the last `count` swings stray from the period and from one depth, as a share."""
        last = self.run[-count:]
        timing = np.sqrt(np.mean(np.log(np.diff(last.time_s) / self.period_s) ** 2))
        return float(max(timing, 0.5 * np.log(last.depth).std()))

    @property
    def convincing(self) -> bool:
        """Whether it can only be breathing. The fainter it is, the longer it must keep time."""
        if self.sigmas < breaths.FULL_SIGMAS:
            return False
        return any(
            self.margin >= margin and len(self.run) >= count and self.irregularity(count) <= limit
            for margin, count, limit in ((1, 7, 0.17), (1.6, 5, 0.2), (2.2, 3, 0.15), (2.2, 5, 0.4))
        ) or (self.size >= 7 and len(self.run) >= 3 and self.irregularity(3) <= 0.25)


def candidates(traces: Traces, times_s: Floats) -> list[Candidate]:
    usable = traces.on_body & traces.seen[:, -2 * GRID_HZ :].any(axis=1)
    available_s = traces.seen[usable].any(axis=0).sum() / GRID_HZ
    if available_s < MIN_SPAN_S:
        return []
    spans = sorted({int(min(span_s, available_s) * GRID_HZ) for span_s in SPANS_S})
    found = (_candidate(traces, usable.astype(float), times_s, slice(-n, None)) for n in spans)
    return [candidate for candidate in found if candidate]


def _candidate(traces: Traces, usable: Floats, times_s: Floats, span: slice) -> Candidate | None:
    noise_sd = np.sqrt(traces.noise_variance(0.3))
    period_s, _ = rhythm.strongest_period(traces.values[:, span] * (usable / noise_sd)[:, None])
    filtered = mixing.Filtered.of(traces, period_s)
    swings = filtered.swings[:, span] * usable[:, None]
    gains = mixing.principal_gains(swings, filtered.noise_variance)
    if not gains.any():
        return None
    skew = breaths.inhale_skew((gains / filtered.noise_variance) @ swings)
    gains *= np.copysign(1, skew)
    run = breaths.find_swings(mixing.mix(filtered, gains, np.zeros(len(gains))), times_s)
    run = run[run.depth >= 0.35]
    gaps = np.flatnonzero(np.diff(run.time_s, append=times_s[-1]) > 2.2 * period_s)
    run = run[gaps[-1] + 1 :] if len(gaps) else run
    if len(run) < 2:
        return None
    return Candidate(period_s, gains * np.median(run.depth[-7:]), run, abs(skew))
