"""Warns when a driver's breathing has stayed slower than their own baseline.

The marker, a fall of about 3/min, is one paper's. It is not validated on drowsy people here.
"""

from collections import deque
from statistics import median

BASELINE_S = 300  # of steady breathing in a moving car
BASELINE_FULL_S = 480  # it is refined until then, and never after: a slow slide cannot drag it down
RECENT_S = 120  # a median over this long passes over a sigh, a yawn or a few words
SETTLING_S = BASELINE_S + RECENT_S  # until then, the median would overlap what it is judged against
RECENT_EXPIRY_S = 600  # older rates say nothing about the driver now
# Shares of the configured fall. A median lags and is noisy, so a true fall must not need all of it.
SLOW_SHARE, RECOVERED_SHARE = 0.77, 0.5
# Seconds of slowness that raise the chirp, the warning and the alarm.
LEVEL_S = (30, 90, 150)
LEVEL_MARGIN_S = 25  # a level holds until this much of it has been worked off
RECOVERY_RATE = 0.75  # of the pace at which slowness builds up
# Speech breathes slowly but unevenly; drowsiness is not known to. The spread of 30 s of intervals
# is 0.1 of their mean in quiet breathing.
UNEVEN, UNEVEN_FACTOR = 0.25, 1.6
LEAST_QUALITY = 0.25


class Drowsiness:
    """One trip's judgement. Seconds without a usable rate change nothing."""

    def __init__(self, fall_bpm: float) -> None:
        self._fall_bpm = fall_bpm
        self._learnt: list[float] = []
        self._recent: deque[tuple[float, float]] = deque(maxlen=RECENT_S)  # time, rate
        self._unevenness: list[float] = []
        self._usable_s = 0
        self._slow_s = 0.0
        self.baseline_bpm: float | None = None
        self.lowest_bpm: float | None = None
        self.judged_s = 0
        self.level = 0

    def observe(
        self, rate_bpm: float | None, quality: float, irregularity: float, now_s: float
    ) -> None:
        """Take one second of driving."""
        if rate_bpm is None or quality < LEAST_QUALITY or self._talking(irregularity):
            return
        while self._recent and self._recent[0][0] < now_s - RECENT_EXPIRY_S:
            self._recent.popleft()
        self._recent.append((now_s, rate_bpm))
        recent_bpm = median(rate for _, rate in self._recent)
        self._learn(rate_bpm, recent_bpm)
        self._usable_s += 1
        settled = self._usable_s >= SETTLING_S and len(self._recent) >= RECENT_S / 2
        if self.baseline_bpm is None or not settled:
            return
        self.judged_s += 1
        self.lowest_bpm = min(recent_bpm, self.lowest_bpm or recent_bpm)
        fall = (self.baseline_bpm - recent_bpm) / self._fall_bpm
        # The median stays low for a minute after a dip has passed, so the present must agree.
        slow_now = self.baseline_bpm - rate_bpm >= RECOVERED_SHARE * self._fall_bpm
        if fall >= SLOW_SHARE and slow_now:
            self._add(1.0)
        elif fall < RECOVERED_SHARE:
            self.recover()

    def recover(self) -> None:
        """Take one second of normal breathing, or of rest."""
        self._add(-RECOVERY_RATE)

    def _add(self, seconds: float) -> None:
        self._slow_s = min(max(self._slow_s + seconds, 0), LEVEL_S[-1] + LEVEL_MARGIN_S)
        reached = sum(self._slow_s >= limit for limit in LEVEL_S)
        held = sum(self._slow_s > limit - LEVEL_MARGIN_S for limit in LEVEL_S)
        self.level = max(reached, min(self.level, held))

    def _talking(self, irregularity: float) -> bool:
        """Some people always breathe unevenly, so the limit follows the driver."""
        if len(self._unevenness) < BASELINE_S:
            self._unevenness.append(irregularity)
        return irregularity > max(UNEVEN, UNEVEN_FACTOR * median(self._unevenness))

    def _learn(self, rate_bpm: float, recent_bpm: float) -> None:
        if len(self._learnt) >= BASELINE_FULL_S:
            return
        so_far_bpm = median(self._learnt or [rate_bpm])
        already_slow = so_far_bpm - recent_bpm >= SLOW_SHARE * self._fall_bpm
        if not already_slow:
            self._learnt.append(rate_bpm)
        # A driver who slows within the first minutes is judged against what there is.
        if len(self._learnt) >= BASELINE_S or (already_slow and len(self._learnt) >= RECENT_S):
            self.baseline_bpm = so_far_bpm
