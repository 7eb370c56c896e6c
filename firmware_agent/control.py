"""How `breathwatch standby` and the page talk to the running agent: one line of JSON each way."""

import contextlib
import hashlib
import json
import logging
import os
import socket
import struct
from collections.abc import Callable, Mapping
from pathlib import Path
from socketserver import StreamRequestHandler, ThreadingUnixStreamServer
from threading import Thread
from typing import Any, Self, TypeAlias

from firmware_agent.errors import AgentAbsentError, BreathwatchError, ControlError

log = logging.getLogger(__name__)

Handlers: TypeAlias = Mapping[str, Callable[..., Any]]

ANSWER_S = 60.0  # trying each kind of serial module takes the longest
MAX_LINE_BYTES = 1 << 20


def name_for(config: Path) -> str:
    """The socket is Linux's nameless kind, which needs no writable folder."""
    return "breathwatch-" + hashlib.sha256(os.fsencode(config.resolve())).hexdigest()[:16]


def ask(name: str, what: str, seconds: float = ANSWER_S, /, **arguments: Any) -> Any:
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(seconds)
            connection.connect(f"\0{name}")
            connection.sendall(json.dumps([what, arguments]).encode() + b"\n")
            with connection.makefile("rb") as answers:
                answer = json.loads(answers.readline())
    except (OSError, ValueError):
        raise AgentAbsentError("the unit is not running with these settings; start it") from None
    if "refused" in answer:
        raise ControlError(answer["refused"], answer.get("fields"))
    return answer["result"]


class ControlServer:
    """A name that is taken is a `problem`, and never stops the monitoring."""

    def __init__(self, name: str, handlers: Handlers) -> None:
        self.problem: str | None = None
        self._server: _Server | None = None
        try:
            self._server = _Server(f"\0{name}", _Handler)
            self._server.handlers = handlers
        except OSError as error:
            self.problem = f"no commands are taken ({error.strerror}); is a second agent running?"
            log.error("control: %s", self.problem)

    def __enter__(self) -> Self:
        if self._server:
            Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._server:
            self._server.shutdown()
            self._server.server_close()


class _Server(ThreadingUnixStreamServer):
    daemon_threads = True
    block_on_close = False
    handlers: Handlers


class _Handler(StreamRequestHandler):
    server: _Server
    timeout = 5

    def handle(self) -> None:
        with contextlib.suppress(OSError):
            self.wfile.write(json.dumps(self._answer()).encode() + b"\n")

    def _answer(self) -> dict[str, Any]:
        peer = self.connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        line = self.rfile.readline(MAX_LINE_BYTES)
        if struct.unpack("iII", peer)[1] not in (0, os.getuid()):
            return {"refused": "only the unit's own user may ask this; use sudo"}
        try:
            what, arguments = json.loads(line)
            if what not in self.server.handlers:
                return {"refused": "the unit cannot do that just now; load the page again"}
            return {"result": self.server.handlers[what](**arguments)}
        except BreathwatchError as error:
            fields = error.fields if isinstance(error, ControlError) else {}
            return {"refused": str(error), "fields": fields}
        except (ValueError, TypeError, LookupError, AttributeError):
            return {"refused": "the request makes no sense"}
