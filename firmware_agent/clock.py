"""The live agent's only source of time, and the zone in which its clock times are told."""

import os
import time
from importlib.resources import files
from threading import Event


class Clock:
    """Monotonic seconds since it was made. `speed` above 1 lets a night pass in a test."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._start_s = time.monotonic()

    def now(self) -> float:
        return (time.monotonic() - self._start_s) * self.speed

    def wait(self, stop: Event, seconds: float) -> bool:
        """Sleep, unless or until `stop` is set; true if it is."""
        return stop.wait(max(seconds, 0) / self.speed)


def zone_file(name: str) -> str:
    """In our own copy of the zones, as a system's may lack the old names that browsers give."""
    return str(files("tzdata") / "zoneinfo" / name)


def use_time_zone(name: str | None) -> None:
    """For this process. Without a name, the system's stays."""
    if name and os.environ.get("TZ") != (zone := f":{zone_file(name)}"):
        os.environ["TZ"] = zone
        time.tzset()
