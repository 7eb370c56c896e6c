"""Follows one person's breathing through a set of traces, whatever produced them."""

from collections.abc import Hashable

import numpy as np

from firmware_agent.dsp import breaths, grid, mixing, rate, rhythm, search
from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.traces import Traces
from firmware_agent.pipelines.evidence import WAVEFORM_S, Evidence
from firmware_agent.pipelines.signature import Signature
from firmware_agent.records import Floats

SEARCH_AFTER_S = 6.0  # without a breath, look for one that shows in another way
# What a search finds must have this share of the depth last known.
IN_PAUSE_SHARE = 0.4
NEW_POSTURE_SHARE = 0.15  # a tag may now face away, but this is still above the pulse
WEAK_TAG_SHARE = 0.4
PLAIN_SHARE = 0.4  # after a turn, two breaths this deep need no rhythm
RETUNE_DEPTH = 0.3  # only a wave of breath size may change the period
VISIBLE_DEPTH = 0.8  # a breath this deep must be provable, or the unit cannot see
CLEAN_SIGMAS = 30.0  # quality 1
SKEW_MEMORY = 0.9
SKEW_TO_INVERT = -0.08


class BreathTracker:
    def __init__(self) -> None:
        self._signature: Signature | None = None
        self._period_s = 4.0
        self._last_depths: dict[Hashable, float] = {}
        self._skew = 0.0
        self._last_peak_s = -np.inf
        self._learnt_until_s = -np.inf
        self._found_at_s = -np.inf

    def new_posture(self) -> None:
        """The breath will show differently from now on; only its size is remembered."""
        self._signature = None

    def forget(self, key: Hashable) -> None:
        if self._signature:
            self._signature.forget(key)

    @property
    def relearning(self) -> bool:
        return self._signature is None and bool(self._last_depths)

    def step(self, traces: Traces, now_s: float) -> Evidence:
        times_s = grid.grid_times(now_s)
        overdue = now_s - self._last_peak_s > max(SEARCH_AFTER_S, 1.3 * self._period_s)
        if self._signature is None or overdue:
            self._search(traces, times_s)
        if self._signature is None:
            return Evidence(can_see=self._old_depth_would_show(traces), period_s=self._period_s)

        gains, misfits = self._signature.typical(traces.keys)
        self._retune(traces, gains, misfits)
        filtered = mixing.Filtered.of(traces, self._period_s)
        mix = mixing.mix(filtered, gains, misfits)
        found = breaths.proven(breaths.find_swings(mix, times_s), self._period_s)
        found = found[found.time_s >= self._found_at_s]
        new = found[found.time_s > self._last_peak_s + min(0.55 * self._period_s, 2)]
        if len(new):
            self._last_peak_s = new.time_s[-1]
            self._last_depths = dict(zip(traces.keys, np.abs(gains).tolist(), strict=True))
        self._learn(self._signature, traces, filtered, mix, found, now_s)

        noise_sd = float(mix.noise_sd[-GRID_HZ:].min())
        doubt_sd = max(noise_sd, float(mix.stray_sd[-GRID_HZ:].min()) / 2)
        shown = mix.height[-WAVEFORM_S * GRID_HZ :]
        return Evidence(
            can_see=breaths.FULL_SIGMAS * noise_sd <= VISIBLE_DEPTH,
            new_peaks_s=tuple(new.time_s.tolist()),
            period_s=self._period_s,
            rate_bpm=rate.rate_bpm(found.time_s, now_s),
            quality=min(1.0, 1 / (CLEAN_SIGMAS * doubt_sd)),
            waveform=shown - shown.mean(),
        )

    def _search(self, traces: Traces, times_s: Floats) -> None:
        for candidate in search.candidates(traces, times_s):
            if self._accepts(candidate, self._known_size(traces)):
                body = np.flatnonzero(traces.on_body)
                self._signature = Signature([traces.keys[i] for i in body], candidate.gains[body])
                self._period_s = candidate.period_s
                self._skew = 0.3 * candidate.skew
                self._found_at_s = candidate.run.time_s[0] - candidate.period_s
                return

    def _accepts(self, candidate: search.Candidate, known_size: float) -> bool:
        if self._signature is not None:
            news = np.sum(candidate.run.time_s > self._last_peak_s + 0.75 * self._period_s)
            deep = candidate.size >= IN_PAUSE_SHARE * known_size
            return bool(news >= 3 and deep and candidate.convincing)
        if candidate.convincing:
            return candidate.size >= NEW_POSTURE_SHARE * known_size
        return (
            self.relearning
            and candidate.size >= PLAIN_SHARE * known_size
            and candidate.margin >= 1
            and candidate.sigmas >= breaths.FULL_SIGMAS
        )

    def _known_size(self, traces: Traces) -> float:
        """The last proven breath's size on the traces that are in sight now."""
        if not self._last_depths:
            return 0.0
        depths = np.array([self._last_depths.get(key, 0.0) for key in traces.keys])
        # A tag that hardly showed the breath is no yardstick for it.
        least = WEAK_TAG_SHARE * max(self._last_depths.values())
        return float(depths[traces.seen[:, -1]].max(initial=least))

    def _old_depth_would_show(self, traces: Traces) -> bool:
        live = traces.on_body & traces.seen[:, -1]
        variance = traces.noise_variance(rhythm.width_s(self._period_s))[live]
        noise_sd = np.sqrt(variance.min(initial=np.inf))
        return bool(breaths.FULL_SIGMAS * noise_sd <= PLAIN_SHARE * self._known_size(traces))

    def _retune(self, traces: Traces, gains: Floats, misfits: Floats) -> None:
        variance = np.maximum(traces.noise_variance(rhythm.width_s(self._period_s)), misfits)
        span = slice(-int(np.clip(4 * self._period_s, 16, 40) * GRID_HZ), None)
        seen = traces.seen[:, span]
        if seen[gains != 0].any(axis=0).mean() < 0.9:
            return
        height = mixing.combine(traces.values[:, span], seen, gains, variance)
        period_s, depth = rhythm.strongest_period(height[None])
        if depth >= RETUNE_DEPTH:
            self._period_s *= (period_s / self._period_s) ** 0.3

    def _learn(
        self,
        signature: Signature,
        traces: Traces,
        filtered: mixing.Filtered,
        mix: mixing.Mix,
        found: breaths.Swings,
        now_s: float,
    ) -> None:
        """Add each finished breath to the signature. A pause has none, so it changes nothing."""
        half = int(0.6 * self._period_s * GRID_HZ)
        finished = found[
            (found.time_s > self._learnt_until_s) & (found.time_s < now_s - 0.6 * self._period_s)
        ]
        for sample, depth in zip(finished.sample, finished.depth, strict=True):
            span = slice(max(sample - half, 0), sample + half)
            rows = np.flatnonzero(traces.on_body & traces.seen[:, span].all(axis=1))
            swing, swings = mix.swing[span], filtered.swings[rows, span]
            slopes = swings @ swing / max(swing @ swing, 1e-12)
            misfits = np.mean((swings - np.outer(slopes, swing)) ** 2, axis=1)
            signature.learn([traces.keys[row] for row in rows], slopes * depth, misfits)
        if not len(finished):
            return
        self._learnt_until_s = finished.time_s[-1] + 0.5 * self._period_s
        last = mix.swing[max(finished.sample[-1] - 4 * half, 0) : finished.sample[-1] + half]
        self._skew += (1 - SKEW_MEMORY) * (breaths.inhale_skew(last) - self._skew)
        if self._skew < SKEW_TO_INVERT:
            signature.invert()
            self._skew = -self._skew
