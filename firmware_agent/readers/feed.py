"""Keeps one reader delivering, for ever, on a thread of its own."""

import logging
import math
from collections import deque
from threading import Event, Thread
from typing import Self

from firmware_agent.clock import Clock
from firmware_agent.errors import ReaderError
from firmware_agent.readers.driver import Driver
from firmware_agent.readers.phase_watch import PhaseWatch
from firmware_agent.readers.timebase import Timebase
from firmware_agent.records import Read, Reads

log = logging.getLogger(__name__)

SILENT_S = 4.0  # readers are asked for a sign of life every second
FAULT_S = 7.0  # time for one quick reconnection, and still within 10 s
FIRST_RETRY_S = 0.5
LAST_RETRY_S = 8.0
PROVEN_S = 3.0  # a module on a weak supply manages a few reads before it restarts
STEADY_S = 10.0  # a connection that lasted this long resets the back-off
MAX_WAITING_READS = 20_000  # half a minute of the fastest reader; the oldest are dropped
STOP_TIMEOUT_S = 8.0


class Feed:
    def __init__(self, driver: Driver | None, clock: Clock) -> None:
        self._driver = driver
        self._in_use: Driver | None = None
        self._clock = clock
        self._waiting: deque[Read] = deque(maxlen=MAX_WAITING_READS)
        self._alive_at_s = clock.now()
        self._phase_watch = PhaseWatch()
        self._stop = Event()
        self._news = Event()
        self._thread = Thread(target=self._run, name="reader", daemon=True)
        self.problem: str | None = None
        self._worked: Driver | None = None
        self._logged: str | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._news.set()
        self._thread.join(STOP_TIMEOUT_S)

    def replace(self, driver: Driver | None) -> None:
        """Go on with another reader, or with none. It does not wait for the last to close."""
        if self._driver is None:
            self._alive_at_s = self._clock.now()
        self._driver = driver
        self.problem = None
        self._news.set()

    @property
    def has_worked(self) -> bool:
        """Whether the present reader has ever answered."""
        return self._driver is not None and self._worked is self._driver

    @property
    def idle(self) -> bool:
        return self._driver is None and self._in_use is None

    def take(self) -> Reads:
        """The reads since the last call, on our clock."""
        return Reads.of([self._waiting.popleft() for _ in range(len(self._waiting))])

    @property
    def identity(self) -> str:
        return self._driver.identity if self._driver else "no reader"

    @property
    def notice(self) -> str | None:
        """A trouble that does not stop the reads."""
        return self._driver.notice if self._driver else None

    def faulty(self, now_s: float) -> bool:
        return now_s - self._alive_at_s > FAULT_S

    def _run(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._stop.is_set():
            self._news.clear()
            began_s = self._clock.now()
            self._in_use = driver = self._driver
            if driver:
                self._serve(driver)
            self._in_use = None
            if self._alive_at_s - began_s > STEADY_S or driver is not self._driver:
                retry_s = FIRST_RETRY_S
            if not self._stop.is_set():
                self._clock.wait(self._news, retry_s)
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _serve(self, driver: Driver) -> None:
        try:
            driver.open()
            self._pump(driver)
        except (ReaderError, OSError) as error:
            self._report(str(error))
        except Exception as error:  # a driver's own fault must not end the retries
            self._report(f"{type(error).__name__}: {error}", trace=True)
        finally:
            driver.close()

    def _pump(self, driver: Driver) -> None:
        timebase = Timebase()
        opened_s = self._clock.now()
        latest_s = -math.inf
        while not self._stop.is_set() and driver is self._driver:
            reads = driver.poll()
            now_s = self._clock.now()
            if reads is None:
                if now_s - max(self._alive_at_s, opened_s) > SILENT_S:
                    raise ReaderError("it has fallen silent; check its cable and power")
                continue
            self._alive_at_s = now_s
            self._worked = driver
            self.problem = None
            if self._logged and now_s - opened_s >= PROVEN_S:
                log.info("reader: working again")
                self._logged = None
            times_s = timebase.place([read.time_s for read in reads], now_s)
            for time_s, read in zip(times_s, reads, strict=True):
                latest_s = max(latest_s, time_s)
                self._waiting.append(self._phase_watch.screen(Read(latest_s, *read[1:])))

    def _report(self, problem: str, trace: bool = False) -> None:
        if problem != self._logged:
            log.error("reader: %s. Trying again.", problem, exc_info=trace)
        self.problem = self._logged = problem
