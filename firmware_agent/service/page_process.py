"""Runs the page in a process of its own, so that no visitor can take time from the buzzer."""

import contextlib
import logging
import subprocess
import sys
from dataclasses import asdict
from threading import Event, Thread
from typing import Self

from firmware_agent.outputs.json_lines import encode
from firmware_agent.web.config import READY, WebConfig

log = logging.getLogger(__name__)

RETRY_S = 5.0
LOOK_S = 0.2


class PageProcess:
    """It is started again whenever it ends, as when its address is not there yet."""

    def __init__(self) -> None:
        self.problem: str | None = None
        self._wanted: WebConfig | None = None
        self._process: subprocess.Popen[str] | None = None
        self._stop = Event()
        self._thread = Thread(target=self._run, name="page", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        while self._thread.is_alive():
            self._kill()
            self._thread.join(0.1)

    def serve(self, web: WebConfig | None) -> None:
        """Only another address or certificate ends the one that is running."""
        if web != self._wanted:
            self._wanted = web
            self._kill()

    def _kill(self) -> None:
        if self._process:
            self._process.kill()

    def _run(self) -> None:
        while not self._stop.wait(LOOK_S):
            if (web := self._wanted) is None:
                self.problem = None
                continue
            try:
                problem = self._until_it_ends(web)
            except OSError as error:
                problem = f"it cannot be started ({error.strerror})"
            if web == self._wanted and not self._stop.is_set():
                if problem != self.problem:
                    log.error("page: %s. Monitoring goes on.", problem)
                self.problem = problem
                self._stop.wait(RETRY_S)

    def _until_it_ends(self, web: WebConfig) -> str:
        """Gives the reason why it ended."""
        command = [sys.executable, "-P", "-m", "firmware_agent.web"]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, process_group=0
        ) as self._process:
            assert self._process.stdin and self._process.stdout  # noqa: PT018
            with contextlib.suppress(BrokenPipeError):
                print(encode(asdict(web)), file=self._process.stdin, flush=True)
            if (first := self._process.stdout.readline().strip()) == READY:
                self.problem = None
                first = ""
            self._process.stdout.read()
        return first or "it has stopped"
