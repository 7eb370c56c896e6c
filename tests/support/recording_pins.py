"""Pins that remember each change, with its time."""

from firmware_agent.alarms.arbiter import Levels


class RecordingPins:
    def __init__(self, now) -> None:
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

    def reclaim(self) -> None:
        pass

    def problem(self) -> str | None:
        return None

    def close(self) -> None:
        self.write(Levels())

    def pulses(self, output: str = "buzzer") -> list[tuple[float, float]]:
        """When an output went on and off, for each time that it has."""
        edges_s: list[float] = []
        for time_s, levels in list(self.changes):
            if getattr(levels, output) != len(edges_s) % 2:
                edges_s.append(time_s)
        return list(zip(edges_s[::2], edges_s[1::2], strict=False))
