"""Follows one person's breathing through a set of traces, whatever produced them."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from firmware_agent.records import Floats, Mask
from firmware_agent.sensing.breathing import rate
from firmware_agent.sensing.breathing.backstop import Backstop
from firmware_agent.sensing.breathing.breaths import HINTED, Breaths, Seen, sample_times
from firmware_agent.sensing.breathing.events import Events, Second
from firmware_agent.sensing.breathing.features import NOISE_IN_BAND, Source, features, swing_of
from firmware_agent.sensing.breathing.mixing import SAMPLES, Mix, Mixer
from firmware_agent.sensing.breathing.model import Labels, Model, shipped_model
from firmware_agent.sensing.breathing.playback import Playback
from firmware_agent.sensing.evidence import LAG_S, LAGGED, WAVEFORM_S, Evidence
from firmware_agent.sensing.radio.grid import GRID_HZ, smooth, variance
from firmware_agent.sensing.radio.traces import Traces

SIZE_S = 6  # half of the slowest breath
USUAL_S, USUAL_QUANTILE = 180, 0.6  # above a pause or a shallow minute, and below a fidget
QUIET_S = 6.0  # after this long without breathing nothing is learnt, so a pause never looks normal
SURE_S = 2  # sight and movement are judged on this much, so that a jolt is no movement
GROSS = 0.7
# A fade to this share of the swing in the seconds before. Two sleepers' beats are shorter.
FADED_SHARE, FADED_S, UNFADED_S = 0.65, 11, 14
WEAK_SHARE, WEAK_S = 0.5, 8  # of the usual swing; what old offsets play back is less
FAINT_RATIO = 2.0  # of the swing to the noise
# Of the usual swing. More noise on sparse traces may be the breath, which would then look flat.
SPARSE_NOISE_SHARE = 0.3
SETTLED = 0.25  # the least firmness of the hop offsets
RELEARN_S = 36.0  # after a change of posture: new offsets, and a few breaths
CLEAN_RATIO = 30.0  # of a breath's depth to the noise, for quality 1
DEPTH_PER_RMS = 3.0
SHOWN_S = 0.1  # smoothing that lets a pause look flat, and keeps an infant's breath
# While breathing has been this sure for this long, the model is asked only every other second.
PLAIN, PLAIN_S, PLAIN_SPEED = 0.9, 3, 0.7


class Detector:
    """Stepped once a second."""

    def __init__(self, source: Source, model: Model | None = None) -> None:
        self.usual = 0.0  # the RMS swing of this person's breathing; 0 until any has been seen
        self._source = source
        self._model = model or shipped_model()
        self._mixer = Mixer()
        self._breaths = Breaths()
        self._backstop = Backstop()
        self._playback = Playback()
        self._events = Events()
        self._swings: deque[float] = deque(maxlen=USUAL_S)
        self._speed = np.zeros(SAMPLES)
        self._latest: tuple[Labels, Seen] | None = None
        self._may_rest, self._resting = model is None, False  # training wants every second
        self._posture_s = -np.inf
        self._swing, self._faint = np.zeros(SAMPLES), False

    def new_posture(self, now_s: float) -> None:
        """The breath will show differently from now on; only its size is remembered."""
        self._mixer, self._posture_s = Mixer(), now_s
        self._breaths.new_posture()
        self._backstop.moved()

    @property
    def faded(self) -> bool:
        """Whether the waveform has just weakened."""
        recent = self._swing[-(UNFADED_S + FADED_S) * GRID_HZ :]
        before, lately = recent[: UNFADED_S * GRID_HZ], recent[UNFADED_S * GRID_HZ :]
        return bool(lately @ lately / FADED_S < FADED_SHARE**2 * (before @ before) / UNFADED_S)

    @property
    def weak(self) -> bool:
        """Whether the waveform is far smaller than usual, for however long."""
        return bool(variance(self._swing[-WEAK_S * GRID_HZ :]) < (WEAK_SHARE * self.usual) ** 2)

    @property
    def barely_seen(self) -> bool:
        """Whether the model inclines to breathing in a waveform that is hardly above its noise."""
        last = slice(-SIZE_S * GRID_HZ, None)
        return bool(
            self._faint and self._latest and self._latest[0].breathing[last].mean() > HINTED
        )

    def paused(self, now_s: float) -> bool:
        """Whether breathing was seen in this posture, and has stopped."""
        return self._posture_s < self._breaths.until_s < now_s - QUIET_S

    def step(
        self, traces: Traces | None, now_s: float, speed: float = 0.0, opposed: bool = False
    ) -> Evidence:
        """`speed` is the body's in the last second, where 1 is a gross movement.

        `opposed` says that chest and abdomen moved against each other, `LAG_S` ago.
        """
        learn = not self.paused(now_s)
        mix = self._mixer.step(traces, learn) if traces else Mix.blank()
        self._swing = swing = swing_of(mix.waveform)
        self._speed = np.concatenate([self._speed[GRID_HZ:], np.full(GRID_HZ, speed)])
        flat_s = self._measure(mix, swing, learn, sparse=bool(traces and traces.sparse))
        flat_s = max(flat_s, self._played_back_s(traces, mix, swing))
        labels, seen = self._judge(mix, swing, now_s)
        depth = DEPTH_PER_RMS * max(self.usual, 1e-6)
        noise = NOISE_IN_BAND * float(mix.noise_sd[-1])
        can_see = bool(mix.seen[-1] and labels.unseen[-SURE_S * GRID_HZ :].mean() < 0.5)
        second = self._second(mix, swing, labels, seen.period_s, opposed)
        waveform = self._shown(mix, depth)
        return Evidence(
            can_see=can_see,
            seen_since_s=_last(labels.unseen > 0.5, now_s),
            moving=bool(labels.moving[-SURE_S * GRID_HZ :].mean() > GROSS),
            relearning=self._relearning(labels, mix, now_s),
            inhaling=seen.inhaling,
            hinted=seen.hinted,
            breathing_s=seen.span_s,
            flat_s=flat_s,
            new_peaks_s=seen.new_peaks_s,
            period_s=seen.period_s,
            rate_bpm=rate.rate_bpm(seen.peaks_s, now_s, seen.counts, seen.hidden),
            quality=can_see * self._breaths.found * min(1.0, depth / (CLEAN_RATIO * noise)),
            waveform=waveform,
            motion=waveform[None, LAGGED] if len(waveform) and mix.seen[LAGGED].all() else None,
            event=self._events.step(second, now_s - LAG_S),
            quiet=self._events.quiet,
        )

    def _judge(self, mix: Mix, swing: Floats, now_s: float) -> tuple[Labels, Seen]:
        calm = self._speed[-1] < PLAIN_SPEED and mix.seen[-1]
        if self._latest and self._resting and calm:
            labels, seen = self._latest[0].later(), replace(self._latest[1], new_peaks_s=())
            self._resting = False
        else:
            shown = features(mix, swing, self.usual, self._speed, self._source)
            labels = self._model(shown, now_s)
            labels = labels.after(self._latest[0]) if self._latest else labels
            seen = self._breaths.step(labels, swing, now_s, settled=mix.firmness > SETTLED)
            plain = labels.breathing[-PLAIN_S * GRID_HZ :].min() > PLAIN
            self._resting = bool(self._may_rest and self._breaths.found and plain)
        self._latest = labels, seen
        return labels, seen

    def _measure(self, mix: Mix, swing: Floats, learn: bool, sparse: bool) -> int:
        """Note the size of the last seconds. Gives the time for which they have been flat."""
        last = slice(-SIZE_S * GRID_HZ, None)
        size = math.sqrt(swing[last] @ swing[last] / len(swing[last]))
        if learn and mix.seen[last].all() and self._speed[last].max() < 1:
            self._swings.append(size)
            self.usual = sorted(self._swings)[int(USUAL_QUANTILE * len(self._swings))]
        noise = NOISE_IN_BAND * float(mix.noise_sd[last].mean())
        self._faint = size < FAINT_RATIO * noise
        if sparse:
            noise = min(noise, SPARSE_NOISE_SHARE * self.usual)
        return self._backstop.step(mix.waveform, noise)

    def _played_back_s(self, traces: Traces | None, mix: Mix, swing: Floats) -> int:
        channels = traces.channels if traces and mix.seen.all() else None
        return self._playback.step(swing, NOISE_IN_BAND * mix.noise_sd, channels)

    def _second(
        self, mix: Mix, swing: Floats, labels: Labels, period_s: float, opposed: bool
    ) -> Second:
        """The depth is that of one breath around the lagged second."""
        length = int(GRID_HZ * max(1.1 * period_s, 2))
        end = min(LAGGED.stop + length // 2, 0) - 1
        around = slice(end - length, end)
        in_sight = self._breaths.found and mix.seen[around].all()
        return Second(
            depth=float(np.ptp(swing[around])) if in_sight else None,
            stirring=bool((labels.restless + labels.moving)[LAGGED].mean() > 0.5),
            still=bool(labels.still[LAGGED].mean() > 0.5),
            opposed=opposed,
        )

    def _relearning(self, labels: Labels, mix: Mix, now_s: float) -> bool:
        if self._breaths.until_s > self._posture_s or now_s - self._posture_s > RELEARN_S:
            return False
        return not (mix.firmness > SETTLED and labels.still[mix.seen].mean() > 0.7)

    def _shown(self, mix: Mix, depth: float) -> Floats:
        if not self._breaths.found or not mix.seen.any():
            return np.empty(0)
        return self._breaths.sign / depth * smooth(mix.waveform[-WAVEFORM_S * GRID_HZ :], SHOWN_S)


def _last(mask: Mask, now_s: float) -> float:
    """The time of the last sample that is set, or the window's start."""
    return float(sample_times(now_s)[np.flatnonzero(mask).max(initial=0)])
