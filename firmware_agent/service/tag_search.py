"""Looks at the tags in range while someone picks theirs. Everyone else is watched meanwhile."""

import contextlib
import math
import queue
from collections.abc import Sequence
from threading import Thread

from firmware_agent.config import Subject
from firmware_agent.records import Reads
from firmware_agent.sensing.survey import Survey, TagView

ASKED_S = 15  # it goes on for this long after the page last asked
MOST_WAITING = 5


class TagSearch:
    """It has a thread of its own, as a survey is heavy work, and drops seconds rather than wait."""

    def __init__(self) -> None:
        self.tags: list[TagView] = []
        self._asked_s = -math.inf
        self._for_name: str | None = None
        self._seconds: queue.Queue[tuple[Reads, int] | None] = queue.Queue(MOST_WAITING)
        self._thread: Thread | None = None

    def ask(self, name: str | None, now_s: float) -> None:
        """`name` is the person whose own tags are to be shown too."""
        if name != self._for_name:
            self.tags = []
        self._asked_s = now_s
        self._for_name = name

    def active(self, now_s: float) -> bool:
        return now_s - self._asked_s < ASKED_S

    def step(self, reads: Reads, subjects: Sequence[Subject], t: int) -> None:
        if not self.active(t):
            if self._thread:
                self._offer(None)
            return
        if self._thread is None:
            self._thread = Thread(target=self._run, name="survey", daemon=True)
            self._thread.start()
        others = [subject for subject in subjects if subject.name != self._for_name]
        self._offer((reads.of_tags(lambda epc: not any(s.wears(epc) for s in others)), t))

    def _offer(self, second: tuple[Reads, int] | None) -> None:
        with contextlib.suppress(queue.Full):
            self._seconds.put_nowait(second)

    def _run(self) -> None:
        survey = Survey()
        for_name = self._for_name
        try:
            while second := self._seconds.get():
                if for_name != self._for_name:
                    survey = Survey()
                    for_name = self._for_name
                self.tags = survey.step(*second)
        finally:
            self.tags = []
            self._thread = None
