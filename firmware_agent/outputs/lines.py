"""GPIO lines through gpiod 2. The sounder uses this too, so it imports nothing heavy."""

import errno
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from firmware_agent.errors import PinBusyError, PinError

DEVICES = Path("/dev")
# So that one card suits a Pi 3, 4 or 5, this name stands for the chip behind each one's header.
ANY_PI, PI_CHIPS = "raspberry-pi", ("pinctrl-bcm2835", "pinctrl-bcm2711", "pinctrl-rp1")
OUTPUTS = ("buzzer", "ok_light", "alarm_light", "fault_light", "silenced_light")
# Both are pulled up. The button grounds its line; a broken wire reads as a moving car.
INPUTS_ACTIVE_LOW = {"button": True, "car_moving": False}


def find_chip(label: str) -> tuple[str, int]:
    """A chip's device and number of lines. Labels last, where numbers change between kernels."""
    import gpiod

    seen = []
    for path in map(str, sorted(DEVICES.glob("gpiochip*"))):
        with gpiod.Chip(path) as chip:
            info = chip.get_info()
        if info.label == label or (label.lower() == ANY_PI and info.label in PI_CHIPS):
            return path, info.num_lines
        seen.append(info.label)
    raise PinError(
        f"gpio.chip: no chip is labelled {label!r}; choose one of this machine's"
        f" ({', '.join(seen) or 'none'}), or {ANY_PI!r} on a Pi"
    )


class Lines:
    """The lines that a `[gpio]` table names, all off at first."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        try:
            import gpiod
            from gpiod.line import Bias, Direction, Value
        except ImportError:
            raise PinError("[gpio] needs Linux and the gpiod package; remove the table") from None

        self._values = {True: Value.ACTIVE, False: Value.INACTIVE}
        self._outputs = {name: table[name] for name in OUTPUTS if name in table}
        self._inputs = {name: table[name] for name in INPUTS_ACTIVE_LOW if name in table}
        config: dict[Any, gpiod.LineSettings | None] = {}
        for name, line in self._outputs.items():
            config[line] = gpiod.LineSettings(
                direction=Direction.OUTPUT,
                output_value=Value.INACTIVE,
                active_low=name == "buzzer" and table.get("buzzer_active_low") is True,
            )
        for name, line in self._inputs.items():
            config[line] = gpiod.LineSettings(
                direction=Direction.INPUT, bias=Bias.PULL_UP, active_low=INPUTS_ACTIVE_LOW[name]
            )
        try:
            path, _ = find_chip(table["chip"])
            self._request = gpiod.request_lines(path, config, "breathwatch")
        except (OSError, ValueError) as error:
            busy = getattr(error, "errno", None) == errno.EBUSY
            raise (PinBusyError if busy else PinError)(
                f"gpio: cannot claim lines {sorted(config)} ({error}); check that the chip has"
                " them, that no other program holds them, and that this user may use them"
            ) from None

    def write(self, levels: Mapping[str, bool]) -> None:
        """Outputs that are not named go off."""
        self._request.set_values(
            {line: self._values[levels.get(name, False)] for name, line in self._outputs.items()}
        )

    def read(self, name: str) -> bool | None:
        """None for an input that is not wired."""
        if name not in self._inputs:
            return None
        return self._request.get_value(self._inputs[name]) == self._values[True]

    def close(self) -> None:
        """Some kernels go on driving a released line, so all are turned off first."""
        try:
            self.write({})
        finally:
            self._request.release()
