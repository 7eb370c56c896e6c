"""A recording played in real time, as if it were a reader."""

from collections import deque
from pathlib import Path
from threading import Event

from firmware_agent.clock import Clock
from firmware_agent.errors import ReaderError, RecordingError
from firmware_agent.readers.driver import POLL_S
from firmware_agent.readers.recordings.recording import Recording
from firmware_agent.records import Read


class Playback:
    """At the end of the file it behaves like a reader that has gone."""

    identity = "a recording"
    notice: str | None = None

    def __init__(self, path: Path, clock: Clock) -> None:
        self._recording = Recording(path)
        self._batches = iter(self._recording)
        self._ahead: deque[Read] = deque(next(self._batches).rows())
        self._clock = clock
        self._start_s: float | None = None
        self._ending = f"{path} has been played to its end"

    def open(self) -> None:
        if not self._ahead:
            raise ReaderError(self._ending)

    def poll(self) -> list[Read]:
        self.open()
        if self._start_s is None:
            self._start_s = self._clock.now()
        self._clock.wait(Event(), POLL_S)
        played_s = self._clock.now() - self._start_s
        due = []
        while self._ahead and self._ahead[0].time_s <= played_s:
            due.append(self._ahead.popleft())
            if not self._ahead:
                self._read_on()
        return due

    def write_epc(self, old: str, new: str) -> None:
        raise ReaderError("a recording has no tags to write; name a real reader")

    def close(self) -> None:
        self._recording.close()
        self._ahead.clear()

    def _read_on(self) -> None:
        try:
            self._ahead.extend(next(self._batches).rows())
        except StopIteration:
            pass
        except RecordingError as error:
            self._ending = str(error)
