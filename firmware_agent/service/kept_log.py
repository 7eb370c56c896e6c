"""Keeps the latest warnings beside the store, as the image's journal ends with its power."""

import logging
import os
import queue
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import TextIOWrapper
from logging.handlers import QueueHandler, RotatingFileHandler
from pathlib import Path
from threading import Thread

MAX_BYTES = 64_000
MAX_WAITING = 200
DRAIN_S = 0.5


class _Waiting(QueueHandler):
    def handleError(self, record: logging.LogRecord) -> None:  # noqa: N802
        """With a blocked disk, warnings are dropped."""


class _PrivateFile(RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:  # noqa: N802
        """The store tells of a bad disk."""

    def _open(self) -> TextIOWrapper:
        Path(self.baseFilename).touch(0o600)
        return super()._open()


@contextmanager
def kept_log(path: Path, redact: Callable[[str], str]) -> Iterator[None]:
    """Names are taken out as each line is written, since the settings may later forget them."""
    waiting: queue.Queue[logging.LogRecord | None] = queue.Queue(MAX_WAITING)
    handler = _Waiting(waiting)
    logger = logging.getLogger("firmware_agent")
    handler.setLevel(logging.WARNING)

    def write() -> None:
        file = _PrivateFile(path, maxBytes=MAX_BYTES, backupCount=1, delay=True)
        file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
        while record := waiting.get():
            record.msg = redact(record.msg)
            with suppress(OSError):
                path.parent.mkdir(0o700, parents=True, exist_ok=True)
                file.emit(record)
                if file.stream:
                    os.fsync(file.stream.fileno())
        file.close()

    (writer := Thread(target=write, name="kept log", daemon=True)).start()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        with suppress(queue.Full):
            waiting.put_nowait(None)
        writer.join(DRAIN_S)
