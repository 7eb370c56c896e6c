"""Sounds when the agent has crashed, hangs or cannot start.

It runs all the time as a process of its own, and holds the pins only while it sounds. So that
whatever broke the agent spares it, it imports only the standard library and gpiod.
"""

import argparse
import contextlib
import json
import math
import os
import select
import signal
import socket
import sys
import time
from pathlib import Path
from threading import Event

from firmware_agent.alarms.button import SILENCE_S, Button
from firmware_agent.alarms.sounds import CANNOT_SEE, NOT_BREATHING
from firmware_agent.errors import PinError
from firmware_agent.outputs.lines import Lines
from firmware_agent.service.wiring import Wiring
from firmware_agent.supervision import (
    ALIVE,
    CLAIM,
    FAILED,
    LAST_STOP_NAME,
    SOUNDER_VARIABLE,
    runtime_folder,
    tell,
)

START_S = 60.0  # for the agent to load on a cold, slow card; a failure is told sooner
SILENT_S = 6.0  # the agent reports every second
SOUNDING_TICK_S = 0.01
IDLE_TICK_S = 0.2
WATCHDOG_EVERY_S = 1.0
MAX_WORD_BYTES = 4096


class AgentWatchdog:
    """Decides whether to sound, and how."""

    def __init__(self, now_s: float) -> None:
        self._due_s = now_s + START_S
        self._silenced_until_s = -math.inf
        self._button = Button()
        self._pattern = CANNOT_SEE

    def hear(self, word: bytes, now_s: float, apnea: bool = False) -> None:
        if word == FAILED:
            self._due_s = min(self._due_s, now_s)
        elif word in (ALIVE, CLAIM):
            self._due_s = now_s + SILENT_S
        if word == ALIVE:  # the next failure is a new one
            self._silenced_until_s = -math.inf
            self._pattern = NOT_BREATHING if apnea else CANNOT_SEE

    def failing(self, now_s: float) -> bool:
        return now_s >= self._due_s

    def levels(self, button_down: bool, sounding_s: float, now_s: float) -> dict[str, bool]:
        if self._button.pressed(button_down, now_s):
            self._silenced_until_s = now_s + SILENCE_S
        silenced = now_s < self._silenced_until_s
        buzzer = self._pattern.is_on(sounding_s) and not silenced
        return {"buzzer": buzzer, "fault_light": True, "silenced_light": silenced}


class Sounder:
    def __init__(self, inbox: socket.socket, wiring: Wiring, stop: Event) -> None:
        self._inbox = inbox
        self._wiring = wiring
        self._stop = stop
        self._watchdog = AgentWatchdog(time.monotonic())
        self._fed_s = time.monotonic()

    def run(self) -> None:
        said = ""
        while not self._stop.is_set():
            if not self._listen(IDLE_TICK_S):
                continue
            try:
                with contextlib.closing(self._wiring.claim()) as lines:
                    print("The agent is not running: sounding.", file=sys.stderr, flush=True)
                    self._sound(lines)
            except (PinError, OSError) as error:  # a hung agent holds the pins until it is killed
                if str(error) != said:
                    said = str(error)
                    print(said, file=sys.stderr, flush=True)

    def _sound(self, lines: Lines) -> None:
        since_s = time.monotonic()
        while not self._stop.is_set() and self._listen(SOUNDING_TICK_S):
            now_s = time.monotonic()
            lines.write(self._watchdog.levels(bool(lines.read("button")), now_s - since_s, now_s))

    def _listen(self, seconds: float) -> bool:
        """Wait for a word from the agent, and say whether it is failing."""
        if select.select([self._inbox], [], [], seconds)[0]:
            self._hear(self._inbox.recv(MAX_WORD_BYTES))
        if (now_s := time.monotonic()) >= self._fed_s + WATCHDOG_EVERY_S:
            self._fed_s = now_s
            tell("NOTIFY_SOCKET", b"WATCHDOG=1")  # systemd replaces a sounder that hangs
        return self._watchdog.failing(now_s)

    def _hear(self, message: bytes) -> None:
        word, _, more = message.partition(b" ")
        news = json.loads(more or "{}")
        self._watchdog.hear(word, time.monotonic(), bool(news.get("apnea")))
        if news.get("gpio"):
            self._wiring.remember(news["gpio"])


def _note_stop() -> None:
    """systemd calls this after every exit. A clean one sounds only if no restart follows."""
    if (result := os.environ.get("SERVICE_RESULT", "unknown")) != "success":
        tell(SOUNDER_VARIABLE, FAILED)
    if folder := runtime_folder():
        with contextlib.suppress(OSError):
            (folder / LAST_STOP_NAME).write_text(result)


def main() -> None:
    parser = argparse.ArgumentParser(prog="breathwatch-sounder", description=__doc__)
    parser.add_argument("action", choices=["run", "failed", "off"], help="off: set every pin low")
    parser.add_argument("--config", type=Path, default=Path("/etc/breathwatch/breathwatch.toml"))
    parser.add_argument("--memory", type=Path, help="a file in which to remember the pins")
    parser.add_argument("--fallback", type=Path, help="settings whose pins are the last resort")
    args = parser.parse_args()
    wiring = Wiring(args.config, args.memory, args.fallback)
    if args.action == "off":
        with contextlib.suppress(PinError):  # whoever holds the pins is driving them
            wiring.claim().close()
    elif args.action == "failed":
        _note_stop()
    elif address := os.environ.get(SOUNDER_VARIABLE):
        stop = Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as inbox:
            Path(address).unlink(missing_ok=True)
            inbox.bind(address)
            tell("NOTIFY_SOCKET", b"READY=1")
            Sounder(inbox, wiring, stop).run()
    else:
        parser.error(f"set {SOUNDER_VARIABLE} to the socket's path, here and for the agent")


if __name__ == "__main__":
    main()
