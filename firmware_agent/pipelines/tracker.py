"""Follows one person's breathing through a set of traces, whatever produced them."""

from collections.abc import Callable, Hashable
from typing import TypeAlias

import numpy as np

from firmware_agent.dsp import breaths, counting, grid, mixing, proof, rate, rhythm, search
from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.traces import Traces
from firmware_agent.pipelines.evidence import WAVEFORM_S, Evidence
from firmware_agent.pipelines.history import FULL_DEPTH, History
from firmware_agent.pipelines.signature import Signature
from firmware_agent.pipelines.yardstick import Yardstick
from firmware_agent.records import Floats

OVERDUE_S, OVERDUE_PERIODS = 6.0, 1.6  # without a breath, look for one that shows in another way
FADING_S = 25.0  # by then a pause has corrected the offsets
UNSEEN_PERIODS = 0.5  # a gap in the reads this long can swallow a breath
SURE_BREATHS = 5  # fewer may be a sigh and its echoes
VISIBLE_SIGMAS = 4.5  # a typical breath must stand this far above the noise, or the unit is blind
CLEAN_SIGMAS = 30.0  # quality 1
# The skew is averaged over ten breaths, and must be clearly wrong before the waveform is turned.
SKEW_MEMORY, SKEW_TO_INVERT = 0.9, -0.08

Search: TypeAlias = Callable[[Traces, Floats], list[search.Candidate]]


