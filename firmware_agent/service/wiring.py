"""Which pins the sounder takes. It must find them even when the agent could not."""

import contextlib
import json
import tomllib
from collections.abc import Iterator
from json import detect_encoding
from pathlib import Path
from threading import Thread
from typing import Any

from firmware_agent.errors import PinBusyError, PinError
from firmware_agent.outputs.lines import INPUTS_ACTIVE_LOW, OUTPUTS, Lines
from firmware_agent.text import plain_lines

MAX_SETTINGS_BYTES = 64 * 1024


def salvage_gpio(text: str) -> dict[str, Any]:
    """What can be read of the `[gpio]` table, even in a file that is broken elsewhere."""
    found: dict[str, Any] = {}
    heading = ""
    for line in plain_lines(text).splitlines():
        if line.strip().startswith("["):
            heading = line.strip()
        with contextlib.suppress(ValueError, RecursionError):
            for name, table in tomllib.loads(
                "" if line.strip() == heading else f"{heading}\n{line}"
            ).items():
                if name.lower() == "gpio" and isinstance(table, dict):
                    found |= {key.lower(): value for key, value in table.items()}
    lines = [name for name in (*OUTPUTS, *INPUTS_ACTIVE_LOW) if type(found.get(name)) is int]
    # The buzzer comes first, so it wins a line that is given twice.
    usable = {name: line for line, name in {found[n]: n for n in reversed(lines)}.items()}
    if "buzzer" not in usable or not isinstance(found.get("chip"), str):
        return {}
    return {**usable, "chip": found["chip"], "buzzer_active_low": found.get("buzzer_active_low")}


def _gpio_in(path: Path | None) -> dict[str, Any]:
    data = b""
    if path:
        with contextlib.suppress(OSError), path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES)
    return salvage_gpio(data.decode(detect_encoding(data), errors="replace"))


class Wiring:
    """The pins of the agent that last ran; else the settings', those remembered, the fallback's."""

    def __init__(self, config: Path, memory: Path | None, fallback: Path | None = None) -> None:
        self._config = config
        self._memory = memory
        self._fallback = fallback
        self._told: dict[str, Any] = {}

    def claim(self) -> Lines:
        problem = PinError(f"{self._config}: no usable [gpio] table, so nothing can sound")
        for table in filter(None, self._tables()):
            try:
                return Lines(table)
            except PinBusyError:
                raise
            except PinError as error:
                problem = error
        raise problem

    def remember(self, table: dict[str, Any]) -> None:
        if table != self._told:
            self._told = table
            Thread(target=self._store, daemon=True).start()  # a blocked disk must not hold us up

    def _tables(self) -> Iterator[dict[str, Any]]:
        yield self._told  # before any file is touched
        yield from (_gpio_in(self._config), self._remembered(), _gpio_in(self._fallback))

    def _store(self) -> None:
        if self._memory and self._told != self._remembered():
            with contextlib.suppress(OSError):
                self._memory.write_text(json.dumps(self._told))

    def _remembered(self) -> dict[str, Any]:
        with contextlib.suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self._memory.read_text())) if self._memory else {}
        return {}
