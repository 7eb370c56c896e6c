"""Picks out the raw reads around each alarm, so that it can be replayed."""

from collections import deque
from collections.abc import Iterable

from firmware_agent.config import Subject
from firmware_agent.records import Reads

BEFORE_S = 150  # warm-up, some ordinary breathing, and the longest wait for an alarm
AFTER_S = 30


class Clips:
    def __init__(self, subjects: Iterable[Subject]) -> None:
        self._subjects = {subject.name: subject for subject in subjects}
        self._seconds: deque[Reads] = deque(maxlen=BEFORE_S + AFTER_S)
        self._open: dict[str, tuple[str, int]] = {}  # by alarm id: its subject and time

    def step(self, reads: Reads, raised: dict[str, str], t: int) -> dict[str, Reads]:
        """Clips by alarm id: once when it is raised, lest the power fail, and again when whole."""
        self._seconds.append(reads if reads.state is None else Reads.of())  # CSV holds no WiFi
        self._open |= {alarm_id: (name, t) for alarm_id, name in raised.items()}
        whole = [alarm_id for alarm_id, (_, at) in self._open.items() if t >= at + AFTER_S]
        clips = {
            alarm_id: self._reads_of(self._open[alarm_id][0]) for alarm_id in (*raised, *whole)
        }
        for alarm_id in whole:
            del self._open[alarm_id]
        return {alarm_id: reads for alarm_id, reads in clips.items() if len(reads)}

    def _reads_of(self, name: str) -> Reads:
        return Reads.join(list(self._seconds)).of_tags(self._subjects[name].site_of)
