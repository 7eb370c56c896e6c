"""Follows one person's breathing through a set of traces, whatever produced them."""

from collections import deque
from functools import cache
from statistics import median

import numpy as np

from firmware_agent.records import Floats
from firmware_agent.sensing.breathing import rate
from firmware_agent.sensing.breathing.backstop import Faintness, Flatness, Playback, Repetition
from firmware_agent.sensing.breathing.bands import WINDOW
from firmware_agent.sensing.breathing.breaths import USUAL_PERIOD_S, Breaths
from firmware_agent.sensing.breathing.events import Events, Second
from firmware_agent.sensing.breathing.features import FeatureExtractor, Source
from firmware_agent.sensing.breathing.network import Model, Network, shipped_weights
from firmware_agent.sensing.evidence import LAG_S, LAGGED, WAVEFORM_S, Evidence
from firmware_agent.sensing.radio.grid import GRID_HZ, smooth
from firmware_agent.sensing.radio.traces import Traces

# Above a pause or a shallow minute, and below a fidget.
USUAL_S = 180
USUAL_QUANTILE = 0.6
USUAL_BREATHS = 40
GROSS = 0.7  # the chance of a gross movement that proves life
SENSELESS_SD = 0.35  # of a sample; so much noise is a phase that means nothing
STILL_S = 4  # without a breath
CLEAN_RATIO = 10.0  # of a breath's depth to a sample's noise, for quality 1
DEPTH_PER_RMS = 3.0
# A breath's weight is its depth times the chance that it is one. Under this share of the greatest
# in so long a time, it moves too little air to count.
SLIGHT_SHARE = 0.42
SLIGHT_S = 25
SHOWN_S = 0.15  # smoothing that lets a pause look flat, and keeps an infant's breath


class Detector:
    """Gives each second's evidence. The backstop sees the mix, and nothing of the network."""

    def __init__(self, source: Source, model: Model | None = None) -> None:
        self._features = FeatureExtractor(source)
        self._model = model or Network(shipped_weights())
        self._breaths = Breaths()
        self._flatness = Flatness()
        self._faintness = Faintness()
        self._playback = Playback()
        self._repetition = Repetition()
        self._events = Events()
        self._depths: deque[float] = deque(maxlen=USUAL_S)
        self._full_breaths: deque[tuple[float, float]] = deque(maxlen=USUAL_BREATHS)  # time, weight
        self._shown = np.zeros(WAVEFORM_S * GRID_HZ)
        self._in_sight_s = 0
        self._shown_s = 0

    def step(self, traces: Traces, now_s: float, opposed: bool = False) -> Evidence:
        """`opposed` says that chest and abdomen moved against each other, `LAG_S` ago."""
        features, mix = self._features.step(traces)
        waveform = mix.values[0]
        in_sight = bool(mix.in_sight[0])
        noise_sd = float(mix.noise_sd[0])
        movement = float(mix.movement[0])
        self._in_sight_s = self._in_sight_s + 1 if in_sight else 0
        flat_s = self._flatness.step(waveform, noise_sd, movement) if in_sight else 0
        faint_s = self._faintness.step(waveform, movement) if in_sight else 0
        played_s = self._playback.step(waveform, mix.ripple[0], movement) if in_sight else 0

        prediction = self._model(features, now_s)
        breaths = self._breaths
        flat = flat_s > 0 or noise_sd > SENSELESS_SD
        repeating = not breaths.found and self._repetition.step(waveform, mix.revisit[0])
        marks = breaths.step(prediction, now_s, flat, repeating, shaken=movement > 1)
        breathed_s = breaths.breathed_s if in_sight else None
        period_s = breaths.period_s
        still = breathed_s is None or now_s - breathed_s > STILL_S
        moving = in_sight and prediction.moving > GROSS
        stirring = prediction.restless + prediction.moving > 0.5
        can_see = in_sight and breaths.found and prediction.sight > 0.5

        smoothed = _smoothing() @ waveform
        depth = _depth(smoothed, period_s) if breaths.found and self._in_sight_s > LAG_S else None
        if depth and not (still or stirring):
            self._depths.append(depth)
        usual = sorted(self._depths or [depth or 1.0])[int(USUAL_QUANTILE * len(self._depths))]
        shown = self._extended(smoothed / usual) if depth else np.empty(0)
        return Evidence(
            can_see=can_see,
            moving=moving,
            speed=movement,
            hinted=breaths.hinted,
            breathed_s=breathed_s,
            flat_s=max(flat_s, faint_s, played_s),
            faint=self._faintness.faint or played_s > 0,
            new_peaks_s=tuple(mark.time_s for mark in marks),
            slight_peaks_s=tuple(m.time_s for m in marks if self._is_slight(m, smoothed, now_s)),
            period_s=period_s,
            rate_bpm=rate.rate_bpm(breaths.marks, now_s) if breaths.found else None,
            quality=min(1.0, usual / (CLEAN_RATIO * noise_sd)) if can_see and depth else 0.0,
            waveform=shown,
            motion=shown[None, LAGGED] if depth else None,
            event=self._events.step(Second(depth, stirring, still, opposed), now_s - LAG_S),
            quiet=self._events.quiet,
        )

    def doubt_earlier_breaths(self) -> None:
        self._breaths.hide_marks()

    def _is_slight(self, mark: rate.Mark, smoothed: Floats, now_s: float) -> bool:
        """Neither a sigh before it nor breathing that has grown shallow makes a breath slight."""
        at = max(WINDOW - round((now_s - mark.time_s) * GRID_HZ), 0)
        reach = round(GRID_HZ * min(self._breaths.period_s, USUAL_PERIOD_S) / 2)
        weight = mark.height * float(np.ptp(smoothed[max(at - reach, 0) : at + reach]))
        lately = max((w for s, w in self._full_breaths if s > mark.time_s - SLIGHT_S), default=0.0)
        if lately and weight < SLIGHT_SHARE * min(lately, median(w for _, w in self._full_breaths)):
            return True
        self._full_breaths.append((mark.time_s, weight))
        return False

    def _extended(self, window: Floats) -> Floats:
        """The waveform to show: the latest seconds, after those that have settled."""
        settled = self._shown[GRID_HZ : len(self._shown) + LAGGED.stop]
        if self._shown_s != self._in_sight_s - 1:  # nothing has settled yet
            older = window[: LAGGED.start]
            settled = np.pad(older, (len(settled) - len(older), 0))
        self._shown = np.concatenate([settled, window[LAGGED.start :]])
        self._shown_s = self._in_sight_s
        # Turned over as a whole, so that a change of mind leaves no seam in it.
        return self._breaths.sign * self._shown


def _depth(smoothed: Floats, period_s: float) -> float:
    """That of one breath around the lagged second."""
    length = min(int(GRID_HZ * max(1.1 * period_s, 2)), WINDOW - 1)
    end = min(LAGGED.stop + length // 2, 0) - 1
    around = smoothed[max(end - length, -WINDOW) : end]
    return float(around.max() - around.min())


@cache
def _smoothing() -> Floats:
    return np.asarray(smooth(np.eye(WINDOW), SHOWN_S).T)
