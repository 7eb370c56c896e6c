"""No tags: the chest's echo in the delay profile of a WiFi link."""

from collections import deque
from dataclasses import replace

import numpy as np

from firmware_agent.records import Floats, Reads
from firmware_agent.sensing.breathing.detector import DEPTH_PER_RMS, Detector
from firmware_agent.sensing.breathing.features import Source
from firmware_agent.sensing.breathing.model import Model
from firmware_agent.sensing.evidence import Evidence
from firmware_agent.sensing.radio import grid, noise
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.radio.traces import Traces
from firmware_agent.sensing.wifi import motion_states
from firmware_agent.sensing.wifi.delay_profile import Band, Profile
from firmware_agent.sensing.wifi.periodicity import breathing_path

UNIT = 0.004  # of the whole channel; the faintest real breathing that we have gives 0.03
LEAST_SPAN_S, SPAN_S = 8, 30
FRESH_S = 3.0  # longer without breathing may be a pause
GROSS_SECONDS, GROSS_SPAN_S = 3, 6  # a shorter stir is only a disturbance
TURN_S = 12.0  # a later stir may be someone else's, so it only hides the breath


class WifiPipeline:
    def __init__(self, model: Model | None = None) -> None:
        self._band = Band()
        self._detector = Detector(Source.WIFI, model)
        self._states = motion_states.MotionStates()
        self._weights: Floats | None = None
        self._depth = 0.0
        self._since_s = 0.0  # the posture has held from then
        self._breathed_s = -np.inf
        self._stirred: deque[bool] = deque([False], GROSS_SPAN_S)

    def step(self, reads: Reads, now_s: float) -> Evidence:
        if self._band.add(reads, now_s):
            self._weights, self._depth = None, 0.0
            self._new_posture(now_s - 1)
        profile = self._band.profile(now_s)
        traces = self._follow(profile, now_s) if profile else None
        turning = self._moving and now_s - self._breathed_s <= TURN_S
        evidence = self._detector.step(traces, now_s, float(turning))
        if evidence.breathing_s:
            self._breathed_s = evidence.breathing_s[1]
        if evidence.new_peaks_s:
            self._depth = DEPTH_PER_RMS * self._detector.usual * UNIT
        return replace(evidence, tags_read=len(reads) > 0, moving=turning and len(reads) > 0)

    @property
    def _moving(self) -> bool:
        return self._stirred[-1] and sum(self._stirred) >= GROSS_SECONDS

    def _follow(self, profile: Profile, now_s: float) -> Traces | None:
        """The breathing path, and the strongest motion beside it."""
        taps = profile.taps.reshape(-1, grid.SAMPLES)
        rows = np.concatenate([taps.real, taps.imag])
        self._stirred.append(self._stirs(rows, profile.stride))
        if self._moving:
            self._new_posture(now_s)
        self._find_path(rows, profile.stride, now_s)
        if self._weights is None or now_s - self._since_s < LEAST_SPAN_S:
            return None
        held = grid.grid_times(now_s) > self._since_s
        rows = np.where(held, rows, rows[:, held][:, :1]) / UNIT
        path = self._weights @ rows
        pair = np.array([path, _strongest_beside(path, rows)])
        latest = path[held][-noise.SPAN_S * GRID_HZ :]
        if sparse := profile.stride > 1:
            density = noise.sparse_density(latest, profile.stride)
        else:
            density = noise.noise_density(latest)
        traces = Traces.of(pair, profile.sampled & held, np.full(2, density + 1e-9))
        return replace(traces, sparse=sparse)

    def _new_posture(self, now_s: float) -> None:
        self._since_s = now_s
        self._detector.new_posture(now_s)

    def _stirs(self, rows: Floats, stride: int) -> bool:
        """Judged on the breathing path alone, so that a passer-by proves nobody's life."""
        if self._weights is None or not self._depth:
            return False
        second = self._weights @ rows[:, -GRID_HZ - 2 :] / self._depth
        deviation, quick = motion_states.features(second)
        return self._states.moving(deviation, quick * np.sqrt(stride))  # a sweep smooths it

    def _find_path(self, rows: Floats, stride: int, now_s: float) -> None:
        # In a pause the path must stay as it was, unless a plain rhythm goes on along another.
        paused = self._since_s < self._breathed_s < now_s - FRESH_S
        span_s = min(now_s - self._since_s, now_s - self._breathed_s if paused else SPAN_S, SPAN_S)
        if span_s < LEAST_SPAN_S:
            return
        recent = rows[:, -int(span_s * GRID_HZ) :]
        if (path := breathing_path(recent, stride)) and (path.pure or not paused):
            before = path.weights if self._weights is None else self._weights
            agreement = np.cov(path.weights @ recent, before @ recent)[0, 1]
            self._weights = path.weights * np.copysign(1, agreement)  # it must not turn over


def _strongest_beside(path: Floats, rows: Floats) -> Floats:
    """The row that moves most once the path's motion is taken out, as a walker's does."""
    steps, own = np.diff(rows), np.diff(path)
    shares = steps @ own / (own @ own + 1e-12)
    row = np.argmax(np.sum((steps - np.outer(shares, own)) ** 2, axis=1))
    return np.asarray(rows[row] - shares[row] * path)
