"""Looks for breathing when it is not known how it shows on the traces."""

from dataclasses import dataclass

import numpy as np

from firmware_agent.dsp import breaths, mixing, proof, rhythm
from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.traces import Traces
from firmware_agent.records import Floats

SPANS_S = (14.0, 50.0)  # one for quick news of ordinary breathing, one for the slowest
MIN_SPAN_S = 4.0
RUN_DEPTH = 0.35  # of the motion's mean depth
RUN_SIGMAS, SURE_SIGMAS = 4.5, 6.0  # of each swing, and of the run's median
RUN_PERIODS = 2.2  # a run survives one missed breath
# Cloth wanders by the root of the time it is given, so over this range the least depth does too.
WANDER_PERIODS_S = (1.5, 6.0)
# Each tag's cloth wanders by itself, so motion that two traces share is less likely to be that.
CORROBORATED_CORRELATION, CORROBORATED_BONUS = 0.85, 1.6
# Each line is enough: the margin, the number of swings in a run, and their irregularity.
PROOFS = (
    (1.0, 8, 0.16),
    (1.4, 7, 0.24),
    (1.8, 5, 0.18),
    (2.0, 4, 0.15),
    (2.2, 5, 0.3),
    (2.8, 3, 0.15),
    (2.8, 5, 0.4),
    (4.0, 3, 0.3),
)


@dataclass(frozen=True, eq=False)
class Candidate:
    """The latest unbroken run of swings in the strongest common motion."""

    period_s: float
    gains: Floats
    run: breaths.Swings
    skew: float
    corroborated: bool  # a second trace shows the same motion
    sustained: bool = False  # it has ruled the spectrum for many breaths

    @property
    def size(self) -> float:
        """Its depth on the trace where it is largest, in least depths."""
        return float(np.abs(self.gains).max())

    @property
    def margin(self) -> float:
        """Its depth over the least that a breath of this period can have."""
        return float(
            self.size / np.sqrt(np.clip(self.period_s, *WANDER_PERIODS_S) / WANDER_PERIODS_S[0])
        )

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
        if self.sustained:
            return self.margin >= 1
        if self.sigmas < SURE_SIGMAS or self.margin < 1:
            return False
        bonus = CORROBORATED_BONUS if self.corroborated else 1.0
        return any(
            self.margin * bonus >= margin
            and len(self.run) >= count
            and self.irregularity(count) <= limit
            for margin, count, limit in PROOFS
        )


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
    clear = (run.depth >= RUN_DEPTH) & (run.sigmas >= RUN_SIGMAS)
    run = proof.undisturbed(run[clear & (run.time_s >= times_s[span][0])])
    gaps = np.flatnonzero(np.diff(run.time_s, append=times_s[-1]) > RUN_PERIODS * period_s)
    run = run[gaps[-1] + 1 :] if len(gaps) else run
    if not len(run):
        return None
    unit = swings / np.maximum(np.linalg.norm(swings, axis=1, keepdims=True), 1e-12)
    alike = np.abs(unit @ unit[np.argmax(np.abs(gains))]) >= CORROBORATED_CORRELATION
    gains *= np.median(run.depth[-7:])
    return Candidate(period_s, gains, run, abs(skew), corroborated=bool(alike.sum() > 1))
