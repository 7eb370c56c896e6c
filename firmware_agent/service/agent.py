"""The unit while it watches. It only moves data: reads to the monitor, records to the outputs."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Self

from firmware_agent.alarms.motion import CarInputs
from firmware_agent.alarms.situation import Situation
from firmware_agent.alarms.standby import Request
from firmware_agent.alarms.watch import Inputs
from firmware_agent.clock import Clock
from firmware_agent.config import Settings
from firmware_agent.monitor import Monitor
from firmware_agent.outputs.messages import clock_synced
from firmware_agent.outputs.notify.carers import Carers
from firmware_agent.outputs.notify.heartbeat import Pinger
from firmware_agent.outputs.panel import Panel
from firmware_agent.outputs.reporter import Reporter
from firmware_agent.outputs.sink import Sink
from firmware_agent.outputs.uplink.names import device_name
from firmware_agent.outputs.words import NO_SOUND
from firmware_agent.readers.census import RollCall
from firmware_agent.readers.feed import FAULT_S, Feed
from firmware_agent.records import Alarm, Answer, Reads, Record, State
from firmware_agent.service import people
from firmware_agent.service.carryover import CarryoverStore, Saved
from firmware_agent.service.snapshot import Snapshot


class Agent:
    def __init__(
        self,
        settings: Settings,
        feed: Feed,
        panel: Panel | None,
        sinks: Sequence[Sink],
        clock: Clock,
        runtime: Path | None,
        t: int,
    ) -> None:
        """Its first second is the one after `t`. `runtime` is where a restart finds its record."""
        self.settings = settings
        self.situation = Situation(t)
        self.snapshot = Snapshot(settings)
        self._feed = feed
        self._panel = panel
        self._sinks = sinks
        self._clock = clock
        self._began_t = t
        self._presses = panel.presses if panel else 0
        self._answers: list[Answer] = []
        self._rested = False
        self._roll_call = RollCall(settings.subjects)
        self._pinger: Pinger | None = None
        with ExitStack() as stack:
            folder = settings.storage.directory if settings.storage else None
            self._carryover = stack.enter_context(CarryoverStore(runtime, folder))
            saved = self._carryover.recall()
            self._unended = list(saved.alarms)
            self.monitor = Monitor(settings, carryover=saved.people, t=t)
            self._carers = stack.enter_context(Carers(device_name(settings), clock, saved.alarms))
            self._carers.choose(settings.notify)
            self._reporter = stack.enter_context(Reporter(settings, clock))
            self._replace_pinger()
            stack.callback(self._close_pinger)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            self._keep()
            self._publish(Reads.of(), self.monitor.finish())

    def step(self, reads: Reads, t: int, requests: Sequence[Request]) -> None:
        reader_fault = self._feed.faulty(self._clock.now())
        now = datetime.now() if clock_synced() else None
        hours = self.settings.standby
        requests = (*requests, *self._button_requests())
        inputs = Inputs(
            reader_fault=reader_fault,
            car=self._car_inputs(now),
            requests=requests,
            standby_hours=bool(hours and now and hours.covers(now.time())),
        )
        records = self.monitor.advance(reads, t, inputs)
        records += [*self._take_answers(t), *self._late_ends(records, t)]
        self._publish(reads, records)
        self._keep()
        self._roll_call.add(reads)
        self.snapshot = self.snapshot.after(
            self.settings, self.situation, reads, records, self.problems()
        )
        blind = self._feed.problem or reader_fault or self.monitor.problem
        if self._pinger and self._feed.has_worked and not blind:
            self._pinger.working()

    def reconfigure(self, settings: Settings) -> None:
        """Rebuild only what the change concerns. Nothing here waits."""
        before = self.settings
        self.settings = settings
        ended = self.monitor.reconfigure(settings, people.renamed(before, settings))
        self._reporter.reconfigure(settings)
        if ended:
            self._publish(Reads.of(), ended)
        self._carers.choose(settings.notify, self.situation.active.values())
        if settings.heartbeat != before.heartbeat:
            self._replace_pinger()
        if settings.subjects != before.subjects:
            self._roll_call = RollCall(settings.subjects)

    def answer(self, who: str | None) -> None:
        self._answers.append(Answer(0, None, "page", who))

    def begin_shift(self) -> None:
        self._rested = True

    def problems(self) -> dict[str, str | None]:
        """By part of the unit; None for one that works."""
        return {
            "reader": self._feed.problem or self._feed.notice,
            "buzzer": self._panel.problem if self._panel else NO_SOUND,
            **({"sensing": self.monitor.problem} if self.monitor.problem else {}),
            **self._reporter.problems(),
            **self._carers.problems(),
            **({"heartbeat": self._pinger.problem} if self._pinger else {}),
        }

    def unread_tags(self) -> list[str]:
        return [] if self._feed.problem else self._roll_call.problems()

    def _publish(self, reads: Reads, records: list[Record]) -> None:
        names = (subject.name for subject in self.settings.subjects)
        self.situation = self.situation.after(records).of(names)
        if self._panel:  # first, as everything else can wait
            self._panel.situation = self.situation
        self._carers.tell(records, self._clock.now())
        for record in records:
            for sink in self._sinks:
                sink.write(record)
        self._reporter.report(reads, records, self.situation, self.monitor.drafts, self.problems())

    def _keep(self) -> None:
        t = int(self.situation.t)
        active = self.situation.active.values()
        # The next start counts from 0. A power cut must not cause a write each second.
        aged = [replace(alarm, t=0, since_t=alarm.t - t) for alarm in active]
        timeless = [replace(alarm, t=0, since_t=None) for alarm in (*active, *self._unended)]
        self._carryover.keep(
            Saved(self.monitor.carryover(), (*aged, *self._unended)),
            Saved(self.monitor.carryover(lasting=True), tuple(timeless)),
        )

    def _late_ends(self, records: list[Record], t: int) -> list[Alarm]:
        """The ends of the last start's alarms, once it is clear that they have not come back."""
        if not self._unended:
            return []
        now = self.situation.after(records)
        self._unended = [a for a in self._unended if (a.subject, a.kind) not in now.active]
        searching = {name for name, r in now.readings.items() if r.state is State.WARMING_UP}
        over = [
            alarm
            for alarm in self._unended
            if alarm.subject not in searching and (alarm.subject or t > self._began_t + 2 * FAULT_S)
        ]
        self._unended = [alarm for alarm in self._unended if alarm not in over]
        return [Alarm(t, alarm.subject, alarm.kind, active=False) for alarm in over]

    def _take_answers(self, t: int) -> list[Answer]:
        answers = self._answers
        self._answers = []
        if self._panel:
            presses = self._panel.presses
            answers += [Answer(t, None, "button")] * (presses - self._presses)
            self._presses = presses
        return [replace(answer, t=t) for answer in answers]

    def _button_requests(self) -> list[Request]:
        """It is meant for whoever is sounding; else for all, or to watch all again.

        In a car it says "new driver, or rested".
        """
        if not (self._panel and self._panel.button_held.is_set()):
            return []
        self._panel.button_held.clear()
        if self.settings.in_car:
            self.begin_shift()
            return []
        if sounding := {subject for subject, _ in self.situation.active if subject}:
            return [Request(True, "button", subject) for subject in sorted(sounding)]
        return [Request(not self.situation.all_on_standby, "button")]

    def _car_inputs(self, now: datetime | None) -> CarInputs:
        rested = self._rested
        self._rested = False
        return CarInputs(
            wired=self._panel.car_moving if self._panel else None,
            told_moving=self._reporter.told_moving(),
            rested=rested,
            unix_s=now.timestamp() if now else None,
            hour=now.hour + now.minute / 60 if now else None,
        )

    def _close_pinger(self) -> None:
        if self._pinger:
            self._pinger.close()

    def _replace_pinger(self) -> None:
        self._close_pinger()
        heartbeat = self.settings.heartbeat
        self._pinger = Pinger(heartbeat, self._clock) if heartbeat else None
        if self._pinger:
            self._pinger.start()
