"""No tags: the chest's echo in the delay profile of a WiFi link."""

from dataclasses import replace

import numpy as np

from firmware_agent.dsp import grid, motion_states, noise, search
from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.periodicity import breathing_path
from firmware_agent.dsp.traces import Trace, Traces
from firmware_agent.pipelines.band import Band, Profile
from firmware_agent.pipelines.evidence import Evidence
from firmware_agent.pipelines.tracker import BreathTracker
from firmware_agent.records import Floats, Reads

LEAST_DEPTH = 0.004  # of the whole channel; the faintest real breathing that we have gives 0.03
WALKER_DEPTH = 0.35  # of a typical breath: what is left of someone who walks about
LEAST_SPAN_S, SPAN_S = 8, 30
FRESH_PERIODS = 1.5  # longer without a breath may be a pause
GROSS_SECONDS = 3  # a shorter stir is only a disturbance
TURN_S = 12.0  # a later stir may be someone else's, so it only hides the breath
# A walker who turns about makes a few quick, even swings.
LEAST_RUN, LEAST_PERIOD_S = 3, 1.2


def _unlike_a_walker(traces: Traces, times_s: Floats) -> list[search.Candidate]:
    found = search.candidates(traces, times_s)
    return [c for c in found if len(c.run) >= LEAST_RUN and c.period_s >= LEAST_PERIOD_S]


class WifiPipeline:
    def __init__(self) -> None:
        self._band = Band()
        self._tracker = BreathTracker(_unlike_a_walker, WALKER_DEPTH)
        self._states = motion_states.MotionStates()
        self._weights: Floats | None = None
        self._depth = 0.0
        self._since_s = 0.0  # the posture has held from then
        self._breathed_s = self._fresh_until_s = -np.inf
        self._moving_seconds = 0

    def step(self, reads: Reads, now_s: float) -> Evidence:
        if self._band.add(reads, now_s):
            self._weights, self._depth = None, 0.0
            self._new_posture(now_s - 1)
        unseen = Evidence(tags_read=len(reads) > 0, relearning=self._tracker.relearning)
        if not len(reads) or (profile := self._band.profile(now_s)) is None:
            return unseen
        taps = profile.taps.reshape(-1, grid.SAMPLES)
        rows = np.concatenate([taps.real, taps.imag])
        self._moving_seconds = self._moving_seconds + 1 if self._stirs(rows, profile.stride) else 0
        if self._moving_seconds >= GROSS_SECONDS:
            self._new_posture(now_s)
            turning = now_s - self._breathed_s <= TURN_S
            return replace(unseen, moving=turning, relearning=turning)
        self._find_path(rows, profile.stride, now_s)
        if self._weights is None or now_s - self._since_s < LEAST_SPAN_S:
            return unseen
        values = self._weights @ rows
        evidence = self._tracker.step(self._traces(values, profile, now_s), now_s)
        if evidence.new_peaks_s:
            self._breathed_s = evidence.new_peaks_s[-1]
            self._fresh_until_s = self._breathed_s + FRESH_PERIODS * evidence.period_s
            self._depth = self._tracker.depth * LEAST_DEPTH
        return replace(evidence, tags_read=True)

    def _new_posture(self, now_s: float) -> None:
        self._since_s = now_s
        self._tracker.new_posture()

    def _stirs(self, rows: Floats, stride: int) -> bool:
        """Judged on the breathing path alone, so that a passer-by proves nobody's life."""
        if self._weights is None or not self._depth:
            return False
        second = self._weights @ rows[:, -GRID_HZ - 2 :] / self._depth
        deviation, quick = motion_states.features(second)
        return self._states.moving(deviation, quick * np.sqrt(stride))  # a sweep smooths it

    def _find_path(self, rows: Floats, stride: int, now_s: float) -> None:
        # In a pause the path must stay as it was, unless a plain rhythm goes on along another.
        paused = self._tracker.following and now_s > self._fresh_until_s
        span_s = min(now_s - self._since_s, now_s - self._breathed_s if paused else SPAN_S, SPAN_S)
        if span_s < LEAST_SPAN_S:
            return
        recent = rows[:, -int(span_s * GRID_HZ) :]
        if (path := breathing_path(recent, stride)) and (path.pure or not paused):
            before = path.weights if self._weights is None else self._weights
            agreement = np.cov(path.weights @ recent, before @ recent)[0, 1]
            self._weights = path.weights * np.copysign(1, agreement)  # it must not turn over

    def _traces(self, values: Floats, profile: Profile, now_s: float) -> Traces:
        held = grid.grid_times(now_s) > self._since_s
        values = np.where(held, values, values[held][0])
        latest = values[held][-noise.SPAN_S * GRID_HZ :]
        if profile.stride == 1:
            density = noise.noise_density(latest)
        else:
            density = noise.sparse_density(latest, profile.stride)
        path = Trace(
            key="path",
            values=values,
            sampled=profile.sampled & held,
            noise_density=density + 1e-12,
            least_depth=LEAST_DEPTH,
            echo_size=1.0,
            on_body=True,
            settled=True,
        )
        return Traces([path])
