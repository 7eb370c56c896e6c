"""Calls a web address for as long as the unit works, so that its silence raises an alert."""

import logging
import math
from threading import Event, Thread

from firmware_agent.clock import Clock
from firmware_agent.config import Heartbeat

log = logging.getLogger(__name__)

FRESH_S = 3.0
TICK_S = 0.5
ANSWER_S = RETRY_S = 10.0


class Pinger:
    def __init__(self, settings: Heartbeat, clock: Clock) -> None:
        self.problem: str | None = None
        self._settings = settings
        self._clock = clock
        self._worked_s = -math.inf
        self._stop = Event()

    def start(self) -> None:
        Thread(target=self._run, name="heartbeat", daemon=True).start()

    def close(self) -> None:
        self._stop.set()

    def working(self) -> None:
        """The loop that decides alarms says so each second, or the calls stop."""
        self._worked_s = self._clock.now()

    def _run(self) -> None:
        wait_s = TICK_S
        while not self._clock.wait(self._stop, wait_s):
            wait_s = TICK_S
            if self._clock.now() - self._worked_s <= FRESH_S:
                began_s = self._clock.now()
                period_s = self._settings.every_s if self._call() else RETRY_S
                wait_s = began_s + period_s - self._clock.now()

    def _call(self) -> bool:
        import requests

        try:
            url = self._settings.url.get_secret_value()
            with requests.get(url, timeout=ANSWER_S, stream=True) as answer:
                trouble = None if answer.ok else f"status {answer.status_code}"
                # Healthchecks gives status 200 for a check that it does not have.
                if next(answer.iter_content(64), b"").startswith(b"OK (not found)"):
                    trouble = "the service has no such check"
        except Exception as error:  # its text holds the address, which is a secret
            trouble = type(error).__name__
        problem = trouble and f"the call failed ({trouble}); check its address and the network"
        if problem and problem != self.problem:
            log.warning("heartbeat: %s", problem)
        self.problem = problem
        return not problem
