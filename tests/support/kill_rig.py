"""Starts the agent again and again, and kills it at a random moment: URL STORE KILLS."""

import logging
import os
import random
import signal
import sys
import time
from threading import Event

from helpers import run_agent

from firmware_agent.clock import Clock
from firmware_agent.config import Settings


class Flaky:
    """A reader that is silent for 9 s in every 12, so that alarms keep coming and going."""

    notice = None

    def __init__(self, clock):
        self._clock = clock

    def poll(self):
        time.sleep(0.002)
        return [] if self._clock.now() % 12 > 9 else None

    def open(self):
        pass

    close = open


if __name__ == "__main__":
    url, store, kills = sys.argv[1:]
    settings = Settings(
        subjects=[{"name": "Zoë"}],
        uplink={"url": url, "device": "cot"},
        storage={"directory": store},
    )
    logging.disable()
    rng = random.Random(0)
    for _ in range(int(kills)):
        # Forking skips the imports, so that the kills land in the work.
        if not (child := os.fork()):
            clock = Clock(speed=150)
            run_agent(settings, Flaky(clock), None, [], clock, Event())
        time.sleep(rng.uniform(0, 0.5))
        os.kill(child, signal.SIGKILL)
        assert os.waitpid(child, 0)[1] == signal.SIGKILL
