"""Serves a simulated reader in real time: LLRP on loopback, or a module on a pty."""

import contextlib
import os
import select
import socket
import termios
import tty
from collections.abc import Callable, Iterable
from pathlib import Path

from firmware_agent.clock import Clock
from firmware_agent.records import Read
from firmware_agent.simulation.devices.base import Device
from firmware_agent.simulation.devices.served import Served

TICK_S = 0.004


class Server(Served):
    """Reads that fall due while nobody asks for them are lost, as they would be."""

    def __init__(
        self,
        new_device: Callable[[], Device],
        reads: Iterable[Read],
        clock: Clock,
        where: Path | int,
    ) -> None:
        """`where` is a TCP port (0 for any), or the path at which a link to the pty appears."""
        self._new_device = new_device
        self._reads = iter(reads)
        self._next = next(self._reads, None)
        self._clock = clock
        self.where = where
        self.device = new_device()
        self._listener: socket.socket | None = None
        self._line: int | None = None
        self._pty: int | None = None
        super().__init__()

    def plug(self) -> None:
        with self._lock:
            if isinstance(self.where, int):
                self._listener = socket.create_server(("127.0.0.1", self.where))
                self.where = self._listener.getsockname()[1]
            else:
                self._line, self._pty = os.openpty()
                tty.setraw(self._pty)
                os.set_blocking(self._line, False)
                self.where.symlink_to(os.ttyname(self._pty))

    def unplug(self) -> None:
        """Pull the cable, which also cuts the reader's power."""
        with self._lock:
            if isinstance(self.where, Path):
                self.where.unlink(missing_ok=True)
            if self._listener:
                self._listener.close()
                self._listener = None
            self._hang_up()

    def send(self, data: bytes) -> None:
        """Put bytes on the line. What does not fit is lost, as in a UART."""
        if self._line is not None and data:
            with contextlib.suppress(OSError):
                os.write(self._line, data)

    def _hang_up(self) -> None:
        for descriptor in (self._line, self._pty):
            if descriptor is not None:
                os.close(descriptor)
        self._line = self._pty = None
        self.device = self._new_device()

    def _run(self) -> None:
        while not self._stop.wait(TICK_S):
            with self._lock:
                self._accept()
                self._answer()
                self._report(self._clock.now())

    def _accept(self) -> None:
        if self._line is None and self._listener and select.select([self._listener], [], [], 0)[0]:
            client, _ = self._listener.accept()
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.setblocking(False)
            self._line = client.detach()
            self.send(self.device.greeting())

    def _answer(self) -> None:
        if self._line is None:
            return
        try:
            data = os.read(self._line, 1 << 16)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._hang_up()
        elif self._understood():
            self.send(self.device.receive(data))

    def _report(self, now_s: float) -> None:
        due = []
        while self._next is not None and self._next.time_s <= now_s:
            due.append(self._next)
            self._next = next(self._reads, None)
        if self.device.transmitting:
            data = self.device.report(due, now_s)
            self.send(data if self._understood() else b"")

    def _understood(self) -> bool:
        """A module and a host at different baud rates hear nothing of each other."""
        if self._pty is None:
            return True
        return bool(
            termios.tcgetattr(self._pty)[5] == getattr(termios, f"B{self.device.baud}", None)
        )
