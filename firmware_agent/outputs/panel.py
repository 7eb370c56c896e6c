"""The one thread that drives the pins. It waits on nothing but the clock."""

import logging
from threading import Event, Thread
from typing import Self

from firmware_agent.alarms.arbiter import Arbiter, Levels, Situation
from firmware_agent.clock import Clock
from firmware_agent.outputs.pins import Pins

log = logging.getLogger(__name__)

TICK_S = 0.01  # an eighth of the shortest pulse


class Panel:
    def __init__(self, pins: Pins, clock: Clock) -> None:
        self.situation = Situation(clock.now())
        self.car_moving: bool | None = None
        self._pins = pins
        self._clock = clock
        self._failing: set[str] = set()
        self._stop = Event()
        self._thread = Thread(target=self._run, name="panel", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._pins.close()

    def _run(self) -> None:
        arbiter = Arbiter()
        written: Levels | None = None
        while not self._clock.wait(self._stop, TICK_S):
            levels = arbiter.step(self.situation, self._read_inputs(), self._clock.now())
            if levels != written:
                try:
                    self._pins.write(levels)
                    written = levels
                except OSError as error:
                    self._report("set the buzzer and lights", error)

    def _read_inputs(self) -> bool:
        """Note whether the car moves, and return whether the button is down."""
        try:
            self.car_moving = self._pins.car_moving()
            return self._pins.button_down()
        except OSError as error:
            self._report("read the inputs", error)
            self.car_moving = None
            return False

    def _report(self, action: str, error: OSError) -> None:
        if action not in self._failing:
            self._failing.add(action)
            log.error("gpio: cannot %s (%s). Trying again.", action, error)
