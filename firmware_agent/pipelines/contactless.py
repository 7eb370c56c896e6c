"""No tag on the person: their chest's echo shows on the tags around the bed."""

from dataclasses import replace

from firmware_agent.config import Subject
from firmware_agent.pipelines.evidence import Evidence
from firmware_agent.pipelines.room import Room
from firmware_agent.pipelines.tracker import BreathTracker
from firmware_agent.records import Reads

# Turning over is done sooner than this; sitting up and walking off is not.
LEAVING_S = 11.0
SAME_MOVEMENT_S = 6.0
# Shares of a typical breath that drift can reach, and what is left of a bedfellow's breathing.
ECHO_DEPTH, BEDFELLOW_DEPTH = 0.3, 0.55


class ContactlessPipeline:
    def __init__(self, subject: Subject, room: Room) -> None:
        self._name = subject.name
        self._room = room
        self._tracker = BreathTracker(floor=BEDFELLOW_DEPTH if room.shared else ECHO_DEPTH)
        self._movement_s: tuple[float, float] | None = None  # since the last breath
        self._rate_bpm: float | None = None
        room.reset()  # this may be a new start after a failure

    def step(self, reads: Reads, now_s: float) -> Evidence:
        view = self._room.view(reads, now_s)
        tags_read = self._name in view.tags_read
        if view.changed:
            self._tracker.new_posture()
        if moving := view.mover == self._name:
            self._note_movement(now_s)
        if (traces := view.traces.get(self._name)) is None:
            # A jolt hides the breath for a second, but does not change the rate.
            rate_bpm, self._rate_bpm = None if view.changed else self._rate_bpm, None
            relearning = self._tracker.relearning
            return Evidence(tags_read, moving=moving, relearning=relearning, rate_bpm=rate_bpm)

        if self._tracker.fading(now_s):
            self._room.refit_soon(now_s)
        evidence = replace(self._tracker.step(traces, now_s), tags_read=tags_read)
        self._rate_bpm = evidence.rate_bpm
        if evidence.new_peaks_s:
            self._movement_s = None
        # An empty bed and a still chest look the same, so both sound. This picks the sound.
        return replace(evidence, can_see=False) if self._has_left else evidence

    @property
    def _has_left(self) -> bool:
        start_s, end_s = self._movement_s or (0, 0)
        return end_s - start_s >= LEAVING_S

    def _note_movement(self, now_s: float) -> None:
        start_s, end_s = self._movement_s or (now_s, now_s)
        self._movement_s = (start_s if now_s - end_s <= SAME_MOVEMENT_S else now_s), now_s
