"""How the computer itself is doing, where the kernel says."""

import contextlib
from importlib.metadata import version
from pathlib import Path
from typing import Any

SYS_CLASS = Path("/sys/class")
VERSION = version("firmware-agent")


def machine_health() -> dict[str, Any]:
    """None for what cannot be read here."""
    millidegrees = _number(SYS_CLASS / "thermal/thermal_zone0/temp")
    sensors = (p.parent for p in SYS_CLASS.glob("hwmon/*/name") if _text(p) == "rpi_volt")
    low = next((_number(sensor / "in0_lcrit_alarm") for sensor in sensors), None)
    return {
        "version": VERSION,
        "temperature_c": None if millidegrees is None else round(millidegrees / 1000, 1),
        "under_voltage": None if low is None else bool(low),
    }


def _text(path: Path) -> str:
    with contextlib.suppress(OSError, ValueError):
        return path.read_text().strip()
    return ""


def _number(path: Path) -> int | None:
    text = _text(path)
    return int(text) if text.removeprefix("-").isdecimal() else None
