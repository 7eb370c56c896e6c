"""Reads breaths, and the time until which someone has breathed, from the model's labels."""

from dataclasses import dataclass

import numpy as np

from firmware_agent.records import Floats, Ints, Mask
from firmware_agent.sensing.breathing.counting import counts_of
from firmware_agent.sensing.breathing.mixing import SAMPLES
from firmware_agent.sensing.breathing.model import Labels
from firmware_agent.sensing.radio.grid import GRID_HZ, local_mean, peak_shift, smooth

LIKELY = 0.5  # that someone breathes, to hold back an alarm
HINTED = 0.3  # that someone breathes, to wait longer for a first breath or count one in the rate
HIDDEN = 0.4  # that a stretch is unseen, to leave it out of the rate
SURE = 0.8  # to report a breath, which can end one
# To believe in a person at all: so sure, for so many seconds, through so many breaths.
FIRST_PROOFS = ((0.95, 12, 3), (0.75, 30, 8))
FAINT_MARK, PLAIN_MARK = 0.15, 0.25  # heights of a possible breath, and of one to report
SLOWEST_S = 14.0  # a longer wait for the next breath is a pause, and says nothing of the rhythm
EDGE_S = 0.8  # a mark nearer to the present may still move
REVISED_S = 26.0  # hindsight can take breathing back for this long
# The model's belief fades for some seconds into a pause. So breathing that was sure this shortly
# before its end is taken to have ended when it was last sure, or at most this much sooner.
FADE_S, MOST_SOONER_S = 5.0, 2.0
SIGN_MEMORY_S, SIGN_MARGIN = 60.0, 0.05
_AGES_S = (np.arange(-SAMPLES, 0, dtype=float) + 0.5) / GRID_HZ


def sample_times(now_s: float) -> Floats:
    return now_s + _AGES_S


@dataclass(frozen=True, eq=False)
class Seen:
    """What the window shows of the breaths."""

    peaks_s: Floats
    counts: Floats  # 1 for each, or less for a doubtful one
    hidden: Mask  # the way from each to the next could not be seen
    new_peaks_s: tuple[float, ...] = ()
    span_s: tuple[float, float] | None = None  # of the latest unbroken breathing
    inhaling: bool = False
    hinted: bool = False
    period_s: float = 4.0


