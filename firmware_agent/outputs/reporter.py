"""Hands each second's records to the store and the uplink. Nothing here waits for either."""

import re
import socket
from collections import deque
from collections.abc import Callable, Sequence
from typing import Self

from firmware_agent.alarms.arbiter import Situation
from firmware_agent.clock import Clock
from firmware_agent.config import Settings
from firmware_agent.outputs.messages import Stamper
from firmware_agent.outputs.store.clips import Clips
from firmware_agent.outputs.store.journal import Entry, Journal
from firmware_agent.outputs.uplink.sender import Present, Sender
from firmware_agent.records import Breath, Reading, Reads, Record, as_json_object

RATE_SPAN_S = 10


class Reporter:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        uplink, names = settings.uplink, [subject.name for subject in settings.subjects]
        device = (uplink and uplink.device) or re.sub(r"[^\w.-]", "-", socket.gethostname())
        self._stamper = Stamper(device, clock)
        self._sender = sender = Sender(uplink, self._stamper, names) if uplink else None
        self._journal = None
        if settings.storage:
            self._journal = Journal(settings.storage, sender.restore if sender else None)
        if sender and self._journal:
            sender.on_sent = self._journal.mark_sent
        elif sender:
            sender.restore([])
        self._clips = Clips(settings.subjects)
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
    ) -> None:
        """`drafts` gives the nights or trips under way, as they would end now."""
        t = int(situation.t)
        kept = (record for record in records if not isinstance(record, Reading | Breath))
        messages = [self._stamper.stamp(as_json_object(record)) for record in kept]
        if self._journal:
            raised = {
                m.id: m.body["subject"]
                for m in messages
                if m.body.get("active") and m.body["subject"]
            }
            clips = self._clips.step(reads, raised, t)
            if messages or clips:
                under_way = [self._stamper.stamp(as_json_object(draft)) for draft in drafts()]
                self._journal.add(Entry(t, messages, clips, under_way))
        if self._sender:
            for message in messages:
                self._sender.outbox.add(message)
            self._read_counts.append(len(reads))
            self._sender.present = self._present(records, situation)

    def _present(self, records: Sequence[Record], situation: Situation) -> Present:
        latest = {record.subject: record for record in records if isinstance(record, Reading)}
        return Present(
            t=int(situation.t),
            alarms=[
                {"subject": alarm.subject, "kind": alarm.kind, "level": alarm.level}
                for alarm in situation.active.values()
            ],
            subjects=[
                {
                    "subject": r.subject,
                    "state": r.state,
                    "rate_bpm": r.rate_bpm,
                    "quality": r.quality,
                }
                for r in latest.values()
            ],
            reads_per_s=round(sum(self._read_counts) / len(self._read_counts), 1),
            store_problem=self._journal.problem if self._journal else None,
        )
