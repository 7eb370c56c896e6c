"""Picks the one sound that plays, and applies the button's excuse."""

import math
from typing import NamedTuple, TypeAlias

from firmware_agent.alarms import lights
from firmware_agent.alarms.button import SILENCE_S, Button
from firmware_agent.alarms.conditions import excused
from firmware_agent.alarms.situation import Situation
from firmware_agent.alarms.sounds import (
    CHIRP,
    GOING_ON_STANDBY,
    JUDGING_SOUNDS,
    NOT_BREATHING,
    NOT_SET_UP,
    SOUNDS,
    Pattern,
)
from firmware_agent.records import Alarm, Excuse, Judging, Kind, Reason

LAMP_TEST_S = 1.0
BETWEEN_SOUNDS_S = 0.4
STALE_S = 5.0  # a judgement comes every second; without one, the unit is blind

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


class Arbiter:
    """Turns the situation and the button into the level of each pin, many times a second."""

    def __init__(self) -> None:
        self.presses = 0
        self._playing: Pattern | None = CHIRP
        self._playing_since_s: float | None = None
        self._lamps_until_s = -math.inf
        self._silenced: frozenset[Episode] = frozenset()
        self._silenced_until_s = -math.inf
        self._unnoticed = False  # a breathing alarm has sounded since the button was last pressed
        self._button = Button()
        self._on_standby: set[str] = set()
        self._judging: Judging | None = None
        self._test_until_s = -math.inf

    def test_sound(self, now_s: float) -> None:
        """Play one burst of the apnea sound."""
        self._test_until_s = now_s + BETWEEN_SOUNDS_S

    def excuses(self, alarm: Alarm, situation: Situation, now_s: float) -> list[Excuse]:
        """Why an active alarm is not heard."""
        found = []
        if (alarm.subject, alarm.kind, alarm.t) in self._silenced:
            left_s = self._silenced_until_s - now_s
            found.append(Excuse(Reason.BUTTON, frozenset({alarm.kind}), left_s))
        if alarm.kind is Kind.READER_FAULT and situation.all_on_standby:
            found += next(iter(situation.readings.values())).excuses
        return found

    def step(self, situation: Situation, button_down: bool, now_s: float) -> Levels:
        if self._playing_since_s is None:
            self._self_test(now_s)
        alarms = list(situation.active.values())
        if stalled := now_s - situation.t > STALE_S:
            alarms.append(Alarm(int(situation.t), None, Kind.NO_SIGNAL, active=True))
        episodes = frozenset((alarm.subject, alarm.kind, alarm.t) for alarm in alarms)
        if self._button.pressed(button_down, now_s):
            self._press(episodes, now_s)
        self._silenced = self._silenced & episodes
        if now_s >= self._silenced_until_s:
            self._silenced = frozenset()
        self._announce(situation, now_s)
        buzzer = self._play(self._wanted(alarms, situation, now_s), now_s)

        kinds = {alarm.kind for alarm in alarms}
        if kinds & lights.UNWELL_KINDS and not self._silenced:
            self._unnoticed = True
        shown = lights.lights(situation, kinds, bool(self._silenced), self._unnoticed, now_s)
        if now_s < self._lamps_until_s:
            shown = lights.ALL_ON
        return Levels(buzzer, *shown, heartbeat=not stalled and now_s % 1 < 0.5)

    def steady_s(self, now_s: float) -> float:
        """How long the buzzer stays as it is, unless something new happens."""
        elapsed_s = now_s - (self._playing_since_s or 0.0)
        return self._playing.steady_s(elapsed_s) if self._playing else math.inf

    def _wanted(self, alarms: list[Alarm], situation: Situation, now_s: float) -> Pattern | None:
        patterns = [
            SOUNDS[alarm.kind][alarm.level]
            for alarm in alarms
            if not excused(alarm.kind, self.excuses(alarm, situation, now_s))
        ]
        if not situation.set_up:
            patterns.append(NOT_SET_UP)
        if now_s < self._test_until_s:
            patterns.append(NOT_BREATHING)
        return max(patterns, key=lambda pattern: pattern.priority, default=None)

    def _announce(self, situation: Situation, now_s: float) -> None:
        """Any alarm outranks these sounds, and takes over at once."""
        if (names := situation.on_standby) != self._on_standby:
            self._start(GOING_ON_STANDBY if names - self._on_standby else CHIRP, now_s)
            self._on_standby = names
        if (judging := situation.judging) and judging != self._judging:
            self._start(JUDGING_SOUNDS[judging], now_s)
            self._judging = judging

    def _self_test(self, now_s: float) -> None:
        self._start(CHIRP, now_s)
        self._lamps_until_s = now_s + LAMP_TEST_S

    def _press(self, episodes: frozenset[Episode], now_s: float) -> None:
        self.presses += 1
        self._unnoticed = False
        self._playing = None
        self._silenced = episodes
        self._silenced_until_s = now_s + SILENCE_S
        if not episodes:
            self._self_test(now_s)

    def _play(self, wanted: Pattern | None, now_s: float) -> bool:
        """A sound finishes its first burst unless outranked, so a brief alarm is still known."""
        playing = self._playing
        elapsed_s = now_s - (self._playing_since_s or 0.0)
        finishing = playing is not None and elapsed_s < playing.length_s + BETWEEN_SOUNDS_S
        outranked = wanted and playing and wanted.priority > playing.priority
        if wanted is not playing and (outranked or not finishing):
            self._start(wanted, now_s)
            elapsed_s = 0.0
        return self._playing is not None and self._playing.is_on(elapsed_s)

    def _start(self, pattern: Pattern | None, now_s: float) -> None:
        self._playing = pattern
        self._playing_since_s = now_s
