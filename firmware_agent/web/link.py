"""The page's line to the agent."""

import contextlib
import time
from threading import Lock
from typing import Any

from firmware_agent import control
from firmware_agent.clock import use_time_zone
from firmware_agent.errors import AgentAbsentError

FRESH_S = 0.2
POLL_ANSWER_S = 1.5


class Link:
    def __init__(self, name: str) -> None:
        self._name = name
        self._lock = Lock()
        self._kept: dict[str, tuple[float, Any]] = {}
        self._access: dict[str, Any] | None = None

    def ask(self, what: str, **arguments: Any) -> Any:
        try:
            return control.ask(self._name, what, **arguments)
        finally:
            self._kept = {}

    def poll(self, what: str) -> Any:
        """However many visitors there are, the agent is asked only a few times a second."""
        with self._lock:
            asked_s, answer = self._kept.get(what, (-FRESH_S, None))
            if time.monotonic() - asked_s >= FRESH_S:
                answer = None
                with contextlib.suppress(AgentAbsentError):
                    answer = control.ask(self._name, what, POLL_ANSWER_S)
                self._kept[what] = time.monotonic(), answer
        if answer is None:
            raise AgentAbsentError("The unit does not answer.")
        return answer

    def access(self) -> dict[str, Any]:
        """While the agent hangs, the last password holds and nothing is open."""
        try:
            self._access = access = self.poll("access")
        except AgentAbsentError:
            if self._access is None:
                raise
            return self._access | {"open": False, "recovering": False}
        use_time_zone(access["time_zone"])
        return dict(access)
