"""Records stamped for the store and the broker."""

import ctypes
import itertools
import time
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from firmware_agent.clock import Clock

_TIME_ERROR = 5  # what adjtimex returns while no time server has set the clock
_TIMEX_BYTES = 512  # more than the kernel's structure on any machine
HARDWARE_CLOCK = Path("/sys/class/rtc/rtc0/since_epoch")
_EARLIEST_S = datetime(2026, 1, 1, tzinfo=UTC).timestamp()
_AGREE_S = 60


@dataclass(frozen=True)
class Message:
    body: dict[str, Any]
    made_s: float | None  # on the agent's clock; None if it was made before this start

    @property
    def id(self) -> str:
        return str(self.body["id"])

    @property
    def type(self) -> str:
        return str(self.body["type"])


class Stamper:
    """Gives every message of one start of the agent the same `boot`, and the next `seq`."""

    def __init__(self, device: str, clock: Clock) -> None:
        self.device = device
        self.boot = uuid.uuid4().hex[:12]
        self.clock = clock
        self._sequence = itertools.count(1)

    def stamp(self, fields: dict[str, Any]) -> Message:
        seq = next(self._sequence)
        body = {
            **fields,
            "device": self.device,
            "boot": self.boot,
            "seq": seq,
            "id": f"{self.boot}-{seq}",
            "time": iso_time(datetime.fromtimestamp(time.time(), UTC)),
            "clock_synced": clock_synced(),
        }
        return Message(body, self.clock.now())


def iso_time(moment: datetime) -> str:
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def clock_synced() -> bool:
    """Whether a time server or a hardware clock has set it. A bare Pi wakes up in the past."""
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    status = adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) if adjtimex else -1
    return 0 <= status < _TIME_ERROR or _hardware_clock_agrees()


@cache
def _hardware_clock_agrees() -> bool:
    """One whose battery is flat starts again from 1970 or 2000, which the system does not take."""
    try:
        kept_s = int(HARDWARE_CLOCK.read_text())
    except (OSError, ValueError):
        return False
    return kept_s > _EARLIEST_S and abs(kept_s - time.time()) < _AGREE_S
