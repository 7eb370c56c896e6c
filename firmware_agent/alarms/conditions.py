"""Turns one subject's evidence into a state and alarm conditions."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass

from firmware_agent.config import Alarms
from firmware_agent.records import Kind, State
from firmware_agent.sensing.evidence import LAG_S, Evidence

WARM_UP_S = 44.0  # three breaths at the slowest rate
SETTING_OFF_S = 120.0  # a driver who is settling in breathes too unevenly to be found at once
UNREAD_S = 8.0  # an arm across the tags passes sooner; someone who has left is missed by 12 s
BLINK_S = 3.0  # a gap in sight this short cannot hide a run of breaths
RELEARN_GRACE_S = 15.0  # without true frequencies, new offsets take two hop cycles
INHALE_GRACE_S = 2.0  # for a breath that has begun to finish
HANDOVER_S = 1.0  # a pause that is about to be declared is not first called `no_signal`
UNPROVEN_S = 35.0  # with the apnea alarm off, this long without a breath is `no_signal`
UNPROVEN_IN_CAR_S = 60.0  # a driver who talks and steers hides their breaths for longer
RESTLESS_S = 60.0  # movement proves life for this long without steady breathing
PAUSE_S = 10.0  # the clinical minimum for a pause
EXHALE_PERIODS = 0.35  # a pause starts when the last breath has been let out
MAX_EXHALE_S = 3.0
SLOW_PERIOD_S = 7.0  # slower breathers cannot wait for a second breath to end an alarm
FLAT_GRACE_S = 4.0  # a flat signal sounds this long after the setting, whatever the model says
CLEAR_BREATHS = 2
STRUGGLE_MEMORY_S = 120
RATE_HOLD_S = 15.0  # a limit must stay crossed, or regained, for half the rate's window
RATE_MARGIN_BPM = 1.0


@dataclass(frozen=True)
class Verdict:
    state: State
    active: frozenset[Kind]
    rate_bpm: float | None
    ended_pauses: tuple[tuple[float, float], ...]  # start and end
    quiet_s: float = 0.0  # since the last sign of life
    cause: str | None = None  # of an apnea that is no plain stop


class Conditions:
    """Stepped once a second, from time 0."""

    def __init__(
        self, alarms: Alarms, in_car: bool = False, carried: Collection[Kind] = ()
    ) -> None:
        """`carried` alarms were active before a restart, and go on until breathing is seen."""
        self._apnea_wanted = not in_car if alarms.apnea is None else alarms.apnea
        unproven_s = UNPROVEN_IN_CAR_S if in_car else UNPROVEN_S
        self._apnea_after_s = alarms.apnea_after_s if self._apnea_wanted else unproven_s
        self._obstructed_after_s = alarms.obstructed_after_s or math.inf
        self._clear_breaths = math.inf  # since an obstruction alarmed
        self._struggled_at_s: deque[float] = deque(maxlen=STRUGGLE_MEMORY_S)
        self._rate_limits = {
            kind: _RateLimit(limit_bpm, sign)
            for kind, limit_bpm, sign in (
                (Kind.RATE_LOW, alarms.rate_low_bpm, -1),
                (Kind.RATE_HIGH, alarms.rate_high_bpm, 1),
            )
            if limit_bpm is not None
        }
        self._last_peak_s = -math.inf
        self._exhaled_s = -math.inf
        self._steady_s = -math.inf  # the end of the last breathing that was more than a lone breath
        self._pause_s: tuple[float, float] | None = None  # it seems over, but no breath says so yet
        self._told_until_s = -math.inf  # the end of the last pause reported
        self._apnea_since_s = 0.0 if Kind.APNEA in carried else math.inf
        self._moved_s = -math.inf
        self._read_s = 0.0
        self._saw_s = -math.inf
        self._watching_since_s = math.inf
        self._no_signal = Kind.NO_SIGNAL in carried
        self._setting_off = in_car and not self._apnea_wanted

    def step(self, evidence: Evidence, now_s: float) -> Verdict:
        flat = evidence.flat_s >= self._apnea_after_s + FLAT_GRACE_S
        if flat:
            evidence = Evidence(evidence.tags_read, evidence.can_see, flat_s=evidence.flat_s)
        self._note_sight(evidence, now_s)
        self._struggled_at_s += [now_s] * bool(evidence.obstructed_s)
        pauses = self._note_life(evidence, now_s)
        self._judge_silence(evidence, now_s)
        if flat and self._has_breathed and not (self._apnea or self._no_signal):
            self._sound_anyway(now_s - evidence.flat_s, now_s)
        obstructed = self._obstructed(evidence)
        state = self._state(evidence, now_s)
        state = State.APNEA if obstructed and state is not State.NO_SIGNAL else state
        rate_bpm = evidence.rate_bpm if state is State.BREATHING else None
        settling_in = self._settling_in(evidence, now_s)
        blind = self._no_signal and not settling_in
        active = {Kind.APNEA: self._apnea or obstructed, Kind.NO_SIGNAL: blind}
        active |= {kind: limit.step(rate_bpm) for kind, limit in self._rate_limits.items()}
        kinds = frozenset(kind for kind in active if active[kind])
        cause = "obstructed" if obstructed and not self._apnea else None
        return Verdict(state, kinds, rate_bpm, pauses, now_s - max(self._quiet_since_s, 0), cause)

    def _settling_in(self, evidence: Evidence, now_s: float) -> bool:
        """A driver whose tags are read gets longer to be found, while there are hints of them."""
        if self._no_signal:
            self._setting_off &= evidence.hinted and now_s < SETTING_OFF_S
        else:
            self._setting_off &= not self._has_breathed
        return self._setting_off and now_s - self._read_s < UNREAD_S

    def _obstructed(self, evidence: Evidence) -> bool:
        """Only movement, or breaths in which chest and abdomen agree again, end the alarm."""
        if evidence.moving:
            self._clear_breaths = math.inf
        elif evidence.obstructed_s >= self._obstructed_after_s:
            self._clear_breaths = 0
        elif not evidence.obstructed_s:
            self._clear_breaths += bool(evidence.new_peaks_s)
        return self._clear_breaths < CLEAR_BREATHS

    @property
    def _has_breathed(self) -> bool:
        return self._last_peak_s > -math.inf

    @property
    def _apnea(self) -> bool:
        return self._apnea_since_s < math.inf

    @property
    def _quiet_since_s(self) -> float:
        return max(self._exhaled_s, self._moved_s)

    def _note_sight(self, evidence: Evidence, now_s: float) -> None:
        if evidence.tags_read:
            self._read_s = now_s
        if evidence.tags_read and (evidence.can_see or evidence.moving):
            self._saw_s = now_s
            self._watching_since_s = min(self._watching_since_s, evidence.seen_since_s, now_s - 1)
        elif now_s - self._saw_s > BLINK_S:
            self._watching_since_s = math.inf

    def _note_life(self, evidence: Evidence, now_s: float) -> tuple[tuple[float, float], ...]:
        """Gives the pause that has just ended, if any."""
        peaks_s, period_s = evidence.new_peaks_s, evidence.period_s
        exhale_s = min(EXHALE_PERIODS * period_s, MAX_EXHALE_S)
        if evidence.breathing_s:
            self._breathed(*evidence.breathing_s)
        elif peaks_s:
            self._breathed(peaks_s[0] - exhale_s, peaks_s[-1] + exhale_s)
        for peak_s in peaks_s:
            # One gasp does not end an apnea; a second breath soon after it does. A breath from
            # before the alarm began is old news, and says nothing of the present.
            in_rhythm = peak_s - self._last_peak_s < PAUSE_S or period_s > SLOW_PERIOD_S
            if in_rhythm and peak_s > self._apnea_since_s:
                self._apnea_since_s = math.inf
            self._no_signal &= now_s - peak_s >= PAUSE_S
            if peak_s - self._last_peak_s < PAUSE_S or not self._has_breathed:
                self._steady_s = max(self._steady_s, peak_s + exhale_s)
            self._last_peak_s = peak_s
        if evidence.moving:
            self._note_pause(now_s - 1)
            self._moved_s, self._apnea_since_s = now_s, math.inf
        lost = self._apnea and now_s - self._saw_s == UNREAD_S
        if lost:
            self._note_pause(self._saw_s)
        if self._pause_s and (peaks_s or evidence.moving or lost):
            ended, self._pause_s = self._pause_s, None
            self._told_until_s = ended[1]
            return (ended,)
        return ()

    def _breathed(self, since_s: float, until_s: float) -> None:
        if self._pause_s and until_s < self._pause_s[1]:
            self._pause_s = None
        self._note_pause(since_s)
        self._exhaled_s = until_s
        if until_s - since_s >= PAUSE_S:
            self._steady_s = max(self._steady_s, until_s)

    def _note_pause(self, end_s: float) -> None:
        """Only a stretch that was watched, and showed no effort, counts as a pause."""
        start_s = max(self._quiet_since_s, self._told_until_s)
        if not self._apnea or start_s == self._told_until_s:
            start_s = max(start_s, self._watching_since_s)
        struggled_s = sum(start_s < at_s <= end_s + LAG_S for at_s in self._struggled_at_s)
        if self._has_breathed and end_s - start_s - struggled_s >= PAUSE_S:
            self._pause_s = start_s, end_s

    def _sound_anyway(self, flat_since_s: float, now_s: float) -> None:
        self._exhaled_s = min(self._exhaled_s, flat_since_s)
        if self._apnea_wanted and self._saw_s == now_s:
            self._apnea_since_s = now_s
        else:
            self._no_signal = True

    def _judge_silence(self, evidence: Evidence, now_s: float) -> None:
        quiet_s = now_s - self._quiet_since_s
        watched_s = min(quiet_s, now_s - self._watching_since_s)
        unread = now_s - self._read_s >= UNREAD_S
        limit_s = self._apnea_after_s + (RELEARN_GRACE_S if evidence.relearning else 0.0)
        limit_s += INHALE_GRACE_S * (evidence.inhaling and not self._apnea)
        if not self._has_breathed:
            self._no_signal |= unread or now_s >= WARM_UP_S
        elif self._apnea_wanted and watched_s >= limit_s and self._saw_s == now_s:
            self._apnea_since_s, self._no_signal = min(self._apnea_since_s, now_s), False
        elif self._apnea:
            self._no_signal |= unread or now_s - self._saw_s >= UNREAD_S
        else:
            overdue = quiet_s >= limit_s + HANDOVER_S
            restless = self._moved_s - self._steady_s >= RESTLESS_S
            self._no_signal |= unread or overdue or restless

    def _state(self, evidence: Evidence, now_s: float) -> State:
        if self._no_signal:
            return State.NO_SIGNAL
        if self._apnea:
            return State.APNEA
        if evidence.moving:
            return State.MOVING
        if not self._has_breathed:
            return State.WARMING_UP
        return State.MOVING if self._moved_s > self._last_peak_s else State.BREATHING


class _RateLimit:
    """An unknown rate neither raises nor clears it."""

    def __init__(self, limit_bpm: float, sign: int) -> None:
        self._limit_bpm = limit_bpm
        self._sign = sign
        self._active = False
        self._contrary_s = 0

    def step(self, rate_bpm: float | None) -> bool:
        if rate_bpm is not None:
            beyond_bpm = self._sign * (rate_bpm - self._limit_bpm)
            contrary = beyond_bpm < -RATE_MARGIN_BPM if self._active else beyond_bpm > 0
            self._contrary_s = self._contrary_s + 1 if contrary else 0
            if self._contrary_s >= RATE_HOLD_S:
                self._active, self._contrary_s = not self._active, 0
        return self._active
