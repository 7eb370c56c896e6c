"""Reads and a time in, records out. `run`, `replay` and `demo` all go through here."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from firmware_agent.alarms import standby
from firmware_agent.alarms.car import CUE_REPEATED
from firmware_agent.alarms.driver import Driver
from firmware_agent.alarms.standby import Request
from firmware_agent.alarms.watch import Carryover, Inputs, Watch
from firmware_agent.config import Settings, Subject
from firmware_agent.records import Alarm, Kind, Reads, Record
from firmware_agent.sensing.evidence import Pipeline
from firmware_agent.sensing.guard import Guarded
from firmware_agent.sensing.live import LivePipelines

NO_INPUTS = Inputs()


class Monitor:
    """Judges each whole second from the reads up to it, however they arrive in batches."""

    def __init__(
        self,
        settings: Settings,
        pipeline: Callable[[Subject], Pipeline] | None = None,
        carryover: Mapping[str, Carryover] | None = None,
        t: int = 0,
    ) -> None:
        """`carryover` is what an earlier start left, by subject. The first second follows `t`."""
        self._settings = settings
        self._given_pipeline = pipeline
        make = pipeline or LivePipelines(settings)
        self._sensing = {each.name: Guarded(each, settings, make) for each in settings.subjects}
        self._watches = {
            each.name: self._watch(each, (carryover or {}).get(each.name))
            for each in settings.subjects
        }
        self._waiting = Reads.of()
        self._t = t
        self._reader_fault = False

    def advance(self, reads: Reads, now_s: float, inputs: Inputs = NO_INPUTS) -> list[Record]:
        """The records of every whole second up to `now_s`. Later reads wait their turn."""
        waiting = Reads.join([self._waiting, reads])
        waiting = waiting[np.argsort(waiting.time_s, kind="stable")]
        # A read that comes after its second was judged counts at the start of the next.
        waiting = replace(waiting, time_s=np.maximum(waiting.time_s, self._t))
        records: list[Record] = []
        while self._t + 1 <= now_s:
            self._t += 1
            due, waiting = waiting.split(self._t)
            if inputs.reader_fault != self._reader_fault:
                self._reader_fault = inputs.reader_fault
                level = CUE_REPEATED if self._settings.in_car else None
                records.append(Alarm(self._t, None, Kind.READER_FAULT, self._reader_fault, level))
            # Requests are about the present, which is the last of several seconds.
            requests = inputs.requests if self._t + 1 > now_s else ()
            now = replace(inputs, requests=tuple(r for r in requests if not self.refusing(r)))
            for name, watch in self._watches.items():
                records += watch.step(self._sensing[name].step(due, self._t), now, self._t)
        self._waiting = waiting
        return records

    def replay(self, batches: Iterable[Reads]) -> Iterator[Record]:
        """The records of a whole recording, whose batches are in time order."""
        for reads in batches:
            if len(reads):
                # More reads may share the last one's time, so its instant stays open.
                yield from self.advance(reads, float(np.nextafter(reads.time_s[-1], -np.inf)))
        yield from self.finish()

    def reconfigure(self, settings: Settings, renamed: Mapping[str, str]) -> list[Record]:
        """Go on with other settings. Sensing starts again only for those whose tags have changed.

        `renamed` gives the old name of anyone who has a new one. Whoever is gone has their alarms
        and their night ended, in the records that are given back.
        """
        old = self._settings
        watches = self._watches
        sensing = self._sensing
        before = {subject.name: subject for subject in old.subjects}
        make = self._given_pipeline or LivePipelines(settings)
        self._settings = settings
        self._watches = {}
        self._sensing = {}
        for subject in settings.subjects:
            name = subject.name
            earlier = (
                before.get(renamed.get(name, name)) if old.profile == settings.profile else None
            )
            unchanged = earlier is not None and _sensed(earlier, old) == _sensed(subject, settings)
            self._sensing[name] = (
                sensing[earlier.name] if earlier and unchanged else Guarded(subject, settings, make)
            )
            if earlier and earlier.name == name:
                self._watches[name] = watches.pop(name)
                self._watches[name].reconfigure(settings.alarms_of(subject), not unchanged)
            else:
                carryover = watches[earlier.name].carryover() if earlier else None
                self._watches[name] = self._watch(subject, carryover)
        return [record for watch in watches.values() for record in watch.withdraw(self._t)]

    def refusing(self, request: Request) -> list[str]:
        """Those for whom a request cannot be granted now. It is then granted for nobody."""
        return [
            name
            for name, watch in self._watches.items()
            if request.subject in (None, name) and standby.refuses(watch.person, request)
        ]

    @property
    def problem(self) -> str | None:
        """Why someone's breathing cannot be judged at all."""
        return next((each.problem for each in self._sensing.values() if each.problem), None)

    def carryover(self, lasting: bool = False) -> dict[str, Carryover]:
        """What the next start should go on with: after a restart, or if `lasting`, a power cut."""
        return {name: watch.carryover(lasting) for name, watch in self._watches.items()}

    @property
    def drivers(self) -> dict[str, Driver]:
        return {name: watch.driver for name, watch in self._watches.items() if watch.driver}

    def drafts(self) -> list[Record]:
        """The nights or trips under way, as they would end now."""
        return [draft for watch in self._watches.values() if (draft := watch.draft(self._t))]

    def finish(self) -> list[Record]:
        """End them."""
        return [record for watch in self._watches.values() for record in watch.finish(self._t)]

    def _watch(self, subject: Subject, carryover: Carryover | None) -> Watch:
        settings = self._settings
        return Watch(subject.name, settings.alarms_of(subject), settings.in_car, carryover)


def _sensed(subject: Subject, settings: Settings) -> object:
    """All that a person's sensing depends on."""
    reader = settings.reader
    # Tags around a bed are followed together, and without a list, the name picks the tags.
    heard = settings.contactless if subject in settings.contactless else [subject]
    shared = [each.name for each in heard] if len(heard) > 1 or not subject.tags else None
    return reader, shared, [(each.sensing, each.tags, each.sender) for each in heard]