class Breaths:
    """Stepped once a second."""

    def __init__(self) -> None:
        self.found = False
        self.sign = 1  # which way the waveform goes on the breath in
        self._upright = 0.0
        self._span_s = self._final_s = (-np.inf, -np.inf)
        self._sooner_s = 0.0
        self._reported_s = -np.inf

    @property
    def until_s(self) -> float:
        return self._span_s[1]

    def new_posture(self) -> None:
        self._upright, self._final_s = 0.0, self._span_s

    def step(self, labels: Labels, swing: Floats, now_s: float, settled: bool) -> Seen:
        """Until the hop offsets have `settled`, they can make a rhythm of their own."""
        times_s, chance = sample_times(now_s), local_mean(labels.breathing, 1.0)
        self._choose_sign(labels)
        at, peaks_s, heights = _marks(labels.top if self.sign > 0 else labels.bottom, times_s)
        kept = (chance[at] > HINTED) & (peaks_s < now_s - EDGE_S)
        at, peaks_s, heights = at[kept], peaks_s[kept], heights[kept]
        likely, sure = chance[at] > LIKELY, (chance[at] > SURE) & (heights >= PLAIN_MARK)
        counts = counts_of(self.sign * swing, at, heights)
        hinted = bool(chance[-30 * GRID_HZ :].mean() > HINTED)
        if not self.found:
            calm = chance * (labels.restless < LIKELY)
            self.found = settled and any(
                calm[-span_s * GRID_HZ : -GRID_HZ].mean() > least and counts @ likely >= breaths
                for least, span_s, breaths in FIRST_PROOFS
            )
            if not self.found:
                return Seen(peaks_s[:0], heights[:0], sure[:0], hinted=hinted)
            self._final_s = (float(peaks_s[likely][0]),) * 2

        self._follow_span(labels, chance, at[likely], times_s)
        counted = counts > 0
        period_s = _period_s(peaks_s[counts > 0.5])
        new_s = peaks_s[sure & (peaks_s > self._reported_s + min(0.55 * period_s, 2.0))]
        self._reported_s = new_s.max(initial=self._reported_s)
        return Seen(
            peaks_s=peaks_s[counted],
            counts=counts[counted],
            hidden=np.diff(np.cumsum(labels.unseen > HIDDEN)[np.append(at[counted], -1)]) > 0,
            new_peaks_s=tuple(new_s.tolist()),
            span_s=(self._span_s[0], max(self._span_s[0], self.until_s - self._sooner_s)),
            inhaling=bool(chance[-1] > LIKELY),
            hinted=hinted,
            period_s=period_s,
        )

    def _choose_sign(self, labels: Labels) -> None:
        vote = float(np.mean((labels.upright - 0.5) * labels.breathing))
        self._upright += vote - self._upright / SIGN_MEMORY_S
        if self.sign * self._upright < -SIGN_MARGIN:
            self.sign = -self.sign

    def _follow_span(self, labels: Labels, chance: Floats, marks: Ints, times_s: Floats) -> None:
        """Breathing counts where it holds a breath. Only stillness, not blindness, revokes it."""
        run = np.cumsum(chance <= LIKELY)
        alive = (chance > LIKELY) & (np.bincount(run[marks], minlength=run[-1] + 1) > 0)[run]
        final = slice(0, -int(REVISED_S * GRID_HZ))
        self._final_s = _latest(self._final_s, alive[final], times_s)
        before = min(int(times_s.searchsorted(self.until_s)), SAMPLES - 1)
        if labels.unseen[max(before - GRID_HZ, 0)] + labels.moving[before] > LIKELY:
            self._final_s = max(self._final_s, self._span_s, key=lambda span: span[1])
        self._span_s = _latest(self._final_s, alive, times_s)
        if self.until_s > times_s[final.stop]:
            before_s = self.until_s - times_s[chance > SURE]
            fades_s = before_s[(before_s >= 0) & (before_s < FADE_S)]
            self._sooner_s = min(float(fades_s[-1]), MOST_SOONER_S) if len(fades_s) else 0.0


def _latest(span_s: tuple[float, float], alive: Mask, times_s: Floats) -> tuple[float, float]:
    """The last run of breathing, unless `span_s` ends later."""
    last = np.flatnonzero(alive).max(initial=-1)
    if last < 0 or times_s[last] <= span_s[1]:
        return span_s
    first = np.flatnonzero(~alive[:last]).max(initial=-1) + 1
    return float(times_s[first]), float(times_s[last])


def _marks(height: Floats, times_s: Floats) -> tuple[Ints, Floats, Floats]:
    """The sample, time and height of each peak."""
    even = smooth(height, 0.1)
    inner = even[1:-1]
    at = np.flatnonzero((inner > even[:-2]) & (inner >= even[2:]) & (height[1:-1] > FAINT_MARK)) + 1
    # Two peaks with no valley between them are one breath, whose time is in doubt.
    valleys = np.minimum.reduceat(even, at)[:-1] if len(at) else even[:0]
    joined = valleys > 0.6 * np.minimum(even[at[:-1]], even[at[1:]])
    lower = np.where(even[at[:-1]] < even[at[1:]], at[:-1], at[1:])
    at = np.setdiff1d(at, lower[joined], assume_unique=True) if joined.any() else at
    shift = peak_shift(even[at - 1], even[at], even[at + 1])
    return at, times_s[at] + shift / GRID_HZ, height[at]


def _period_s(peaks_s: Floats) -> float:
    intervals_s = sorted(s for s in np.diff(peaks_s[-8:]).tolist() if s < SLOWEST_S) or [4.0]
    return float(intervals_s[(len(intervals_s) - 1) // 2])
