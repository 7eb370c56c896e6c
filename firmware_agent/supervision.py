"""Tells those who watch the agent, systemd and the sounder, that it is alive."""

import contextlib
import json
import os
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

SOUNDER_VARIABLE = "BREATHWATCH_SOUNDER"  # the path of the sounder's socket
ALIVE = b"alive"
CLAIM = b"claim"
FAILED = b"failed"
LAST_STOP_NAME = "last-stop"  # beside that socket: why systemd says that the agent last ended
OPENED_NAME = "setup-opened"  # also there: the button has opened set-up, so a hotspot may start
PROBLEM_SEPARATOR = " | "  # systemd keeps one line of status


def tell(variable: str, word: bytes) -> None:
    """Send a datagram to the socket that an environment variable names, if any. Never waits."""
    if address := os.environ.get(variable):
        if address.startswith("@"):  # systemd's spelling of an abstract address
            address = "\0" + address[1:]
        with (
            contextlib.suppress(OSError),
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender,
        ):
            sender.sendto(word, socket.MSG_DONTWAIT, address)


def runtime_folder() -> Path | None:
    """The sounder's folder, which outlasts a restart of the agent but not a power cut."""
    address = os.environ.get(SOUNDER_VARIABLE)
    return Path(address).parent if address else None


def heartbeat(gpio: Mapping[str, Any] | None, apnea: bool) -> None:
    """Only the loop that decides alarms may call this, and only while they can be heard.

    It tells the sounder which pins to take over, and which sound to go on with.
    """
    tell("NOTIFY_SOCKET", b"READY=1\nWATCHDOG=1")
    tell(SOUNDER_VARIABLE, b"%s %s" % (ALIVE, json.dumps({"gpio": gpio, "apnea": apnea}).encode()))


def report(problems: Iterable[str]) -> None:
    """Have `systemctl status` show what a user should mend."""
    status = " ".join(PROBLEM_SEPARATOR.join(problems).split())
    tell("NOTIFY_SOCKET", f"STATUS={status}".encode(errors="replace"))


def stopping() -> None:
    tell("NOTIFY_SOCKET", b"STOPPING=1")
