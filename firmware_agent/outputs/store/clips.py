"""Picks out the raw reads around each alarm, so that it can be replayed."""

from collections import deque
from collections.abc import Iterable

from firmware_agent.config import Subject
from firmware_agent.records import Reads

BEFORE_S = 150  # warm-up, some ordinary breathing, and the longest wait for an alarm
AFTER_S = 30
RAW = "reads "  # starts the id of a minute's reads, which are stored without a header


def raw_id(boot: str, t: int) -> str:
    """They sort by time."""
    return f"{RAW}{boot} {max(t, 0):010}"


class Clips:
    def __init__(self) -> None:
        self._seconds: deque[Reads] = deque(maxlen=BEFORE_S + AFTER_S)
        self._open: dict[str, tuple[Subject, int]] = {}  # by alarm id: its subject and time

    def step(
        self, reads: Reads, raised: dict[str, str], subjects: Iterable[Subject], t: int
    ) -> dict[str, Reads]:
        """Clips by alarm id: once when it is raised, lest the power fail, and again when whole."""
        self._seconds.append(reads if reads.state is None else Reads.of())  # CSV holds no WiFi
        by_name = {subject.name: subject for subject in subjects}
        self._open |= {alarm_id: (by_name[name], t) for alarm_id, name in raised.items()}
        whole = [alarm_id for alarm_id, (_, at) in self._open.items() if t >= at + AFTER_S]
        clips = {
            alarm_id: self._reads_of(self._open[alarm_id][0]) for alarm_id in (*raised, *whole)
        }
        for alarm_id in whole:
            del self._open[alarm_id]
        return {alarm_id: reads for alarm_id, reads in clips.items() if len(reads)}

    def _reads_of(self, subject: Subject) -> Reads:
        return Reads.join(list(self._seconds)).of_tags(subject.site_of)
