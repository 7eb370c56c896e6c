"""The buzzer, lights and button, behind an interface narrow enough to fake."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from firmware_agent.alarms.arbiter import Levels
from firmware_agent.config import Gpio
from firmware_agent.errors import PinError

DEVICES = Path("/dev")


class Pins(Protocol):
    def write(self, levels: Levels) -> None: ...

    def button_down(self) -> bool: ...

    def car_moving(self) -> bool | None:
        """None where no such line is wired."""

    def close(self) -> None:
        """Turn everything off and let the lines go."""


class RecordingPins:
    """Pins for tests and demonstrations: they remember each change, with its time."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self.changes: list[tuple[float, Levels]] = []
        self.pressed = False
        self.moving: bool | None = None

    def write(self, levels: Levels) -> None:
        self.changes.append((self._now(), levels))

    def button_down(self) -> bool:
        return self.pressed

    def car_moving(self) -> bool | None:
        return self.moving

    def close(self) -> None:
        self.write(Levels())

    def pulses(self, output: str = "buzzer") -> list[tuple[float, float]]:
        """When an output went on and off, for each time that it has."""
        edges_s: list[float] = []
        for time_s, levels in list(self.changes):
            if getattr(levels, output) != len(edges_s) % 2:
                edges_s.append(time_s)
        return list(zip(edges_s[::2], edges_s[1::2], strict=False))


class GpiodPins:
    """Real lines, on the chip with the configured label. Chip numbers change between kernels."""

    def __init__(self, settings: Gpio) -> None:
        try:
            import gpiod
            from gpiod.line import Bias, Direction, Value
        except ImportError:
            raise PinError("[gpio] needs Linux and the gpiod package; remove the table") from None

        self._values = {True: Value.ACTIVE, False: Value.INACTIVE}
        self._button, self._car_moving = settings.button, settings.car_moving
        lines = {name: getattr(settings, name) for name in Levels._fields}
        self._outputs = {name: line for name, line in lines.items() if line is not None}
        config: dict[Any, gpiod.LineSettings | None] = {
            line: gpiod.LineSettings(
                direction=Direction.OUTPUT,
                output_value=Value.INACTIVE,
                active_low=name == "buzzer" and settings.buzzer_active_low,
            )
            for name, line in self._outputs.items()
        }
        if self._button is not None:  # it connects its line to ground
            config[self._button] = gpiod.LineSettings(
                direction=Direction.INPUT, bias=Bias.PULL_UP, active_low=True
            )
        if self._car_moving is not None:  # pulled up, so that a broken wire reads as moving
            config[self._car_moving] = gpiod.LineSettings(
                direction=Direction.INPUT, bias=Bias.PULL_UP
            )
        try:
            chips = {}
            for path in map(str, sorted(DEVICES.glob("gpiochip*"))):
                with gpiod.Chip(path) as chip:
                    chips[chip.get_info().label] = path
            if settings.chip not in chips:
                found = ", ".join(chips) or "none"
                raise PinError(
                    f"gpio.chip: no chip is labelled {settings.chip!r}; choose one of this"
                    f" machine's ({found}), or remove [gpio]"
                )
            self._request = gpiod.request_lines(chips[settings.chip], config, "breathwatch")
        except (OSError, ValueError) as error:
            raise PinError(
                f"gpio: cannot claim lines {sorted(config)} ({error}); check that the chip has"
                " them, that no other program holds them, and that this user may use them"
            ) from None

    def write(self, levels: Levels) -> None:
        self._request.set_values(
            {line: self._values[getattr(levels, name)] for name, line in self._outputs.items()}
        )

    def button_down(self) -> bool:
        return bool(self._read(self._button))

    def car_moving(self) -> bool | None:
        return self._read(self._car_moving)

    def _read(self, line: int | None) -> bool | None:
        return None if line is None else self._request.get_value(line) == self._values[True]

    def close(self) -> None:
        try:
            self.write(Levels())
        finally:
            self._request.release()
