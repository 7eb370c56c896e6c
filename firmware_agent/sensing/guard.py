"""Keeps one person's failing pipeline from stopping the watch over the others."""

import logging
from collections.abc import Callable
from dataclasses import replace

from firmware_agent.config import Settings, Subject
from firmware_agent.records import Reads
from firmware_agent.sensing.bed import BedTags
from firmware_agent.sensing.evidence import Evidence, Pipeline

log = logging.getLogger(__name__)

IDLE_S = 90  # without a read; by then every window is empty, and there is nothing to work out


class Guarded:
    """A pipeline that fails gives no evidence, which ends in `no_signal`, and is made anew."""

    def __init__(
        self, subject: Subject, settings: Settings, make: Callable[[Subject], Pipeline]
    ) -> None:
        self._subject = subject
        self._make = make
        self._bed = BedTags(subject.bed_epcs)
        # Tags around a bed hear everyone in the room.
        self._heard = settings.contactless if subject in settings.contactless else [subject]
        self._pipeline: Pipeline | None = None
        self._unread_s = 0
        self.problem: str | None = None
        try:
            self._pipeline = make(subject)
        except Exception as error:
            self._fail(error)

    def step(self, reads: Reads, now_s: float) -> Evidence:
        own = reads.of_tags(lambda epc: any(subject.senses(epc) for subject in self._heard))
        self._unread_s = 0 if len(own) else self._unread_s + 1
        try:
            self._pipeline = self._pipeline or self._make(self._subject)
            evidence = self._pipeline.step(own, now_s) if self._unread_s <= IDLE_S else Evidence()
        except Exception as error:
            self._fail(error)
            return Evidence()
        if evidence.can_see:
            self.problem = None
        return replace(evidence, bed_clear=self._bed.clear(reads)) if self._bed else evidence

    def _fail(self, error: Exception) -> None:
        problem = f"it failed for {self._subject.name} ({error})"
        if problem != self.problem:
            log.error("sensing: %s. Starting it again.", problem, exc_info=error)
        self._pipeline = None
        self.problem = problem
