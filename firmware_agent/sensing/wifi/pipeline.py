"""No tags: the chest's echo in the delay profile of a WiFi link."""

from collections import deque
from dataclasses import replace

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.records import Floats, Reads
from firmware_agent.sensing.breathing.bands import WINDOW, detrended
from firmware_agent.sensing.breathing.detector import DEPTH_PER_RMS, Detector
from firmware_agent.sensing.breathing.features import Source
from firmware_agent.sensing.breathing.network import Model
from firmware_agent.sensing.evidence import Evidence
from firmware_agent.sensing.radio import grid, noise
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.radio.traces import Traces
from firmware_agent.sensing.wifi import motion_states
from firmware_agent.sensing.wifi.delay_profile import Band, Profile
from firmware_agent.sensing.wifi.periodicity import breathing_path

RAD_PER_UNIT = 3.0  # makes a breath about as large as on a worn tag; the whole channel is 1
LEAST_SPAN_S = 8
SPAN_S = 30
SAME_PATH = 0.8  # a correlation; with less, the breaths so far were timed on another motion
FRESH_S = 3.0  # longer without breathing may be a pause
# A path that falls to this share has paused.
SIZE_S = 4
FADED_SHARE = 0.3
DEPTH_MEMORY_S = 30
# A shorter stir is only a disturbance.
GROSS_SECONDS = 3
GROSS_SPAN_S = 6
RELEARNING_S = 36  # after a turn: the least span, and a few breaths
TURN_S = 12.0  # a later stir may be someone else's, so it only hides the breath


class WifiPipeline:
    def __init__(self, subject: Subject, model: Model | None = None) -> None:
        self._band = Band(subject.sender)
        self._detector = Detector(Source.WIFI, model)
        self._states = motion_states.MotionStates()
        self._weights: Floats | None = None
        self._depth = 0.0
        self._since_s = 0.0  # the posture has held from then
        self._rhythm_s = -np.inf  # when the path last moved as far as a breath
        self._turned_s = -np.inf
        self._stirred: deque[bool] = deque([False], GROSS_SPAN_S)

    def step(self, reads: Reads, now_s: float) -> Evidence:
        if self._band.add(reads, now_s):
            self._weights = None
            self._depth = 0.0
            self._since_s = now_s - 1
        profile = self._band.profile(now_s)
        traces = self._follow(profile, now_s) if profile else None
        turning = self._moving and now_s - self._rhythm_s <= TURN_S
        if turning:
            self._turned_s = now_s
        relearning = traces is None
        traces = replace(traces or Traces.blank(WINDOW), movement=np.full(2, float(turning)))
        evidence = self._detector.step(traces, now_s)
        if evidence.new_peaks_s:
            self._band.sender.proven = True
        heard = self._band.heard_s == now_s
        return replace(
            evidence,
            tags_read=heard,
            moving=turning and heard,
            relearning=relearning and now_s - self._turned_s <= RELEARNING_S,
        )

    @property
    def _moving(self) -> bool:
        return self._stirred[-1] and sum(self._stirred) >= GROSS_SECONDS

    def _follow(self, profile: Profile, now_s: float) -> Traces | None:
        """The breathing path, and the strongest motion beside it."""
        taps = profile.taps.reshape(-1, grid.SAMPLES)
        rows = np.concatenate([taps.real, taps.imag])
        self._stirred.append(self._stirs(rows, profile.stride))
        if self._moving:
            self._since_s = now_s
        self._find_path(rows, profile.stride, now_s)
        if self._weights is None or now_s - self._since_s < LEAST_SPAN_S:
            return None
        held = grid.grid_times(now_s) > self._since_s
        rows = np.where(held, rows, rows[:, held][:, :1])
        path = self._weights @ rows
        self._note_depth(path, now_s)
        latest = path[held][-WINDOW:]
        if profile.stride > 1:
            noise_density = noise.sparse_density(latest, profile.stride)
        else:
            noise_density = noise.noise_density(latest)
        return Traces.of_waveform(
            RAD_PER_UNIT * path,
            RAD_PER_UNIT * _strongest_beside(path, rows),
            profile.sampled & held,
            noise_sd=RAD_PER_UNIT * np.sqrt(noise_density * GRID_HZ / profile.stride + 1e-12),
        )

    def _note_depth(self, path: Floats, now_s: float) -> None:
        if DEPTH_PER_RMS * path[-SIZE_S * GRID_HZ :].std() > FADED_SHARE * self._depth:
            self._rhythm_s = now_s
            depth = DEPTH_PER_RMS * float(detrended(path[-WINDOW:]).std())
            self._depth += (depth - self._depth) / DEPTH_MEMORY_S if self._depth else depth

    def _stirs(self, rows: Floats, stride: int) -> bool:
        """Judged on the breathing path alone, so that a passer-by proves nobody's life."""
        if self._weights is None or not self._depth:
            return False
        second = self._weights @ rows[:, -GRID_HZ - 2 :] / self._depth
        deviation, quick = motion_states.features(second)
        return self._states.moving(deviation, quick * np.sqrt(stride))  # a sweep smooths it

    def _find_path(self, rows: Floats, stride: int, now_s: float) -> None:
        # In a pause the path must stay as it was, unless a plain rhythm goes on along another.
        paused = self._since_s < self._rhythm_s < now_s - FRESH_S
        span_s = min(now_s - self._since_s, now_s - self._rhythm_s if paused else SPAN_S, SPAN_S)
        if span_s < LEAST_SPAN_S:
            return
        recent = rows[:, -int(span_s * GRID_HZ) :]
        if (path := breathing_path(recent, stride)) and (path.pure or not paused):
            before = path.weights if self._weights is None else self._weights
            agreement = np.corrcoef(path.weights @ recent, before @ recent)[0, 1]
            if abs(agreement) < SAME_PATH:
                self._detector.doubt_earlier_breaths()
            self._weights = path.weights * np.copysign(1, agreement)  # it must not turn over


def _strongest_beside(path: Floats, rows: Floats) -> Floats:
    """The row that moves most once the path's motion is taken out, as a walker's does."""
    steps = np.diff(rows)
    own = np.diff(path)
    shares = steps @ own / (own @ own + 1e-12)
    row = np.argmax(np.sum((steps - np.outer(shares, own)) ** 2, axis=1))
    return np.asarray(rows[row] - shares[row] * path)
