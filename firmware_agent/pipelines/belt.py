"""Tags on a seat belt in a moving car.

Hop offsets are removed, HaLRTC fills the gaps, differences between tags cancel the vibration, and
a CPD of their Hankel tensor tells how to mix them. The tracker then times breaths on that mix.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.dsp import belt, cpd, grid, noise
from firmware_agent.dsp.completion import halrtc
from firmware_agent.dsp.hankel import hankel, signals_of
from firmware_agent.dsp.traces import Trace, Traces
from firmware_agent.pipelines.evidence import Evidence
from firmware_agent.pipelines.link import Links
from firmware_agent.pipelines.series import PHASE
from firmware_agent.pipelines.tracker import BreathTracker
from firmware_agent.records import Floats, Mask, Reads

BIN_HZ = 20  # follows the bounce, and most bins hold a read
COMPLETION_ROWS, COMPLETION_S, COMPLETION_ROUNDS = 20, 2.5, 4
COMPLETION_THRESHOLD_RAD = 0.15
CPD_HZ, CPD_SPAN_S, CPD_LAGS_S = 5, 30, 10  # the lags hold one breath at 6/min
CPD_RANK, CPD_SWEEPS = 4, 3
LEAST_SPAN_S = 8
TREND_S = 1.6  # smoothing that keeps a lean or a turn of the wheel, and little of a breath
WEIGHT_MEMORY_S = 20.0  # longer than a turn of the wheel, shorter than a change of seat
YOUNG_MEMORY_S = 3.0  # while the window fills, each estimate is much better than the last
VIBRATION_S = 6
GAP_S = 2.0  # a tag unread for longer than this has dropped out
UNBUCKLED_S = 6.0  # with no tag read for this long, the belt may lie differently afterwards
LEAST_COVERAGE = 0.9


@dataclass(frozen=True)
class Stages:
    """Which stages run. Only the ablation benchmark turns any off."""

    completion: bool = True
    detrending: bool = True
    pairs: bool = True
    cpd: bool = True


class BeltPipeline:
    def __init__(self, subject: Subject, stages: Stages | None = None) -> None:
        self._stages = stages or Stages()
        self._links = Links(subject)
        self._restart()

    def _restart(self) -> None:
        self._tracker = BreathTracker()
        self._keys: list[Hashable] = []
        # What HaLRTC adds to a straight line across each gap. It outlasts refits of the offsets.
        self._detail: dict[Hashable, Floats] = {}
        self._factors: cpd.Factors | None = None
        self._weights: dict[Hashable, float] = {}

    def step(self, reads: Reads, now_s: float) -> Evidence:
        self._links.add(reads, now_s)
        tags_read = self._links.on_body(reads)
        if not self._links.in_sight(now_s, UNBUCKLED_S):
            self._links.forget()
            self._restart()
        keys, signals, sampled = self._binned(now_s)
        any_sampled = np.logical_or.reduce(sampled)
        span = int(grid.bridged(any_sampled, GAP_S, BIN_HZ).sum()) if keys else 0
        if span < LEAST_SPAN_S * BIN_HZ:
            self._detail = {}
            return Evidence(tags_read=tags_read)
        if self._stages.completion:
            signals = self._completed(keys, signals, sampled)
        weights = self._mixing_weights(keys, signals[:, -min(span, CPD_SPAN_S * BIN_HZ) :])
        evidence = self._tracker.step(Traces([_trace(weights @ signals, any_sampled, span)]), now_s)
        vibration_rad = belt.vibration_rad(signals[:, -VIBRATION_S * BIN_HZ :], BIN_HZ)
        return replace(
            evidence, tags_read=tags_read, vibration_rad=vibration_rad if tags_read else None
        )

    def _binned(self, now_s: float) -> tuple[list[Hashable], Floats, Mask]:
        """The phase of each usable tag, free of hop offsets, with straight lines in gaps."""
        rows = {}
        for link in self._links.in_sight(now_s, UNBUCKLED_S):
            if corrected := link.phase.corrected(now_s):
                rows[link.phase.key] = grid.resample(*corrected, now_s, BIN_HZ)
                if link.phase.stale():
                    link.forget()
        if not rows:
            return [], np.empty((0, 0)), np.empty((0, 0), bool)
        signals, sampled = (np.array(part) for part in zip(*rows.values(), strict=True))
        # A tag with a gap of its own would let the vibration through there.
        seen = grid.bridged(sampled[:, -CPD_SPAN_S * BIN_HZ :], GAP_S, BIN_HZ)
        coverage, in_sight = seen.sum(axis=1), seen[:, -1] | ~seen[:, -1].any()
        usable = in_sight & (coverage >= LEAST_COVERAGE * coverage[in_sight].max())
        keys = [key for key, use in zip(rows, usable, strict=True) if use]
        return keys, signals[usable], sampled[usable]

    def _completed(self, keys: list[Hashable], signals: Floats, sampled: Mask) -> Floats:
        """Complete the last seconds, starting from the previous result."""
        detail = np.zeros_like(signals)
        for row, key in zip(detail, keys, strict=True):
            row[:-BIN_HZ] = self._detail.get(key, row)[BIN_HZ:]
        last = np.s_[:, -int(COMPLETION_S * BIN_HZ) :]
        level = signals[last].mean(axis=1, keepdims=True)
        filled = halrtc(
            hankel((signals + detail * ~sampled)[last] - level, COMPLETION_ROWS),
            hankel(sampled[last], COMPLETION_ROWS),
            threshold=COMPLETION_THRESHOLD_RAD,
            iterations=COMPLETION_ROUNDS,
        )
        detail[last] = signals_of(filled) + level - signals[last]
        self._detail = dict(zip(keys, detail, strict=True))
        return np.asarray(signals + detail * ~sampled)

    def _mixing_weights(self, keys: list[Hashable], signals: Floats) -> Floats:
        """One weight for each tag, of unit length in all."""
        pairs = np.eye(len(keys))
        if self._stages.pairs:
            pairs = belt.pair_matrix(len(keys)) / belt.vibration_gains(signals, BIN_HZ)
        step = BIN_HZ // CPD_HZ
        slow = grid.smooth(signals, 0.2, BIN_HZ)[:, (signals.shape[1] - 1) % step :: step]
        trend = grid.smooth(slow, TREND_S, CPD_HZ)
        differences = pairs @ (
            slow - (trend if self._stages.detrending else slow.mean(axis=1)[:, None])
        )
        if self._stages.cpd:
            pair_weights = belt.breathing_weights(self._decompose(keys, differences), CPD_HZ)
        else:
            pair_weights = np.eye(len(pairs))[np.argmax(differences.var(axis=1))]

        # Weights are remembered by pair, so that those left still cancel when a tag drops out.
        before = np.array([self._weights.get(key, 0.0) for key in keys])
        before = _unit(np.linalg.lstsq(pairs.T, before)[0] @ pairs)
        found = _unit(pair_weights @ pairs)
        young = signals.shape[1] < CPD_SPAN_S * BIN_HZ
        share = 1 / (YOUNG_MEMORY_S if young else WEIGHT_MEMORY_S)
        weights = _unit((1 - share) * before + share * np.copysign(1, found @ before) * found)
        self._weights = dict(zip(keys, weights.tolist(), strict=True))
        return weights

    def _decompose(self, keys: list[Hashable], differences: Floats) -> cpd.Factors:
        tensor = hankel(differences, min(CPD_LAGS_S * CPD_HZ, differences.shape[1] // 2))
        last = self._factors
        if last is None or keys != self._keys or len(last.lag) != len(tensor):
            lag, pair = cpd.cold_start(tensor, CPD_RANK)
        else:
            lag, pair = last.lag, last.pair
        self._keys, self._factors = keys, cpd.refine(tensor, lag, pair, CPD_SWEEPS)
        return self._factors


def _unit(vector: Floats) -> Floats:
    return np.asarray(vector / max(float(np.linalg.norm(vector)), 1e-9))


def _trace(mixed: Floats, sampled: Mask, span: int) -> Trace:
    step = BIN_HZ // grid.GRID_HZ
    values = mixed.reshape(-1, step).mean(axis=1)
    return Trace(
        key="belt",
        values=values,
        sampled=np.logical_or.reduce(sampled.reshape(-1, step), axis=1),
        noise_density=max(noise.noise_density(values[-min(span // step, 200) :]), 1e-7),
        least_depth=PHASE.least_depth,
        echo_size=PHASE.echo_size,
        on_body=True,
        settled=True,
    )
