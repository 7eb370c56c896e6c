"""A driver's working day. It goes on through stops and power cuts, until a long rest."""

from dataclasses import dataclass, field

from firmware_agent.alarms.drowsiness import Drowsiness

REST_S = 180.0  # a stop this long is no traffic light, so a warning starts to fade
BREAK_S = 900.0  # the usual advice for a break from driving
NEW_SHIFT_S = 5 * 3600.0  # long enough to have slept
REMEMBERED_SHIFTS = 10


@dataclass
class Shift:
    drowsiness: Drowsiness = field(default_factory=Drowsiness)
    wheel_s: int = 0  # since the last break
    driven_s: int = 0  # in the whole shift
    stood_s: float = 0.0  # as much of the present stop as is known
    drove_at: float | None = None  # the last moment on the move in Unix time, by a trusted clock

    def drive(self, unix_s: float | None) -> None:
        self.wheel_s += 1
        self.driven_s += 1
        self.stood_s = 0.0
        self.drove_at = unix_s

    def stand(self, stood_s: float) -> None:
        """The present stop is now known to have lasted so long."""
        if (rested_s := stood_s - max(self.stood_s, REST_S)) > 0:
            self.drowsiness.rest(rested_s)
        if stood_s >= BREAK_S:
            self.drowsiness.end_break()
            self.wheel_s = 0
        self.stood_s = max(self.stood_s, stood_s)

    def remembered(self, earlier_bpm: tuple[float, ...]) -> tuple[float, ...]:
        """The baselines of the last shifts, with this one's."""
        own_bpm = self.drowsiness.baseline_bpm
        return (*earlier_bpm, round(own_bpm, 1))[-REMEMBERED_SHIFTS:] if own_bpm else earlier_bpm