class BreathTracker:
    def __init__(self, find: Search = search.candidates, floor: float = 0.0) -> None:
        """`floor` is the share of a typical breath that something else may reach."""
        self._floor = floor
        self._find = find
        self._history = History()
        self._yardstick = Yardstick()
        self._signature: Signature | None = None
        self._period_s = self._proven_period_s = 4.0
        self._provisional = False  # the signature was learnt before the hop offsets settled
        self._breaths_since_found = 0
        self._skew = 0.0
        self._count = counting.Count()
        self._learnt_until_s = -np.inf
        self._found_at_s = -np.inf
        self._reshaped_at_s = -np.inf  # earlier breaths were seen in a different waveform

    def new_posture(self) -> None:
        """The breath will show differently from now on; only its size is remembered."""
        self._signature = None
        self._provisional = False

    def forget(self, key: Hashable) -> None:
        if self._signature:
            self._signature.forget(key)
            self._reshaped_at_s = self._history.last_peak_s

    @property
    def depth(self) -> float:
        """A typical breath, in least depths; 0 if none is known."""
        return self._yardstick.largest

    @property
    def following(self) -> bool:
        return self._signature is not None

    @property
    def relearning(self) -> bool:
        return self._signature is None and self._yardstick.known

    def fading(self, now_s: float) -> bool:
        """Whether full breaths have lately stopped."""
        return self._overdue_s < now_s - self._history.last_full_s < FADING_S

    def step(self, traces: Traces, now_s: float) -> Evidence:
        times_s = grid.grid_times(now_s)
        if self._provisional and traces.settled[traces.on_body].any():
            self.new_posture()
        if self._signature is None or now_s - self._history.last_peak_s > self._overdue_s:
            self._search(traces, times_s)
        if self._signature is not None:
            return self._follow(self._signature, traces, times_s, now_s)
        if not self._yardstick.known:
            return Evidence()
        sigmas, still = self._yardstick.stillness(traces, self._period_s)
        return Evidence(can_see=sigmas >= VISIBLE_SIGMAS, relearning=not still)

    @property
    def _tentative(self) -> bool:
        return self._provisional or self._breaths_since_found < SURE_BREATHS

    @property
    def _overdue_s(self) -> float:
        return max(OVERDUE_S, OVERDUE_PERIODS * self._period_s)

    def _search(self, traces: Traces, times_s: Floats) -> None:
        accepted = (c for c in self._find(traces, times_s) if self._accepts(c, traces))
        if candidate := next(accepted, None):
            body = np.flatnonzero(traces.on_body)
            self._signature = Signature([traces.keys[i] for i in body], candidate.gains[body])
            self._period_s = self._proven_period_s = candidate.period_s
            self._provisional = not traces.settled[body].any()
            self._breaths_since_found = len(candidate.run)
            self._skew = 0.3 * candidate.skew
            self._reshaped_at_s = times_s[-1]
            self._found_at_s = candidate.run.time_s[0] - candidate.period_s

    def _accepts(self, candidate: search.Candidate, traces: Traces) -> bool:
        first, last = (candidate.run.time_s[[0, -1]] - self._history.last_peak_s) / self._period_s
        if self._signature is not None and last < 1:  # nothing that is not known already
            return False
        if self._signature is None or self._tentative:
            return self._yardstick.accepts_afresh(candidate, traces)
        return bool(first > -0.5) and self._yardstick.accepts_in_pause(candidate, traces)

    def _follow(
        self, signature: Signature, traces: Traces, times_s: Floats, now_s: float
    ) -> Evidence:
        gains, misfits = signature.typical(traces.keys)
        self._retune(traces, gains, misfits)
        period_s, history = self._period_s, self._history
        filtered = mixing.Filtered.of(traces, period_s)
        mix = mixing.mix(filtered, gains, misfits)
        every = breaths.find_swings(mix, times_s)
        every = every[every.time_s >= self._found_at_s]
        swings = counting.counted(every, period_s)
        found = proof.proven(
            swings, period_s, float(np.abs(gains).max()), history.lately, self._floor
        )

        all_seen_from_s = times_s[traces.seen.argmax(axis=1).max()]
        oldest_s = max(now_s - FADING_S, self._reshaped_at_s, all_seen_from_s + period_s)
        withdrawn_s = history.withdraw(swings, period_s, oldest_s)
        new_s = self._admit(found, traces, gains, now_s)
        self._learn(signature, traces, filtered, mix, found, now_s)

        counted = self._count.step(every, swings, period_s)
        rate_bpm, irregularity = self._rate(traces, counted, times_s, now_s)
        noise_sd = float(mix.noise_sd[-GRID_HZ:].min())
        doubt_sd = max(noise_sd, float(mix.stray_sd[-GRID_HZ:].min()) / 2)
        rise = mix.height[-int(period_s * GRID_HZ) :]
        shown = mix.height[-WAVEFORM_S * GRID_HZ :]
        return Evidence(
            can_see=VISIBLE_SIGMAS * noise_sd <= 1,
            inhaling=bool(rise[-1] - rise.min() >= FULL_DEPTH),
            at_rest_since_s=breaths.came_to_rest_s(mix, times_s, history.last_peak_s),
            relearning=self._provisional,
            new_peaks_s=new_s,
            withdrawn_peaks_s=withdrawn_s,
            period_s=period_s,
            rate_bpm=rate_bpm,
            irregularity=irregularity,
            quality=min(1.0, 1 / (CLEAN_SIGMAS * doubt_sd)),
            waveform=shown - shown.mean(),
        )

    def _retune(self, traces: Traces, gains: Floats, misfits: Floats) -> None:
        span = slice(-int(np.clip(4 * self._period_s, 16, 40) * GRID_HZ), None)
        seen = traces.seen[:, span]
        if seen[gains != 0].any(axis=0).mean() >= 0.9:
            variance = np.maximum(traces.noise_variance(rhythm.width_s(self._period_s)), misfits)
            height = mixing.combine(traces.values[:, span], seen, gains, variance)
            self._period_s = rhythm.retuned(self._period_s, height, self._proven_period_s)

    def _admit(
        self, found: breaths.Swings, traces: Traces, gains: Floats, now_s: float
    ) -> tuple[float, ...]:
        """Add the proven breaths that are new to the history, and give their times."""
        new = found[found.time_s > self._history.last_peak_s + min(0.55 * self._period_s, 2)]
        # Each refit shifts the past a little, so an old ripple would pass in the end.
        if not len(new) or new.time_s[-1] < now_s - search.RUN_PERIODS * self._period_s - 1:
            return ()
        self._history.add(new)
        self._breaths_since_found += len(new)
        if not (self._tentative and self._yardstick.known):
            self._yardstick.note(traces, gains)
        if len(found) > 1:
            self._proven_period_s = float(np.median(np.diff(found.time_s[-4:])))
        return tuple(new.time_s.tolist())

    def _rate(
        self, traces: Traces, swings: breaths.Swings, times_s: Floats, now_s: float
    ) -> tuple[float | None, float]:
        """The rate and its irregularity."""
        swings = swings[swings.time_s <= self._history.last_peak_s + 3 * self._period_s]
        sampled = np.asarray(traces.sampled[traces.on_body].any(axis=0))
        seen = grid.bridged(sampled, UNSEEN_PERIODS * self._period_s)
        all_s, sure_s = (
            counting.with_unseen(peaks_s, times_s, seen)
            for peaks_s in (swings.time_s, counting.beyond_doubt(swings).time_s)
        )
        most_bpm, least_bpm = rate.rate_bpm(all_s, now_s), rate.rate_bpm(sure_s, now_s)
        rate_bpm = round((most_bpm + least_bpm) / 2, 2) if most_bpm and least_bpm else most_bpm
        return rate_bpm, rate.irregularity(all_s, now_s)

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
            slopes = swings @ swing / max(float(swing @ swing), 1e-12)
            misfits = np.mean((swings - np.outer(slopes, swing)) ** 2, axis=1)
            signature.learn([traces.keys[row] for row in rows], slopes * depth, misfits)
        if not len(finished):
            return
        self._learnt_until_s = finished.time_s[-1] + 0.5 * self._period_s
        last = mix.swing[max(finished.sample[-1] - 4 * half, 0) : finished.sample[-1] + half]
        self._skew += (1 - SKEW_MEMORY) * (breaths.inhale_skew(last) - self._skew)
        if self._skew < SKEW_TO_INVERT:
            signature.invert()
            self._reshaped_at_s = now_s
            self._skew = -self._skew
