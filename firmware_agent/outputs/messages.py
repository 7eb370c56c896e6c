"""Records stamped for the store and the broker."""

import ctypes
import itertools
import time
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from firmware_agent.clock import Clock

_TIME_ERROR = 5  # what adjtimex returns while no time server has set the clock
_TIMEX_BYTES = 512  # more than the kernel's structure on any machine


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
            "time": datetime.fromtimestamp(time.time(), UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            "clock_synced": clock_synced(),
        }
        return Message(body, self.clock.now())


def clock_synced() -> bool:
    """Whether the kernel says so. Without a battery clock, a Pi wakes up in the past."""
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    return (
        adjtimex is not None
        and 0 <= adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) < _TIME_ERROR
    )
