"""A simulated reader that runs in a thread of its own, and can be unplugged."""

from abc import ABC, abstractmethod
from threading import Event, Lock, Thread
from typing import Self


class Served(ABC):
    """It is plugged in and runs for the length of a `with` block."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._stop = Event()
        self._thread = Thread(target=self._run, name="simulated reader", daemon=True)

    def __enter__(self) -> Self:
        self.plug()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self.unplug()

    @abstractmethod
    def plug(self) -> None: ...

    @abstractmethod
    def unplug(self) -> None: ...

    @abstractmethod
    def _run(self) -> None:
        """Serve until told to stop."""
