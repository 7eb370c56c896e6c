"""Condenses a subject's records into a summary."""

from collections import Counter

from firmware_agent.records import Alarm, Breath, Pause, Reading, Record, State, Summary


class Tally:
    """Running totals for one subject, in constant memory."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._t = 0
        self._state_s: Counter[State] = Counter()
        self._rate_s: Counter[float] = Counter()  # rates have two decimals, so this stays small
        self._quality_sum = 0.0
        self._breaths = self._pauses = self._alarms = 0
        self._longest_pause_s = 0.0

    def add(self, record: Record) -> None:
        match record:
            case Reading():
                self._t = record.t
                self._state_s[record.state] += 1
                self._quality_sum += record.quality
                if record.rate_bpm is not None:
                    self._rate_s[record.rate_bpm] += 1
            case Breath():
                self._breaths += 1
            case Pause():
                self._pauses += 1
                self._longest_pause_s = max(self._longest_pause_s, record.duration_s)
            case Alarm():
                self._alarms += record.active

    def summary(self) -> Summary:
        seconds, rated_s = self._state_s.total(), self._rate_s.total()
        rate_sum = sum(rate * count for rate, count in self._rate_s.items())
        return Summary(
            t=self._t,
            subject=self._subject,
            seconds=seconds,
            state_s={state: self._state_s[state] for state in State},
            rate_bpm=round(rate_sum / rated_s, 2) if rated_s else None,
            rate_min_bpm=min(self._rate_s, default=None),
            rate_max_bpm=max(self._rate_s, default=None),
            quality=round(self._quality_sum / max(seconds, 1), 2),
            breaths=self._breaths,
            pauses=self._pauses,
            longest_pause_s=self._longest_pause_s,
            alarms=self._alarms,
        )
