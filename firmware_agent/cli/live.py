"""What the commands that use a live reader share."""

import math
import signal
from collections.abc import Generator
from pathlib import Path
from threading import Event

from firmware_agent.clock import Clock
from firmware_agent.config import Reader
from firmware_agent.config.file import from_options, load_reader
from firmware_agent.errors import ReaderError, SettingsError
from firmware_agent.readers.connect import driver_for
from firmware_agent.readers.driver import Driver
from firmware_agent.readers.feed import Feed
from firmware_agent.records import Reads

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def stop_on_signals() -> Event:
    """An event that is set by whatever asks us to end, so the transmitter gets stopped."""
    stop = Event()
    for number in STOP_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN or number != signal.SIGHUP:  # nohup
            signal.signal(number, lambda *_: stop.set())
    return stop


def chosen_reader(
    config: Path | None, url: str | None, region: str | None, power_dbm: float | None
) -> Reader:
    options = {"url": url, "region": region, "power_dbm": power_dbm}
    given = {key: value for key, value in options.items() if value is not None}
    if config is None and url is None:
        raise SettingsError("name the reader: pass --config FILE, or --reader URL and --region")
    stored = load_reader(config).model_dump(exclude_unset=True) if config else {}
    return from_options(Reader, stored | given)


def each_second(
    reader: Reader, seconds: float | None, driver: Driver | None = None
) -> Generator[tuple[int, Reads]]:
    """Every tag's reads, until a signal or the time is up. The reader is retried meanwhile."""
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    stop = stop_on_signals()
    clock = Clock()
    t = 0
    heard = False
    try:
        with Feed(driver or driver_for(reader, clock), clock) as feed:
            while t < (seconds or math.inf) and not stop.is_set():
                t += 1
                clock.wait(stop, t - clock.now())
                reads = feed.take()
                heard = heard or len(reads) > 0
                yield t, reads
    finally:  # a prompt may follow, which Ctrl+C must be able to end
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if feed.problem and not heard:
        raise ReaderError(f"the reader never worked: {feed.problem}")
