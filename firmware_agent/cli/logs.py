"""Logs go to standard error through a queue, so a blocked one holds up no thread."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from logging.handlers import QueueHandler
from queue import Full, Queue
from threading import Thread

MAX_WAITING = 1000
DRAIN_S = 1.0
# The service logs at the level of errors, unless a line is marked as less.
_JOURNAL_MARKS = {logging.INFO: "<6>", logging.WARNING: "<4>"}


class _Dropping(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(Full):
            super().enqueue(record)


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    waiting: Queue[logging.LogRecord | None] = Queue(MAX_WAITING)
    handler = _Dropping(waiting)
    logger = logging.getLogger("firmware_agent")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    writer = Thread(target=_write, args=(waiting,), name="logs", daemon=True)
    writer.start()
    try:
        yield
    finally:
        logger.removeHandler(handler)
        with contextlib.suppress(Full):
            waiting.put_nowait(None)
        writer.join(DRAIN_S)


def _to_journal() -> bool:
    with contextlib.suppress(OSError):
        stream = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    return False


def _write(waiting: Queue[logging.LogRecord | None]) -> None:
    while (record := waiting.get()) is not None:
        mark = _JOURNAL_MARKS.get(record.levelno, "") if _to_journal() else ""
        line = f"{mark}{record.getMessage()}\n"
        with contextlib.suppress(OSError):
            if sys.stderr is sys.__stderr__:
                os.write(2, line.encode(errors="replace"))  # takes no lock that the exit needs
            else:  # the live view has put itself in between, to print above its charts
                sys.stderr.write(line)
