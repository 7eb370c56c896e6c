"""What the live page shows of one second. It is put into words only when asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from firmware_agent.alarms.situation import Situation
from firmware_agent.config import Settings, Subject
from firmware_agent.outputs import words
from firmware_agent.outputs.panel import Panel
from firmware_agent.readers.census import LEAST_READS_PER_S
from firmware_agent.records import Alarm, Answer, Excuse, Presence, Reading, Reads, Record, State

SIGNAL_S = 10  # long enough that advice does not flicker
RECENT_ALARMS = 10
# False alarms grow more frequent below this.
GOOD_DBM = -55.0
MARGIN_DB = 2.0
NEEDS_BED_TAGS = (
    "The standby hours start nothing for them, as leaving cannot be told from lying on the tags."
    " Put two or three tags across the mattress, and add them as bed tags."
)


@dataclass(frozen=True)
class Snapshot:
    """It is immutable, and made from references alone, since the loop that decides alarms does."""

    settings: Settings
    situation: Situation = field(default_factory=Situation)
    seconds: tuple[Reads, ...] = ()  # the last few, one batch each
    problems: Mapping[str, str | None] = field(default_factory=dict)  # by part of the unit
    past: tuple[tuple[Alarm, int], ...] = ()  # alarms that are over, each with its end
    away: frozenset[str] = frozenset()  # who has left the bed
    answers: tuple[Answer, ...] = ()  # to the alarms that are active
    weak: set[str] = field(default_factory=set)  # the tags that were last shown as such

    def after(
        self,
        settings: Settings,
        situation: Situation,
        reads: Reads,
        records: Sequence[Record],
        problems: Mapping[str, str | None],
    ) -> Self:
        before = self.situation.active
        away = set(self.away)
        ended = [(a, int(situation.t)) for key, a in before.items() if key not in situation.active]
        for record in records:
            if isinstance(record, Presence):
                (away.discard if record.in_bed else away.add)(record.subject)
        answers = (*self.answers, *(each for each in records if isinstance(each, Answer)))
        return replace(
            self,
            settings=settings,
            situation=situation,
            seconds=(*self.seconds, reads)[-SIGNAL_S:],
            problems=problems,
            past=(*self.past, *ended)[-RECENT_ALARMS:],
            away=frozenset(away),
            answers=answers[-RECENT_ALARMS:] if situation.active else (),
        )

    def as_json(self, panel: Panel | None, more: Mapping[str, str | None]) -> dict[str, Any]:
        reads = Reads.join(self.seconds or [Reads.of()])
        situation = self.situation
        return {
            "t": situation.t,
            "in_car": self.settings.in_car,
            "can_sound": panel is not None,
            "alarms": [
                self._alarm(alarm, None) | self._response(alarm, panel)
                for alarm in situation.active.values()
            ],
            "recent": [self._alarm(alarm, end_t) for alarm, end_t in reversed(self.past)],
            "people": [
                self._person(subject, situation.readings[subject.name], reads)
                for subject in self.settings.subjects
                if subject.name in situation.readings
            ],
            "health": [
                {"part": k, "problem": text and words.without_keys(text)}
                for k, text in {**self.problems, **more}.items()
            ],
        }

    def _alarm(self, alarm: Alarm, end_t: int | None) -> dict[str, Any]:
        since_t = alarm.t if alarm.since_t is None else alarm.since_t
        return {
            "who": alarm.subject or "Unit",
            "subject": alarm.subject,
            "kind": alarm.kind,
            "text": words.meaning(alarm.kind, alarm.cause),
            "began_ago_s": self.situation.t - alarm.t,
            "lasted_s": round((end_t or self.situation.t) - since_t),
        }

    def _response(self, alarm: Alarm, panel: Panel | None) -> dict[str, Any]:
        t = self.situation.t
        remedy = words.remedy(alarm.kind, alarm.cause, self.settings.in_car)
        cause = self.problems.get("reader") if alarm.subject is None else None
        return {
            "remedy": f"{remedy} It says: {words.without_keys(cause)}." if cause else remedy,
            "excuses": list(map(_excuse, panel.excuses(alarm) if panel else [])),
            "answers": [
                {"by": answer.by, "who": answer.who, "ago_s": t - answer.t}
                for answer in self.answers
                if answer.t >= alarm.t
            ],
        }

    def _person(self, subject: Subject, reading: Reading, reads: Reads) -> dict[str, Any]:
        drive = reading.drive
        idle_hours = self.settings.standby and not (subject.bed_epcs or self.settings.in_car)
        return {
            "name": subject.name,
            "state": reading.state,
            "text": words.STATES[reading.state],
            "rate_bpm": reading.rate_bpm,
            "quality": reading.quality,
            "waveform": np.nan_to_num(reading.waveform).round(2).tolist(),
            "left_bed": subject.name in self.away,
            "excuses": list(map(_excuse, reading.excuses)),
            "drive": drive and asdict(drive) | {"text": words.JUDGING[drive.judging]},
            "advice": NEEDS_BED_TAGS if idle_hours else None,
            "tags": self._tags(subject, reading, reads.of_tags(subject.site_of)),
        }

    def _tags(self, subject: Subject, reading: Reading, reads: Reads) -> list[dict[str, Any]]:
        # Moving the tags cannot help while the reader is dead, or their wearer is away.
        resting = subject.name in self.away or reading.state in (State.STANDBY, State.AWAY)
        moot = self.problems.get("reader") or resting
        spares = {tag.epc for tag in subject.tags if tag.set and len(subject.sets) > 1}
        rows = []
        for epc in [tag.epc for tag in subject.tags] or sorted(set(reads.epc.tolist())):
            own = reads[reads.epc == epc]
            levels_dbm = own.rssi_dbm[np.isfinite(own.rssi_dbm)]
            rssi_dbm = round(float(levels_dbm.mean())) if len(levels_dbm) else None
            reads_per_s = len(own) / max(len(self.seconds), 1)
            may_hide = epc in subject.bed_epcs or (epc in spares and not reads_per_s)
            weak = self._is_weak(epc, rssi_dbm)
            rows.append(
                {
                    "epc": epc,
                    "site": subject.site_of(epc),
                    "reads_per_s": round(reads_per_s),
                    "rssi_dbm": rssi_dbm,
                    "advice": None if moot or may_hide else _advice(subject, reads_per_s, weak),
                }
            )
        return rows

    def _is_weak(self, epc: str, rssi_dbm: float | None) -> bool:
        limit_dbm = GOOD_DBM + (MARGIN_DB if epc in self.weak else 0)
        weak = rssi_dbm is not None and rssi_dbm < limit_dbm
        (self.weak.add if weak else self.weak.discard)(epc)
        return weak


def _excuse(excuse: Excuse) -> dict[str, Any]:
    left_s = None if excuse.left_s is None else round(excuse.left_s)
    return {"reason": excuse.reason, "left_s": left_s, "text": words.excuse(excuse)}


def _advice(subject: Subject, reads_per_s: float, weak: bool) -> str | None:
    if subject.sensing == "wifi":
        return "Send more packets." if reads_per_s < LEAST_READS_PER_S else None
    if not reads_per_s:
        return "Not read. Uncover it, or turn the antenna toward it."
    if weak:
        return "Weak. Move the antenna closer."
    if reads_per_s < LEAST_READS_PER_S:
        return "Seldom read. Take other tags out of range."
    return None
