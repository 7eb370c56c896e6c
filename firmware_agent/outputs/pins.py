"""The buzzer, lights and button, behind an interface narrow enough to fake."""

import time
from typing import Protocol

from firmware_agent.alarms.arbiter import Levels
from firmware_agent.config import Gpio
from firmware_agent.errors import PinBusyError
from firmware_agent.outputs.lines import Lines
from firmware_agent.supervision import CLAIM, SOUNDER_VARIABLE, tell

HANDOVER_S = 3.0


class Pins(Protocol):
    def write(self, levels: Levels) -> None: ...

    def button_down(self) -> bool: ...

    def car_moving(self) -> bool | None:
        """None where no such line is wired."""

    def reclaim(self) -> None:
        """Let the lines go and ask for them again. Raises `PinError` without the buzzer's."""

    def problem(self) -> str | None:
        """What is wrong with the lines other than the buzzer's."""

    def close(self) -> None:
        """Turn everything off and let the lines go."""


class GpiodPins:
    def __init__(self, settings: Gpio) -> None:
        self._table = settings.model_dump(exclude_none=True)
        deadline_s = time.monotonic() + HANDOVER_S
        while True:
            tell(SOUNDER_VARIABLE, CLAIM)  # it holds the lines while it sounds
            try:
                self._lines = Lines(self._table)
                return
            except PinBusyError:
                if time.monotonic() > deadline_s:
                    raise
                time.sleep(0.05)

    def write(self, levels: Levels) -> None:
        self._lines.write(levels._asdict())

    def button_down(self) -> bool:
        return bool(self._lines.read("button"))

    def car_moving(self) -> bool | None:
        return self._lines.read("car_moving")

    def reclaim(self) -> None:
        self._lines.close()
        self._lines = Lines(self._table)

    def problem(self) -> str | None:
        return self._lines.problem

    def close(self) -> None:
        self._lines.close()
