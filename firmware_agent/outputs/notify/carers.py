"""Sends the notices, each contact on a thread of its own, so that one who hangs delays nobody."""

import logging
from collections import deque
from collections.abc import Iterable, Sequence
from threading import Event, Thread
from typing import Self

from firmware_agent.clock import Clock
from firmware_agent.config import Notify
from firmware_agent.errors import NotifyError
from firmware_agent.outputs.notify.notices import Episode, Notices
from firmware_agent.outputs.notify.service import PartlySentError, Service
from firmware_agent.records import Alarm, Answer, Record, Standby

log = logging.getLogger(__name__)

TICK_S = 0.1
MAX_WAITING = 1000


class Carers:
    def __init__(self, device: str, clock: Clock, unended: Sequence[Alarm] = ()) -> None:
        """`unended` are the alarms that the last start told of, and never of their end."""
        self._device = device
        self._clock = clock
        self._unended = unended
        self._contacts: list[_Contact] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for contact in self._contacts:
            contact.stop.set()

    def choose(self, contacts: Sequence[Notify], active: Iterable[Alarm] = ()) -> None:
        """Those who stay go on as they were. A new one is told of the `active` alarms."""
        leaving = list(self._contacts)
        staying = []
        for number, settings in enumerate(contacts, 1):
            if contact := next((each for each in leaving if each.settings == settings), None):
                leaving.remove(contact)
            else:
                contact = _Contact(settings, number, self._device, self._clock, self._unended)
                contact.waiting.extend((alarm, self._clock.now()) for alarm in active)
                Thread(target=contact.run, name="notify", daemon=True).start()
            staying.append(contact)
        for contact in leaving:
            contact.stop.set()
        self._contacts = staying
        self._unended = ()

    def tell(self, records: Sequence[Record], now_s: float) -> None:
        news = [(each, now_s) for each in records if isinstance(each, Alarm | Standby | Answer)]
        for contact in self._contacts:
            contact.waiting.extend(news)

    def problems(self) -> dict[str, str | None]:
        troubles = "; ".join(contact.problem for contact in self._contacts if contact.problem)
        return {"notify": troubles or None} if self._contacts else {}


class _Contact:
    def __init__(
        self, settings: Notify, number: int, device: str, clock: Clock, unended: Sequence[Alarm]
    ) -> None:
        self.settings = settings
        self.waiting: deque[tuple[Record, float]] = deque(maxlen=MAX_WAITING)
        self.problem: str | None = None
        self.stop = Event()
        self._number = number
        self._clock = clock
        self._notices = Notices(settings, device)
        for alarm in unended:
            self._notices.resume(alarm, clock.now())

    def run(self) -> None:
        try:
            service = Service(self.settings, self._number)
        except NotifyError as error:
            self._report(str(error))
            return
        while not self._clock.wait(self.stop, TICK_S):
            while self.waiting:
                self._notices.hear(*self.waiting.popleft())
            if episode := self._notices.due(self._clock.now()):
                self._send(service, episode)

    def _send(self, service: Service, episode: Episode) -> None:
        try:
            service.send(self._notices.notice(episode, self._clock.now()))
            self.problem = None
        except PartlySentError as error:
            self._report(str(error))
        except Exception as error:  # a plug-in's own error might quote the address
            known = isinstance(error, NotifyError)
            self._report(str(error) if known else f"{service.label} failed")
            self._notices.failed(episode, self._clock.now())
            return
        self._notices.sent(episode, self._clock.now())

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.error("notify: %s. Monitoring goes on.", problem)
        self.problem = problem
