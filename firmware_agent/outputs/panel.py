"""The one thread that drives the pins. It waits on nothing but the clock."""

import contextlib
import logging
from threading import Event, Thread
from typing import Self

from firmware_agent.alarms.arbiter import Arbiter, Levels
from firmware_agent.alarms.button import HOLD_S, Button
from firmware_agent.alarms.situation import Situation
from firmware_agent.clock import Clock
from firmware_agent.errors import PinError
from firmware_agent.outputs.pins import Pins
from firmware_agent.records import Alarm, Excuse

log = logging.getLogger(__name__)

# It wakes at each edge of a sound, and otherwise this often: enough for a tap of the button,
# which is then watched more closely.
TICK_S = 0.05
PRESSED_TICK_S = 0.01
REFRESH_S = 0.5  # the levels are written at least this often, so that a fault shows before an alarm
DEAD_S = 4.0  # of failing writes; after that the sounder must have the pins
JAMMED_S = 60.0  # a button that stays down this long from the start is stuck, not held
STOP_S = 2.0
STARTING_S = 15.0  # for the first judgement; a disk that blocks at the start then sounds


class Panel:
    def __init__(self, pins: Pins, clock: Clock) -> None:
        self.situation = Situation(clock.now() + STARTING_S)
        self.car_moving: bool | None = None
        self.button_held = Event()  # whoever acts on it clears it
        self.held_at_start = False
        self._pins = pins
        self._clock = clock
        self._arbiter = Arbiter()
        self._written: Levels | None = None
        self._written_s = self._reclaimed_s = clock.now()
        self._failure: str | None = None
        self._stop = Event()
        self._thread = Thread(target=self._run, name="panel", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(STOP_S)
        self._pins.close()

    @property
    def problem(self) -> str | None:
        return self._failure or self._pins.problem()

    @property
    def presses(self) -> int:
        return self._arbiter.presses

    def excuses(self, alarm: Alarm) -> list[Excuse]:
        return self._arbiter.excuses(alarm, self.situation, self._clock.now())

    def check(self) -> None:
        """Raises `PinError` once the buzzer is out of our control, whatever the reason."""
        silent_s = (self._clock.now() - self._written_s) / self._clock.speed
        if not self._thread.is_alive() or silent_s > DEAD_S:
            reason = self._failure or "its thread has stopped"
            raise PinError(f"gpio: the buzzer cannot be driven ({reason}); check its chip")

    def test_sound(self) -> None:
        self._arbiter.test_sound(self._clock.now())

    def _run(self) -> None:
        hold = Button(HOLD_S)
        never_up = self._read_inputs()
        began_s = self._clock.now()
        wait_s = 0.0
        while not self._clock.wait(self._stop, wait_s):
            down = self._read_inputs()
            now_s = self._clock.now()
            if never_up and not down:
                never_up = False
                self.held_at_start = now_s - began_s < JAMMED_S
            if hold.pressed(down, now_s):
                self.button_held.set()
            levels = self._arbiter.step(self.situation, down, now_s)
            if levels != self._written or now_s - self._written_s >= REFRESH_S:
                self._write(levels, now_s)
            wait_s = min(PRESSED_TICK_S if down else TICK_S, self._arbiter.steady_s(now_s))
            wait_s -= self._clock.now() - now_s

    def _write(self, levels: Levels, now_s: float) -> None:
        try:
            self._pins.write(levels)
        except (OSError, PinError) as error:
            if not self._failure:
                log.error("gpio: cannot set the buzzer (%s). Asking for the lines again.", error)
            self._written = None
            self._failure = f"cannot set the buzzer: {error}"
            if now_s - self._reclaimed_s >= REFRESH_S:
                self._reclaimed_s = now_s
                with contextlib.suppress(OSError, PinError):
                    self._pins.reclaim()
        else:
            self._written = levels
            self._written_s = now_s
            self._failure = None

    def _read_inputs(self) -> bool:
        """Note whether the car moves, and return whether the button is down."""
        try:
            self.car_moving = self._pins.car_moving()
            return self._pins.button_down()
        except OSError:  # the next write fails too, and mends both
            self.car_moving = None
            return False
