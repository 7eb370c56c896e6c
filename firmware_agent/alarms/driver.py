"""Follows a driver through the trips of a shift."""

import copy
import math
from collections import deque
from dataclasses import replace

from firmware_agent.alarms import body_clock
from firmware_agent.alarms.drowsiness import Criteria
from firmware_agent.alarms.motion import CarInputs, CarMotion
from firmware_agent.alarms.shift import BREAK_S, NEW_SHIFT_S, Shift
from firmware_agent.config import Alarms
from firmware_agent.records import Drive, Judging, Trip
from firmware_agent.sensing.evidence import Evidence

SLOWEST_S = 15.0  # with no breath for longer, the seconds do not count
LEAST_QUALITY = 0.1  # under a coat it is about twice this
UNBUCKLED_S = 20.0  # at a standstill, this ends a trip
KEEP_EVERY_S = 15  # each is a write to the card; a power cut loses no more of the shift
# It cannot judge with less than the first share of these seconds usable, until it has the second.
LATELY_S = 120
UNUSABLE_SHARE = 0.4
USABLE_SHARE = 0.6
AT_RISK_SHARE = 0.5  # of the time until a break


class Driver:
    def __init__(
        self, name: str, settings: Alarms, shift: Shift | None, earlier_bpm: tuple[float, ...]
    ) -> None:
        self.settings = settings
        self.earlier_bpm = earlier_bpm
        self.shift = copy.deepcopy(shift) or Shift()
        self.kept = copy.deepcopy(self.shift)  # what a power cut leaves
        self.motion = CarMotion()
        self.at_risk = False
        self.unjudged_s = 0  # on the move
        self._name = name
        self._cut = shift  # the shift as it was at the start, until the length of the cut is known
        self._trip: Trip | None = None
        self._peak_s = -math.inf
        self._read_at_s = 0.0
        self._usable = deque([True] * LATELY_S, maxlen=LATELY_S)

    @property
    def break_after_s(self) -> float:
        return 60 * self.settings.break_after_min or math.inf

    @property
    def break_due(self) -> bool:
        return self.shift.wheel_s >= self.break_after_s * (AT_RISK_SHARE if self.at_risk else 1)

    @property
    def status(self) -> Drive:
        drowsiness = self.shift.drowsiness
        trip = self._trip
        judging = Judging.JUDGING if drowsiness.baseline_bpm else Judging.LEARNING
        return Drive(
            moving=self.motion.moving,
            judging=Judging.UNABLE if self.unjudged_s else judging,
            level=drowsiness.level,
            wheel_s=self.shift.wheel_s,
            judged_share=trip.judged_s / trip.moving_s if trip else None,
        )

    def step(self, evidence: Evidence, inputs: CarInputs, t: int) -> Trip | None:
        """The summary of a trip, if one has just ended."""
        self.motion.step(evidence.vibration_rad, inputs, t)
        if evidence.tags_read:
            self._read_at_s = t
        self._measure_cut(inputs.unix_s, t)
        kss = (
            0
            if inputs.hour is None
            else body_clock.sleepiness_kss(inputs.hour, self.shift.driven_s / 3600)
        )
        self.at_risk = kss >= body_clock.HIGH_KSS
        rates_bpm = self._rates_bpm(evidence)
        ended = None
        if self.motion.moving:
            self._drive(rates_bpm, evidence.quality, inputs.unix_s, t)
        else:
            ended = self._stand(inputs.rested, t)
        if _coarsely(self.shift) != _coarsely(self.kept):
            self.kept = copy.deepcopy(self.shift)
        return ended

    def draft(self, t: int) -> Trip | None:
        """The trip under way, as it would end now."""
        return self._trip and replace(self._trip, t=t)

    def finish(self, t: int) -> Trip | None:
        trip = self.draft(t)
        self._trip = None
        return trip

    def _rates_bpm(self, evidence: Evidence) -> list[float]:
        rates_bpm = []
        for peak_s in evidence.new_peaks_s:
            rates_bpm.append(60 / (peak_s - self._peak_s))
            self._peak_s = peak_s
        return rates_bpm

    def _drive(self, rates_bpm: list[float], quality: float, unix_s: float | None, t: int) -> None:
        drowsiness = self.shift.drowsiness
        before = drowsiness.level
        self.shift.drive(unix_s)
        usable = quality >= LEAST_QUALITY and t - self._peak_s <= SLOWEST_S
        if usable:
            criteria = Criteria(self.settings.drowsy_fall_bpm, self.earlier_bpm, self.at_risk)
            drowsiness.observe(rates_bpm, criteria)
        self._usable.append(usable)
        able = sum(self._usable) >= LATELY_S * (USABLE_SHARE if self.unjudged_s else UNUSABLE_SHARE)
        self.unjudged_s = 0 if able else self.unjudged_s + 1

        trip = self._trip or Trip(t, self._name, t, 0, 0, None, None, 0, 0)
        judged = usable and drowsiness.baseline_bpm is not None
        paces_bpm = [trip.lowest_bpm, drowsiness.minute_bpm if judged else None]
        self._trip = replace(
            trip,
            moving_s=trip.moving_s + 1,
            judged_s=trip.judged_s + 1 if judged else trip.judged_s,
            baseline_bpm=drowsiness.baseline_bpm and round(drowsiness.baseline_bpm, 2),
            lowest_bpm=min((round(pace, 2) for pace in paces_bpm if pace), default=None),
            warnings=trip.warnings + 1 if before == 0 < drowsiness.level else trip.warnings,
            highest_level=max(trip.highest_level, drowsiness.level),
        )

    def _stand(self, rested: bool, t: int) -> Trip | None:
        shift = self.shift
        seen = self.motion.seen_standing
        # Losing the signal must not end a warning.
        if seen or not shift.drowsiness.level:
            shift.stand(shift.stood_s + 1)
        if rested or (shift.driven_s and shift.stood_s >= NEW_SHIFT_S):
            self._begin_shift()
        unbuckled = seen and t - max(self._read_at_s, self.motion.moved_at_s) >= UNBUCKLED_S
        return self.finish(t) if rested or unbuckled or shift.stood_s >= BREAK_S else None

    def _measure_cut(self, unix_s: float | None, t: int) -> None:
        """Until a trusted clock tells, the power is taken to have been off for no time at all."""
        if self._cut is None or self._cut.drove_at is None or unix_s is None:
            return
        before = self._cut
        shift = self.shift
        stop_s = unix_s - t - self._cut.drove_at
        self._cut = None
        since_s = shift.driven_s - before.driven_s  # the clock may be set only on the road
        if not since_s:
            shift.stand(stop_s + t)
        elif stop_s >= NEW_SHIFT_S:
            self._begin_shift()
            self.shift.wheel_s = self.shift.driven_s = since_s
        elif stop_s >= BREAK_S:
            shift.wheel_s = min(shift.wheel_s, since_s)

    def _begin_shift(self) -> None:
        self.earlier_bpm = self.shift.remembered(self.earlier_bpm)
        self.shift = Shift()
        self._cut = None


def _coarsely(shift: Shift) -> tuple[float, ...]:
    stood_s = min(shift.stood_s, BREAK_S)
    return shift.driven_s // KEEP_EVERY_S, stood_s // 60, shift.drowsiness.level
