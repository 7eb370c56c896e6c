"""Picks what sounds and what lights up."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeAlias

from firmware_agent.alarms.button import SILENCE_S, Button
from firmware_agent.alarms.patterns import pattern_of
from firmware_agent.alarms.sounds import CHIRP, GOING_ON_STANDBY, NOT_BREATHING, NOT_SET_UP, Pattern
from firmware_agent.records import Alarm, Kind, Reading, Record, State

LAMP_TEST_S = 1.0
BETWEEN_SOUNDS_S = 0.4
STALE_S = 5.0  # a judgement comes every second; without one, the unit is blind
_STALLED = Alarm(0, None, Kind.NO_SIGNAL, active=True)
_BLIND_KINDS = (Kind.NO_SIGNAL, Kind.READER_FAULT)

Condition: TypeAlias = tuple[str | None, Kind]
# With the time at which it began or last rose, so that one that comes back is a new one.
Episode: TypeAlias = tuple[str | None, Kind, float]


class Levels(NamedTuple):
    """Each output, named as in the `[gpio]` table."""

    buzzer: bool = False
    ok_light: bool = False
    alarm_light: bool = False
    fault_light: bool = False
    silenced_light: bool = False
    heartbeat: bool = False


@dataclass(frozen=True)
class Situation:
    """What the records so far add up to. It is immutable, so threads can share it."""

    t: float = 0.0
    active: dict[Condition, Alarm] = field(default_factory=dict)
    states: dict[str, State] = field(default_factory=dict)
    set_up: bool = True  # false while the unit has nobody to watch

    @property
    def on_standby(self) -> set[str]:
        return {name for name, state in self.states.items() if state is State.STANDBY}

    @property
    def apnea(self) -> bool:
        return any(kind == Kind.APNEA for _, kind in self.active)

    def after(self, records: Iterable[Record]) -> Self:
        t, active, states = self.t, dict(self.active), dict(self.states)
        for record in records:
            t = record.t
            if isinstance(record, Reading):
                states[record.subject] = record.state
            elif isinstance(record, Alarm) and record.active:
                # A level that falls is still the same alarm, so it stays silenced.
                old = active.get((record.subject, record.kind), record)
                eased = (record.level or 0) < (old.level or 0)
                active[record.subject, record.kind] = replace(record, t=old.t if eased else t)
            elif isinstance(record, Alarm):
                active.pop((record.subject, record.kind), None)
        return replace(self, t=t, active=active, states=states)


class Arbiter:
    """Stepped many times a second, from time 0."""

    def __init__(self) -> None:
        self._playing: Pattern | None = CHIRP
        self._playing_since_s: float | None = None
        self._lamps_until_s = math.nan
        self._silenced: set[Episode] = set()
        self._silenced_until_s = -math.inf
        self._unnoticed = False  # a breathing alarm has sounded since the button was last pressed
        self._button = Button()
        self._on_standby: set[str] = set()
        self._test_until_s = -math.inf

    def test_sound(self, now_s: float) -> None:
        """Play one burst of the apnea sound."""
        self._test_until_s = now_s + BETWEEN_SOUNDS_S

    def step(self, situation: Situation, button_down: bool, now_s: float) -> Levels:
        if self._playing_since_s is None:
            self._self_test(now_s)
        alarms: dict[Episode, Alarm] = {
            (alarm.subject, alarm.kind, alarm.t): alarm for alarm in situation.active.values()
        }
        if stalled := now_s - situation.t > STALE_S:
            alarms[None, Kind.NO_SIGNAL, situation.t] = _STALLED
        if self._button.pressed(button_down, now_s):
            self._press(set(alarms), now_s)
        self._silenced &= set(alarms) if now_s < self._silenced_until_s else set()
        self._announce_standby(situation.on_standby, now_s)
        heard = [alarms[episode] for episode in alarms.keys() - self._silenced]
        if self._on_standby and self._on_standby == situation.states.keys():
            heard = [alarm for alarm in heard if alarm.kind != Kind.READER_FAULT]
        patterns = [*map(pattern_of, heard), *[NOT_SET_UP] * (not situation.set_up)]
        patterns += [NOT_BREATHING] * (now_s < self._test_until_s)
        buzzer = self._play(max(patterns, key=lambda p: p.priority, default=None), now_s)
        heartbeat = not stalled and now_s % 1 < 0.5
        if now_s < self._lamps_until_s:
            return Levels(buzzer, True, True, True, True, heartbeat)
        if not situation.set_up:
            odd = now_s % 1 < 0.5
            return Levels(buzzer, fault_light=odd, silenced_light=not odd, heartbeat=heartbeat)

        blind = any(alarm.kind in _BLIND_KINDS for alarm in alarms.values())
        unwell = any(a.kind not in (*_BLIND_KINDS, Kind.BREAK_DUE) for a in alarms.values())
        self._unnoticed |= unwell and not self._silenced
        watched = set(situation.states.values()) - {State.STANDBY}
        all_well = not (blind or unwell) and bool(watched or not self._on_standby)
        return Levels(
            buzzer=buzzer,
            ok_light=all_well and (watched == {State.BREATHING} or now_s % 1 < 0.5),
            alarm_light=now_s % 0.5 < 0.25 if unwell else self._unnoticed and now_s % 4 < 0.1,
            fault_light=blind,
            silenced_light=bool(self._silenced) or (bool(self._on_standby) and now_s % 3 < 1),
            heartbeat=heartbeat,
        )

    def steady_s(self, now_s: float) -> float:
        """How long the buzzer stays as it is, unless something new happens."""
        elapsed_s = now_s - (self._playing_since_s or 0.0)
        return self._playing.steady_s(elapsed_s) if self._playing else math.inf

    def _announce_standby(self, names: set[str], now_s: float) -> None:
        """Any alarm outranks these sounds, and takes over at once."""
        if names != self._on_standby:
            self._playing = GOING_ON_STANDBY if names - self._on_standby else CHIRP
            self._playing_since_s, self._on_standby = now_s, names

    def _self_test(self, now_s: float) -> None:
        self._playing, self._playing_since_s = CHIRP, now_s
        self._lamps_until_s = now_s + LAMP_TEST_S

    def _press(self, alarms: set[Episode], now_s: float) -> None:
        self._unnoticed = False
        self._playing = None
        self._silenced = set(alarms)
        self._silenced_until_s = now_s + SILENCE_S
        if not alarms:
            self._self_test(now_s)

    def _play(self, wanted: Pattern | None, now_s: float) -> bool:
        """A sound finishes its first burst unless outranked, so a brief alarm is still known."""
        playing, elapsed_s = self._playing, now_s - (self._playing_since_s or 0.0)
        finishing = playing is not None and elapsed_s < playing.length_s + BETWEEN_SOUNDS_S
        outranked = wanted and playing and wanted.priority > playing.priority
        if wanted is not playing and (outranked or not finishing):
            self._playing, self._playing_since_s, elapsed_s = wanted, now_s, 0.0
        return self._playing is not None and self._playing.is_on(elapsed_s)
