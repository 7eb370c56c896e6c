"""Hands each second's records to the store and the uplink. Nothing here waits for either."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Self

from firmware_agent.alarms.situation import Situation
from firmware_agent.clock import Clock
from firmware_agent.config import Settings
from firmware_agent.outputs import strips
from firmware_agent.outputs.messages import Message, Stamper
from firmware_agent.outputs.store.clips import Clips, raw_id
from firmware_agent.outputs.store.database import StoredStrip
from firmware_agent.outputs.store.journal import Entry, Journal
from firmware_agent.outputs.uplink.names import device_name
from firmware_agent.outputs.uplink.outbox import Outbox
from firmware_agent.outputs.uplink.sender import Sender, UnitStatus
from firmware_agent.records import Breath, Presence, Reading, Reads, Record, as_json_object

RATE_SPAN_S = 10
DRIVING_DRAFT_S = 15  # a van's power goes at every stop, and even a short leg is a trip


class Reporter:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings = settings
        self._stamper = Stamper(device_name(settings), clock)
        self._outbox = Outbox()
        self._journal = (
            Journal(settings.storage, self._outbox.restore) if settings.storage else None
        )
        if self._journal is None:
            self._outbox.restore([])
        self._sender = self._new_sender()
        self._readings: list[Reading] = []
        self._in_bed: dict[str, bool] = {}
        self._clips = Clips()
        self._raw: list[Reads] = []
        self._read_counts: deque[int] = deque(maxlen=RATE_SPAN_S)

    def __enter__(self) -> Self:
        if self._journal:
            self._journal.start()
        if self._sender:
            self._sender.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._sender:  # first, so that the store learns what was sent
            self._sender.close()
        if self._journal:
            self._journal.close()

    def reconfigure(self, settings: Settings) -> None:
        """The store goes on, and so does the uplink unless its own table has changed."""
        before = self._settings
        self._settings = settings
        if settings.uplink != before.uplink:
            earlier = self._sender
            if earlier:
                earlier.stop()
            self._stamper.device = device_name(settings)
            self._sender = self._new_sender()
            if self._sender:
                self._sender.start(after=earlier)
        elif self._sender and settings.subjects != before.subjects:
            self._sender.announce(settings)

    def told_moving(self) -> bool:
        return self._sender is not None and self._sender.told_moving()

    def problems(self) -> dict[str, str | None]:
        """For the store and the uplink, where there is one; None while it works."""
        parts = {"store": self._journal, "uplink": self._sender}
        return {name: part.problem or None for name, part in parts.items() if part}

    def report(
        self,
        reads: Reads,
        records: Sequence[Record],
        situation: Situation,
        drafts: Callable[[], Sequence[Record]],
        problems: Mapping[str, str | None] | None = None,
    ) -> None:
        """`drafts` gives the nights or trips under way, as they would end now."""
        t = int(situation.t)
        kept = (record for record in records if not isinstance(record, Reading | Breath))
        messages = [self._stamper.stamp(as_json_object(record)) for record in kept]
        if self._journal:
            raised = {
                m.id: m.body["subject"]
                for m in messages
                if m.type == "alarm" and m.body["active"] and m.body["subject"]
            }
            clips = self._clips.step(reads, raised, self._settings.subjects, t)
            self._readings += (record for record in records if isinstance(record, Reading))
            if self._settings.storage and self._settings.storage.raw_reads:
                clips |= self._raw_minute(reads, messages)
            driving = any(r.drive and r.drive.moving for r in situation.readings.values())
            if messages or clips or (driving and t % DRIVING_DRAFT_S == 0):
                under_way = [self._stamper.stamp(as_json_object(draft)) for draft in drafts()]
                self._journal.add(Entry(t, messages, clips, under_way, self._take_strips()))
        if self._sender:
            for message in messages:
                self._outbox.add(message)
            self._read_counts.append(len(reads))
            self._sender.unit = self._status(records, situation, problems or {})

    def _new_sender(self) -> Sender | None:
        uplink = self._settings.uplink
        sender = Sender(self._settings, uplink, self._stamper, self._outbox) if uplink else None
        if self._journal:
            self._journal.has_uplink = sender is not None
            if sender:
                sender.on_sent = self._journal.mark_sent
        return sender

    def _raw_minute(self, reads: Reads, messages: Sequence[Message]) -> dict[str, Reads]:
        if reads.state is None:  # CSV holds no WiFi
            subjects = self._settings.subjects
            self._raw.append(reads.of_tags(lambda epc: any(s.site_of(epc) for s in subjects)))
        if not (self._raw and any(m.type in ("summary", "night", "trip") for m in messages)):
            return {}
        minute = Reads.join(self._raw)
        self._raw = []
        return {raw_id(self._stamper.boot, int(minute.time_s[0])): minute} if len(minute) else {}

    def _take_strips(self) -> list[StoredStrip]:
        """The seconds since the last message, of which a summary makes one each minute."""
        readings = self._readings
        self._readings = []
        runs = (
            [r for r in readings if r.subject == name] for name in {r.subject for r in readings}
        )
        return [
            (self._stamper.boot, run[0].subject, run[0].t, strips.packed(strips.strip_of(run)))
            for run in runs
        ]

    def _status(
        self, records: Sequence[Record], situation: Situation, problems: Mapping[str, str | None]
    ) -> UnitStatus:
        for record in records:
            if isinstance(record, Presence):
                self._in_bed[record.subject] = record.in_bed
            elif isinstance(record, Breath):
                self._in_bed[record.subject] = True
        return UnitStatus(
            t=int(situation.t),
            alarms=[
                {
                    "subject": alarm.subject,
                    "kind": alarm.kind,
                    "level": alarm.level,
                    "cause": alarm.cause,
                    "since_t": alarm.t if alarm.since_t is None else alarm.since_t,
                }
                for alarm in situation.active.values()
            ],
            subjects=[
                {
                    "subject": r.subject,
                    "state": r.state,
                    "rate_bpm": r.rate_bpm,
                    "quality": r.quality,
                    "alarms": [kind for who, kind in situation.active if who == r.subject],
                    "in_bed": self._in_bed.get(r.subject, False),
                    **({"drive": asdict(r.drive)} if r.drive else {}),
                }
                for r in situation.readings.values()
            ],
            reads_per_s=round(sum(self._read_counts) / len(self._read_counts), 1),
            problems=[
                f"{part}: {text}" for part, text in problems.items() if text and part != "uplink"
            ],
            can_sound=self._settings.gpio is not None,
        )
