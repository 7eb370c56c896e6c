"""Measures each pause in breathing, whether or not it is long enough to alarm."""

from firmware_agent.alarms.person import Person, Phase
from firmware_agent.alarms.transitions import UNREAD_S, exhale_s
from firmware_agent.sensing.evidence import Evidence

LEAST_S = 10.0  # the clinical minimum
UNMARKED_S = 7  # breathing that has been back this long without a marked breath ends it too


class PauseTimer:
    """Only time in which breathing would have shown, and no effort did, counts."""

    def __init__(self) -> None:
        self._start_t: float | None = None
        self._resumed_t: float | None = None  # breathing seems to be back
        self._told_until_t = 0.0
        self._struggled_s = 0

    def step(self, person: Person, evidence: Evidence, t: int) -> tuple[float, float] | None:
        """Gives the start and the end of a pause that has just ended."""
        stopped = person.phase in (Phase.PAUSED, Phase.APNEA) and person.quiet_s >= LEAST_S / 2
        if self._start_t is None:
            if stopped and person.watched_s:
                self._start_t = t - min(person.quiet_s, person.watched_s)
                if self._told_until_t:
                    self._start_t = max(self._start_t, self._told_until_t)
                self._struggled_s = evidence.obstructed_s
            return None
        if evidence.obstructed_s:
            self._struggled_s += 1
        # While its alarm sounds, only a marked breath ends a pause.
        if person.phase is Phase.APNEA or t - person.quiet_s < self._start_t + LEAST_S / 2:
            self._resumed_t = None
        elif self._resumed_t is None:
            self._resumed_t = t - 1
        if later_s := [peak_s for peak_s in evidence.new_peaks_s if peak_s > self._start_t]:
            return self.end(later_s[0] - exhale_s(evidence))
        if evidence.moving:
            return self.end(t - 1)
        if person.seen_s >= UNREAD_S:
            return self.end(t - person.seen_s)
        if self._resumed_t is not None and t - self._resumed_t >= UNMARKED_S:
            return self.end(self._resumed_t)
        return None

    def so_far(self, end_t: float) -> tuple[float, float] | None:
        """The pause under way, if it is long enough to count."""
        if self._start_t is None or end_t - self._start_t - self._struggled_s < LEAST_S:
            return None
        return self._start_t, end_t

    def end(self, end_t: float) -> tuple[float, float] | None:
        pause = self.so_far(end_t)
        self._start_t = None
        self._resumed_t = None
        self._told_until_t = end_t
        return pause
