"""No tag on the person: their chest's echo shows on the tags around the bed."""

from dataclasses import replace

import numpy as np

from firmware_agent.config import Subject
from firmware_agent.records import Reads
from firmware_agent.sensing.breathing.bands import WINDOW
from firmware_agent.sensing.breathing.detector import Detector
from firmware_agent.sensing.breathing.features import Source
from firmware_agent.sensing.breathing.network import Model
from firmware_agent.sensing.contactless.room import Room
from firmware_agent.sensing.evidence import Evidence
from firmware_agent.sensing.radio.traces import Traces

# Turning over is done sooner than this; sitting up and walking off is not.
LEAVING_S = 11.0
SAME_MOVEMENT_S = 6.0
RELEARNING_S = 36  # after anyone has moved, two sleepers must be parted anew


class ContactlessPipeline:
    def __init__(self, subject: Subject, room: Room, model: Model | None = None) -> None:
        self._name = subject.name
        self._room = room
        self._detector = Detector(Source.SHARED_ECHO if room.shared else Source.ECHO, model)
        self._movement_s: tuple[float, float] | None = None  # since the last breath
        room.reset()  # this may be a new start after a failure

    def step(self, reads: Reads, now_s: float) -> Evidence:
        view = self._room.view(reads, now_s)
        # Everyone's tags shake when one sleeper turns, so the room says whose movement it is.
        if moving := view.mover == self._name:
            self._note_movement(now_s)
        traces = view.traces.get(self._name)
        relearning = traces is None and now_s - view.moved_s <= RELEARNING_S
        if self._room.shared:
            traces = replace(traces or Traces.blank(WINDOW), movement=np.full(2, float(moving)))
        evidence = self._detector.step(traces, now_s) if traces else Evidence()
        if evidence.new_peaks_s and not moving:
            self._movement_s = None
        return replace(
            evidence,
            tags_read=self._name in view.tags_read,
            moving=moving,
            left=self._has_left,
            relearning=relearning,
            mixed_up=view.confused and not relearning,
            # An empty bed and a still chest look the same, so both sound. This picks the sound.
            can_see=evidence.can_see and not self._has_left,
        )

    @property
    def _has_left(self) -> bool:
        start_s, end_s = self._movement_s or (0, 0)
        return end_s - start_s >= LEAVING_S

    def _note_movement(self, now_s: float) -> None:
        start_s, end_s = self._movement_s or (now_s, now_s)
        self._movement_s = (start_s if now_s - end_s <= SAME_MOVEMENT_S else now_s), now_s
