"""Judges records against the scene that they came from."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from firmware_agent.records import Alarm, Floats, Kind, Reading, Record
from firmware_agent.sensing.breathing.rate import LAG_S, SPAN_S
from firmware_agent.simulation.bed import Occupant
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Sleeper
from firmware_agent.simulation.spans import Spans

RECOVERY_S = 45  # rates are not judged this soon after the start, a pause or a turn


@dataclass
class Score:
    hours: float = 0.0
    pauses: int = 0
    missed: list[float] = field(default_factory=list)  # no apnea alarm in time
    silent: list[float] = field(default_factory=list)  # of those, no `no_signal` in time either
    unsounded: list[float] = field(default_factory=list)  # of those, no sound at any time
    false_apnea: list[float] = field(default_factory=list)
    false_no_signal: list[float] = field(default_factory=list)
    rate_errors: list[float] = field(default_factory=list)  # infinite where none was given

    def __add__(self, other: "Score") -> "Score":
        return Score(**{key: value + vars(other)[key] for key, value in vars(self).items()})


def alarm_spans(records: Iterable[Record], kind: Kind) -> list[tuple[float, float]]:
    edges: list[float] = [r.t for r in records if isinstance(r, Alarm) and r.kind is kind]
    return list(zip(edges[::2], [*edges[1::2], np.inf], strict=False))


def judge(
    records: list[Record], sleeper: Sleeper | Occupant, seconds: float, after_s: float
) -> Score:
    """A pause must sound from 3 s past the setting until it ends. Nothing else may sound."""
    records = [r for r in records if r.subject == sleeper.name]
    apneas = alarm_spans(records, Kind.APNEA)
    blind = alarm_spans(records, Kind.NO_SIGNAL)
    pauses = [(a, b) for a, b in sleeper.breathing.pauses if b < seconds]
    long_pauses = [(a, b) for a, b in pauses if b - a >= after_s + 5]

    def uncovered(spans: list[tuple[float, float]]) -> list[float]:
        return [
            a
            for a, b in long_pauses
            if not all(
                any(on <= t <= off for on, off in spans) for t in np.arange(a + after_s + 3, b - 1)
            )
        ]

    silent = uncovered(apneas + blind)
    sounded = {
        a
        for a, b in long_pauses
        for on, off in apneas + blind
        if on <= b and (on > a or off > a + after_s)
    }
    excused = [(a + after_s - 5, b + 3) for a, b in pauses if b - a >= after_s - 4]
    away = [(a, b + 5) for a, b in sleeper.away]
    return Score(
        hours=seconds / 3600,
        pauses=len(long_pauses),
        missed=uncovered(apneas),
        silent=silent,
        unsounded=[a for a in silent if a not in sounded],
        false_apnea=[t for t, _ in apneas if not any(a <= t <= b for a, b in excused)],
        false_no_signal=[t for t, _ in blind if not any(a <= t <= b for a, b in away + excused)],
        rate_errors=rate_errors(records, sleeper.breathing, sleeper.turns + sleeper.away).tolist(),
    )


def rate_errors(records: list[Record], breathing: Breathing, upset: Spans = ()) -> Floats:
    """The error in each second that is judged; infinite where no rate was given."""
    marks_s = breathing.peaks_s
    if len(marks_s) < 2:
        return np.empty(0)
    readings = [r for r in records if isinstance(r, Reading)]
    t = np.array([r.t for r in readings])
    given = np.array([r.rate_bpm or np.inf for r in readings])
    unmarked = [(marks_s[i], marks_s[i + 1]) for i in np.flatnonzero(np.diff(marks_s) > 14)]
    upsets = [(0, marks_s[0]), (marks_s[-1], np.inf), *unmarked]
    judged = np.ones(len(t), bool)
    for a, b in (*upsets, *breathing.pauses, *upset):
        judged &= (t < a) | (t > b + RECOVERY_S)
    first = np.searchsorted(marks_s, t[judged] - LAG_S - SPAN_S)
    last = np.searchsorted(marks_s, t[judged] - LAG_S) - 1
    true = 60 * (last - first) / (marks_s[last] - marks_s[first])
    return np.asarray(np.abs(given[judged] - true))
