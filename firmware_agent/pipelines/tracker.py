"""Follows one person's breathing through a set of traces, whatever produced them."""

from collections import deque
from collections.abc import Hashable
from statistics import median

import numpy as np

from firmware_agent.dsp import breaths, counting, grid, mixing, rate, rhythm, search
from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.traces import Traces
from firmware_agent.pipelines.evidence import WAVEFORM_S, Evidence
from firmware_agent.pipelines.signature import Signature
from firmware_agent.records import Floats

OVERDUE_S = 6.0  # without a breath, look for one that shows in another way
# What a search finds must have this share of the depth last known.
IN_PAUSE_SHARE = 0.7
NEW_POSTURE_SHARE = 0.15  # a tag may now face away, but this is still above the pulse
WEAK_TAG_SHARE = 0.4
STEADY_SHARE, STEADY_IRREGULARITY = 0.25, 0.2  # after a turn, three breaths in time
PLAIN_SHARE = 0.4  # after a turn, two breaths this deep need no rhythm
LONE_SHARE = 0.7  # and one this deep needs no second
# In a spell of breaths under this depth, proofs are eased in proportion, down to this share.
SHALLOW_SPELL_DEPTH, SHALLOWEST_LATELY = 0.6, 0.55
RECENT_BREATHS = 9
WITHDRAW_SHARE = 0.55  # of the depth that a breath had when it was proven
FADING_S = 25.0  # by then a pause has corrected the offsets
UNSEEN_PERIODS = 0.5  # a gap in the reads this long can swallow a breath
SURE_BREATHS = 5
STILL_S = 10
PURE_SHARE = 0.6  # of the power: a wave this pure may be shallow and still change the period
RETUNE_DEPTH = 0.45  # only a wave of breath size may change the period
FULL_DEPTH = 0.5
VISIBLE_SIGMAS = 4.5  # a typical breath must stand this far above the noise, or the unit is blind
CLEAN_SIGMAS = 30.0  # quality 1
SKEW_MEMORY = 0.9
SKEW_TO_INVERT = -0.08


