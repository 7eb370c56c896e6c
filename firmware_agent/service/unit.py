"""The unit's loop, which goes on through set-up and every change of the settings."""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from threading import Event
from typing import Any, TypeAlias, TypeVar

from firmware_agent import supervision
from firmware_agent.alarms.situation import Situation
from firmware_agent.alarms.standby import Request
from firmware_agent.clock import Clock, use_time_zone
from firmware_agent.config import Gpio, Reader, Settings
from firmware_agent.errors import ControlError
from firmware_agent.outputs.panel import Panel
from firmware_agent.outputs.sink import Sink
from firmware_agent.readers.driver import Driver
from firmware_agent.readers.feed import Feed
from firmware_agent.records import Reads
from firmware_agent.service.agent import Agent
from firmware_agent.service.runtime import runtime_file
from firmware_agent.service.tag_search import TagSearch

log = logging.getLogger(__name__)

_T = TypeVar("_T")
DriverMaker: TypeAlias = Callable[[Reader, Clock, str], Driver]

TRANSIT_S = 0.3  # each second is judged this late, so that its last reads have arrived
ANSWER_S = 5.0  # for the loop to take a request
NOT_SET_UP = "set-up: nobody is being watched; open this unit's page, or edit its settings"


class Unit:
    """Other threads reach it only through `call`, so that the loop needs no lock."""

    def __init__(
        self,
        name: str,
        gpio: Gpio | None,
        panel: Panel | None,
        sinks: Sequence[Sink],
        clock: Clock,
        make_driver: DriverMaker,
        stack: ExitStack,
    ) -> None:
        """`stack` closes all that it opens."""
        self.panel = panel
        self.clock = clock
        self.agent: Agent | None = None
        self.search = TagSearch()
        self.feed = stack.enter_context(Feed(None, clock))
        self.judged_s = clock.now()
        self._name = name
        self._gpio = gpio.model_dump(exclude_none=True) if gpio else None
        self._sinks = sinks
        self.make_driver = make_driver
        self._stack = stack
        self._t = 0
        self._reader: Reader | None = None
        self._filter = ""
        self._calls: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._requests: list[Request] = []
        self._reported: list[str] | None = None

    @property
    def settings(self) -> Settings | None:
        return self.agent.settings if self.agent else None

    def run(self, stop: Event, tend: Callable[[], dict[str, str | None]]) -> None:
        """`tend` is called each second, and gives the problems of the parts that are not ours."""
        clock = self.clock
        while not clock.wait(stop, self._t + 1 + TRANSIT_S - clock.now()):
            done = [(self._made(call, future), future) for call, future in self._take_calls()]
            self._t = max(self._t + 1, math.floor(clock.now() - TRANSIT_S))
            self._step(self.feed.take())
            self.judged_s = clock.now()
            for result, future in done:
                if not future.done():
                    future.set_result(result)
            self._report(tend())
        supervision.stopping()

    def call(self, function: Callable[[], _T]) -> _T:
        """Have the loop run it. This returns once the second after it has been judged."""
        future: Future[_T] = Future()
        self._calls.append((function, future))
        try:
            return future.result(ANSWER_S)
        except TimeoutError:
            if future.cancel():
                raise ControlError("The unit did not answer. Go and look at it.") from None
            return future.result()

    def apply(self, settings: Settings | None) -> None:
        """Go on with these settings, or with None stay in set-up."""
        if settings is None:
            self.use_reader(None)
            return
        use_time_zone(settings.network.time_zone)
        self._use(settings.reader, self._wanted_filter(settings))
        if self.agent:
            self.agent.reconfigure(settings)
        else:
            runtime = runtime_file(f"{self._name}.json")
            parts = self.feed, self.panel, self._sinks, self.clock, runtime, self._t
            self.agent = self._stack.enter_context(Agent(settings, *parts))

    def use_reader(self, reader: Reader | None) -> None:
        """For set-up, before there is anyone to watch."""
        self._use(reader, "")

    def request(self, request: Request) -> list[str]:
        """Gives those for whom it is refused. It is then granted for nobody."""
        assert self.agent is not None
        self._requests.append(request)
        return self.agent.monitor.refusing(request)

    def _take_calls(self) -> list[tuple[Callable[[], Any], Future[Any]]]:
        calls = [self._calls.popleft() for _ in range(len(self._calls))]
        return [(call, future) for call, future in calls if future.set_running_or_notify_cancel()]

    def _made(self, call: Callable[[], Any], future: Future[Any]) -> Any:
        try:
            return call()
        except Exception as error:  # it is the caller's, and must not stop the watch
            future.set_exception(error)

    def _step(self, reads: Reads) -> None:
        agent = self.agent
        panel = self.panel
        if agent:
            requests = self._requests
            self._requests = []
            agent.step(reads, self._t, requests)
            self._use(agent.settings.reader, self._wanted_filter(agent.settings))
        elif panel:
            panel.situation = Situation(self._t, set_up=False)
        if panel:
            panel.check()
        supervision.heartbeat(self._gpio, apnea=bool(agent and agent.situation.apnea))
        self.search.step(reads, agent.settings.subjects if agent else (), self._t)

    def _wanted_filter(self, settings: Settings) -> str:
        """A search for tags must see them all."""
        reader = settings.reader
        filters = reader is not None and reader.scheme == "llrp" and reader.tag_filter
        return settings.epc_prefix if filters and not self.search.active(self._t) else ""

    def _use(self, reader: Reader | None, epc_filter: str) -> None:
        if (reader, epc_filter) != (self._reader, self._filter):
            self.feed.replace(self.make_driver(reader, self.clock, epc_filter) if reader else None)
            self._reader = reader
            self._filter = epc_filter

    def _report(self, others: dict[str, str | None]) -> None:
        problems = (self.agent.problems() if self.agent else {}) | others
        lines = [f"{part}: {problem}" for part, problem in problems.items() if problem]
        lines += self.agent.unread_tags() if self.agent else [NOT_SET_UP]
        if lines != self._reported:
            supervision.report(lines)
            self._reported = lines
