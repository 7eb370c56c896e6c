"""Tags on a seat belt in a moving car.

Hop offsets are removed, HaLRTC fills the gaps, differences between tags cancel the vibration, and
a CPD of their Hankel tensor parts the breath from other rhythms. The tags are mixed to keep
that breath and the least of all else, and the detector times breaths on the mix.
"""

from dataclasses import dataclass, replace

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.records import Floats, Ints, Mask, Reads
from firmware_agent.sensing.belt import vibration
from firmware_agent.sensing.belt.gaps import BIN_HZ, LEAST_GAP_S, GapFiller
from firmware_agent.sensing.belt.weights import SPAN_S, TagWeights
from firmware_agent.sensing.breathing.bands import WINDOW
from firmware_agent.sensing.breathing.detector import Detector
from firmware_agent.sensing.breathing.features import Source
from firmware_agent.sensing.breathing.network import Model
from firmware_agent.sensing.evidence import Evidence
from firmware_agent.sensing.radio import grid, noise
from firmware_agent.sensing.radio.links import Links
from firmware_agent.sensing.radio.traces import PHASE, Traces
from firmware_agent.sensing.radio.tracker import ON_BELT, Tracker

LEAST_SPAN_S = 6
VIBRATION_S = 6
GAP_S = 2.0  # with no tag read for longer than this, the belt is out of sight
DROPPED_S = 6.0  # a tag unread for this long may lie differently afterwards
LEAST_COVERAGE = 0.7


@dataclass(frozen=True)
class Stages:
    """Which stages run. Only the ablation benchmark turns any off."""

    completion: bool = True
    pairs: bool = True
    cpd: bool = True


class BeltPipeline:
    def __init__(
        self, subject: Subject, model: Model | None = None, stages: Stages | None = None
    ) -> None:
        self._stages = stages or Stages()
        self._links = Links(subject.wears, Tracker(ON_BELT, SPAN_S, BIN_HZ))
        self._detector = Detector(Source.BELT, model)
        self._restart()

    def _restart(self) -> None:
        self._gaps = GapFiller()
        self._weights = TagWeights(self._stages.pairs, self._stages.cpd)

    def step(self, reads: Reads, now_s: float) -> Evidence:
        if (traces := self._links.step(reads, now_s)) is None:
            return Evidence()
        tags_read = bool(self._links.read_since(now_s - 1).any())
        tags = _usable(traces.sampled[:, PHASE], self._links.read_since(now_s - DROPPED_S))
        signals = traces.values[tags, PHASE]
        sampled = traces.sampled[tags, PHASE]
        any_sampled = np.logical_or.reduce(sampled)
        span = int(grid.bridged(any_sampled, GAP_S, BIN_HZ).sum())
        if span < LEAST_SPAN_S * BIN_HZ:
            self._restart()
            return replace(self._detector.step(Traces.blank(WINDOW), now_s), tags_read=tags_read)
        if self._stages.completion:
            signals = self._gaps.step(tags, signals, ~grid.bridged(sampled, LEAST_GAP_S, BIN_HZ))
        weights = self._weights.step(tags, signals[:, -span:])
        bounce_rad = vibration.vibration_rad(signals[:, -VIBRATION_S * BIN_HZ :], BIN_HZ)
        evidence = self._detector.step(_traces(weights, signals, any_sampled, span), now_s)
        return replace(
            evidence,
            tags_read=tags_read,
            moving=False,  # a driver who steers has proved nothing of their breathing
            vibration_rad=bounce_rad if tags_read else None,
        )


def _usable(sampled: Mask, in_sight: Mask) -> Ints:
    """A tag that has been away for much of the window would let the vibration through."""
    coverage = grid.bridged(sampled[:, -SPAN_S * BIN_HZ :], GAP_S, BIN_HZ).sum(axis=1) * in_sight
    return np.flatnonzero(coverage > LEAST_COVERAGE * coverage.max(initial=0))


def _traces(weights: Floats, signals: Floats, sampled: Mask, span: int) -> Traces:
    """The mix, and as its reference the motion that all tags share."""
    step = BIN_HZ // grid.GRID_HZ
    both = np.array([weights @ signals, signals.mean(axis=0)])
    mixed, common = both.reshape(2, -1, step).mean(axis=2)
    noise_density = noise.noise_density(mixed[-min(span // step, WINDOW) :])
    on_grid = np.logical_or.reduce(sampled.reshape(-1, step), 1)
    return Traces.of_waveform(mixed, common, on_grid, np.sqrt(noise_density * grid.GRID_HZ + 1e-8))