class BreathTracker:
    def __init__(self) -> None:
        self._signature: Signature | None = None
        self._period_s = self._longest_period_s = 4.0
        self._last_depths: dict[Hashable, float] = {}
        self._provisional = False  # the signature was learnt before the hop offsets settled
        self._breaths_since_found = 0
        self._skew = 0.0
        self._recent: deque[tuple[float, float]] = deque(maxlen=RECENT_BREATHS)  # time, depth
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
            self._reshaped_at_s = self._last_peak_s

    @property
    def relearning(self) -> bool:
        return self._signature is None and bool(self._last_depths)

    def fading(self, now_s: float) -> bool:
        """Whether full breaths have lately stopped."""
        full_s = max((t for t, depth in self._recent if depth >= FULL_DEPTH), default=0)
        return bool(self._recent) and self._overdue_s < now_s - full_s < FADING_S

    @property
    def _tentative(self) -> bool:
        """The signature may rest on a sigh, or on offsets that had not settled."""
        return self._provisional or self._breaths_since_found < SURE_BREATHS

    @property
    def _lately(self) -> float:
        """The depth of the last few breaths, within bounds that a false one cannot ratchet down."""
        depths = [depth for _, depth in self._recent] or [1.0]
        usual = max(median(depths), median(depths[-3:]))  # the spell is over once breaths deepen
        return min(max(usual / SHALLOW_SPELL_DEPTH, SHALLOWEST_LATELY), 1.0)

    @property
    def _overdue_s(self) -> float:
        return max(OVERDUE_S, 1.6 * self._period_s)

    @property
    def _last_peak_s(self) -> float:
        return self._recent[-1][0] if self._recent else -np.inf

    def step(self, traces: Traces, now_s: float) -> Evidence:
        times_s = grid.grid_times(now_s)
        if self._provisional and traces.settled[traces.on_body].any():
            self.new_posture()
        if self._signature is None or now_s - self._last_peak_s > self._overdue_s:
            self._search(traces, times_s)
        if self._signature is None:
            return self._unlocked_evidence(traces)

        gains, misfits = self._signature.typical(traces.keys)
        self._retune(traces, gains, misfits)
        filtered = mixing.Filtered.of(traces, self._period_s)
        mix = mixing.mix(filtered, gains, misfits)
        swings = breaths.find_swings(mix, times_s)
        swings = counting.counted(swings[swings.time_s >= self._found_at_s], self._period_s)
        found = breaths.proven(swings, self._period_s, float(np.abs(gains).max()), self._lately)
        withdrawn_s = self._withdraw(swings, times_s[traces.seen.argmax(axis=1).max()], now_s)
        new = found[found.time_s > self._last_peak_s + min(0.55 * self._period_s, 2)]
        # Each refit shifts the past a little, so an old ripple would pass in the end.
        if len(new) and new.time_s[-1] < now_s - search.RUN_PERIODS * self._period_s - 1:
            new = new[:0]
        if len(new):
            self._recent.extend(zip(new.time_s.tolist(), new.depth.tolist(), strict=True))
            self._breaths_since_found += len(new)
            if not (self._tentative and self._last_depths):
                self._last_depths = dict(zip(traces.keys, np.abs(gains).tolist(), strict=True))
            if len(found) > 1:
                self._longest_period_s = float(np.median(np.diff(found.time_s[-4:])))
        self._learn(self._signature, traces, filtered, mix, found, now_s)

        peaks_s = self._peaks_for_rate(traces, swings, times_s)
        noise_sd = float(mix.noise_sd[-GRID_HZ:].min())
        doubt_sd = max(noise_sd, float(mix.stray_sd[-GRID_HZ:].min()) / 2)
        rise = mix.height[-int(self._period_s * GRID_HZ) :]
        shown = mix.height[-WAVEFORM_S * GRID_HZ :]
        return Evidence(
            can_see=VISIBLE_SIGMAS * noise_sd <= 1,
            inhaling=bool(rise[-1] - rise.min() >= FULL_DEPTH),
            at_rest_since_s=breaths.came_to_rest_s(mix, times_s, self._last_peak_s),
            relearning=self._provisional,
            new_peaks_s=tuple(new.time_s.tolist()),
            withdrawn_peaks_s=withdrawn_s,
            period_s=self._period_s,
            rate_bpm=rate.rate_bpm(peaks_s, now_s),
            irregularity=rate.irregularity(peaks_s, now_s),
            quality=min(1.0, 1 / (CLEAN_SIGMAS * doubt_sd)),
            waveform=shown - shown.mean(),
        )

    def _withdraw(
        self, swings: breaths.Swings, seen_from_s: float, now_s: float
    ) -> tuple[float, ...]:
        """Take back the latest breaths if they have since faded from the waveform."""
        withdrawn_s = []
        oldest_s = max(now_s - FADING_S, self._reshaped_at_s, seen_from_s + self._period_s)
        while len(self._recent) > 1 and self._last_peak_s > oldest_s:
            time_s, depth = self._recent[-1]
            near = np.abs(swings.time_s - time_s) < 0.4 * self._period_s
            left = swings.depth[near].max(initial=0)
            if left >= min(WITHDRAW_SHARE * depth, FULL_DEPTH):
                break
            withdrawn_s.append(self._recent.pop()[0])
        return tuple(withdrawn_s)

    def _peaks_for_rate(self, traces: Traces, swings: breaths.Swings, times_s: Floats) -> Floats:
        peaks_s = swings.time_s[swings.time_s <= self._last_peak_s + 3 * self._period_s]
        sampled = np.asarray(traces.sampled[traces.on_body].any(axis=0))
        seen = grid.bridged(sampled, UNSEEN_PERIODS * self._period_s)
        return counting.with_unseen(peaks_s, times_s, seen)

    def _search(self, traces: Traces, times_s: Floats) -> None:
        for candidate in search.candidates(traces, times_s):
            if self._accepts(candidate, self._known_size(traces)):
                body = np.flatnonzero(traces.on_body)
                self._signature = Signature([traces.keys[i] for i in body], candidate.gains[body])
                self._period_s = self._longest_period_s = candidate.period_s
                self._provisional = not traces.settled[body].any()
                self._breaths_since_found = len(candidate.run)
                self._skew = 0.3 * candidate.skew
                self._reshaped_at_s = times_s[-1]
                self._found_at_s = candidate.run.time_s[0] - candidate.period_s
                return

    def _accepts(self, candidate: search.Candidate, known_size: float) -> bool:
        if self._signature is not None:
            if candidate.run.time_s[-1] < self._last_peak_s + self._period_s:
                return False
            if not self._tentative:
                fresh = candidate.run.time_s[0] > self._last_peak_s - 0.5 * self._period_s
                deep = candidate.size >= IN_PAUSE_SHARE * known_size
                return bool(fresh and deep and candidate.convincing)
        if candidate.convincing:
            return candidate.size >= NEW_POSTURE_SHARE * known_size
        if not self._last_depths or candidate.margin < 1:
            return False
        # Someone was breathing here a moment ago, so less is needed.
        if len(candidate.run) >= 3 and candidate.irregularity(3) <= STEADY_IRREGULARITY:
            return candidate.size >= STEADY_SHARE * known_size
        share = PLAIN_SHARE if len(candidate.run) > 1 else LONE_SHARE
        return candidate.size >= share * known_size and candidate.sigmas >= search.SURE_SIGMAS

    def _known_size(self, traces: Traces) -> float:
        """The last proven breath's size on the traces that are in sight now."""
        if not self._last_depths:
            return 0.0
        depths = np.array([self._last_depths.get(key, 0.0) for key in traces.keys])
        # A tag that hardly showed the breath is no yardstick for it.
        least = WEAK_TAG_SHARE * max(self._last_depths.values())
        return float(depths[traces.seen[:, -1]].max(initial=least))

    def _unlocked_evidence(self, traces: Traces) -> Evidence:
        """With no breath to follow: would one of the old depth show, and is all still?"""
        live = traces.on_body & traces.seen[:, -1]
        if not (self.relearning and live.any()):
            return Evidence(relearning=self.relearning)
        filtered = mixing.Filtered.of(traces, self._period_s)
        noise_sd = np.sqrt(filtered.noise_variance[live].min())
        swing = np.ptp(filtered.swings[live, -STILL_S * GRID_HZ :], axis=1).max()
        plain_size = PLAIN_SHARE * self._known_size(traces)
        return Evidence(
            can_see=bool(VISIBLE_SIGMAS * noise_sd <= plain_size),
            relearning=bool(swing > plain_size + 2 * noise_sd or not traces.settled[live].any()),
        )

    def _retune(self, traces: Traces, gains: Floats, misfits: Floats) -> None:
        variance = np.maximum(traces.noise_variance(rhythm.width_s(self._period_s)), misfits)
        span = slice(-int(np.clip(4 * self._period_s, 16, 40) * GRID_HZ), None)
        seen = traces.seen[:, span]
        if seen[gains != 0].any(axis=0).mean() < 0.9:
            return
        height = mixing.combine(traces.values[:, span], seen, gains, variance)
        period_s, depth = rhythm.strongest_period(height[None])
        shortest_s, longest_s = breaths.RESTING_PERIOD_S
        power = np.var(grid.smooth(height, 0.15) - grid.smooth(height, longest_s))
        resting_pace = shortest_s <= period_s <= longest_s and depth**2 / 8 >= PURE_SHARE * power
        if depth >= (breaths.LEAST_DEPTH if resting_pace else RETUNE_DEPTH):
            # Drift and the step into a pause look slow, so only breaths may slow the filter.
            if not resting_pace:
                period_s = min(period_s, max(self._longest_period_s, self._period_s))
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
