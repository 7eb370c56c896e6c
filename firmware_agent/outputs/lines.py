"""GPIO lines through gpiod 2. The sounder uses this too, so it imports nothing heavy."""

import contextlib
import errno
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from firmware_agent.errors import PinBusyError, PinError

DEVICES = Path("/dev")
# So that one card suits a Pi 3, 4 or 5, this name stands for the chip behind each one's header.
ANY_PI = "raspberry-pi"
PI_CHIPS = ("pinctrl-bcm2835", "pinctrl-bcm2711", "pinctrl-rp1")
OUTPUTS = ("buzzer", "ok_light", "alarm_light", "fault_light", "silenced_light", "heartbeat")
# Both are pulled up. The button grounds its line; a broken wire reads as a moving car.
INPUTS_ACTIVE_LOW = {"button": True, "car_moving": False}
ADVICE = "check that the chip has it, that no other program holds it, and that this user may use it"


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
    """The lines that a `[gpio]` table names, all off at first. Only the buzzer's is essential."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        try:
            import gpiod
            from gpiod.line import Bias, Direction, Value
        except ImportError:
            raise PinError("[gpio] needs Linux and the gpiod package; remove the table") from None

        self._values = {True: Value.ACTIVE, False: Value.INACTIVE}
        self._outputs = {name: table[name] for name in OUTPUTS if name in table}
        self._inputs = {name: table[name] for name in INPUTS_ACTIVE_LOW if name in table}
        self._requests: list[tuple[gpiod.LineRequest, set[int]]] = []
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

        def request(path: str, *lines: int) -> None:
            held = gpiod.request_lines(path, {line: config[line] for line in lines}, "breathwatch")
            self._requests.append((held, set(lines)))

        try:
            path, _ = find_chip(table["chip"])
            with contextlib.suppress(OSError, ValueError):
                request(path, *config)
            if not self._requests:
                request(path, table["buzzer"])
        except (OSError, ValueError) as error:
            busy = getattr(error, "errno", None) == errno.EBUSY
            raise (PinBusyError if busy else PinError)(
                f"gpio.buzzer: cannot claim line {table['buzzer']} ({error}); {ADVICE}"
            ) from None
        for line in config.keys() - self._requests[0][1]:
            with contextlib.suppress(OSError, ValueError):
                request(path, line)

    @property
    def problem(self) -> str | None:
        """Which of the other lines could not be had."""
        held = {line for _, lines in self._requests for line in lines}
        wanted = (self._outputs | self._inputs).items()
        missing = ", ".join(f"{name} (line {line})" for name, line in wanted if line not in held)
        return f"the buzzer works, but not {missing}; {ADVICE}" if missing else None

    def write(self, levels: Mapping[str, bool]) -> None:
        """Outputs that are not named go off."""
        if not self._requests:
            raise PinError("gpio: the lines are not held")
        values = {line: self._values[levels.get(n, False)] for n, line in self._outputs.items()}
        for request, lines in self._requests:
            if own := {line: values[line] for line in values if line in lines}:
                request.set_values(own)

    def read(self, name: str) -> bool | None:
        """None for an input that is not wired, or could not be had."""
        for request, lines in self._requests:
            if self._inputs.get(name) in lines:
                return request.get_value(self._inputs[name]) == self._values[True]
        return None

    def close(self) -> None:
        """Some kernels go on driving a released line, so all are turned off first."""
        with contextlib.suppress(OSError, PinError):
            self.write({})
        while self._requests:  # the buzzer's last: whoever waits for it then finds the rest free
            with contextlib.suppress(OSError):
                self._requests.pop()[0].release()
