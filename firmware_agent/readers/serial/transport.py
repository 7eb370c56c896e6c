"""Runs a module's dialect over a serial port."""

import contextlib
import logging
import math
import termios
import time
from pathlib import Path

import serial

from firmware_agent.config import Reader
from firmware_agent.errors import ReaderError
from firmware_agent.readers.driver import POLL_S, check_region, power_notice
from firmware_agent.readers.serial.cooling import Cooling
from firmware_agent.readers.serial.dialect import Dialect, Event, Notice, Reply, Sighting, Trouble
from firmware_agent.readers.serial.framing import Deframer
from firmware_agent.records import Read

log = logging.getLogger(__name__)

BY_ID = Path("/dev/serial/by-id")
HELLO_S = 0.2
REPLY_S = 2.0
DRAIN_S = 1.5
FIRST_ROUND_S = 2.5
NOTICE_S = 60.0  # a notice that is not repeated in this time is over
BROWN_OUT = (
    "it takes commands, but stops as soon as it transmits; give it a supply of its own, or lower"
    " reader.power_dbm"
)


class SerialDriver:
    def __init__(self, settings: Reader, dialect: Dialect) -> None:
        self._settings = settings
        self._dialect = dialect
        self._port: serial.Serial | None = None
        self._deframer = Deframer(dialect.framing)
        self._likely_baud = dialect.bauds[0]
        self._cooling = Cooling()
        self._first_round_due_s = math.inf
        self.identity = f"a {settings.scheme} module"
        self.notice: str | None = None
        self._short_power: str | None = None
        self._noticed_s = -math.inf
        self._modulus = settings.phase_modulus or dialect.phase_modulus
        self._rad_per_count = math.radians(
            settings.phase_deg_per_count or dialect.phase_deg_per_count
        )
        self._doubts_modulus = False

    def open(self) -> None:
        self._port = _open_port(self._settings.device)
        self._find_baud()
        if faster := self._dialect.speed_up(self._ask):
            self._likely_baud = faster
            self._find_baud()
        self._start()

    def poll(self) -> list[Read] | None:
        events = self._receive()
        now_s = time.monotonic()
        for event in events:
            self._check(event)
            if more := self._dialect.keep_going(event):
                self._line.write(more)
        reads = [self._read(event) for event in events if isinstance(event, Sighting)]
        check_region([read.frequency_mhz for read in reads], self._settings.region)
        # That it takes a command does not show that it can transmit.
        if all(isinstance(event, Reply) for event in events):
            if now_s > self._first_round_due_s:
                raise ReaderError(BROWN_OUT)
            return None
        self._first_round_due_s = math.inf
        if now_s - self._noticed_s > NOTICE_S:
            self.notice = self._short_power
        if self._cooling.regains(now_s):
            self._hush()
            self._start()
        return reads

    def _start(self) -> None:
        power_dbm = max(self._settings.power_dbm - self._cooling.backed_off_db, 0)
        self._short_power = power_notice(power_dbm, self._dialect.set_up(self._ask, power_dbm))
        self._line.write(self._dialect.start())
        self._first_round_due_s = time.monotonic() + FIRST_ROUND_S

    def write_epc(self, old: str, new: str) -> None:
        self._hush()
        self._dialect.write_epc(self._ask, bytes.fromhex(old), bytes.fromhex(new))
        self._line.write(self._dialect.start())

    def close(self) -> None:
        if self._port is None:
            return
        # A module goes on transmitting after its host has gone.
        with contextlib.suppress(OSError, termios.error):
            self._hush()
        with contextlib.suppress(OSError, termios.error):
            self._port.close()
        self._port = None

    @property
    def _line(self) -> serial.Serial:
        assert self._port is not None
        return self._port

    def _find_baud(self) -> None:
        opcode, data = self._dialect.hello
        for baud in dict.fromkeys((self._likely_baud, *self._dialect.bauds)):
            with contextlib.suppress(ReaderError, ValueError, termios.error):
                self._line.baudrate = baud
                # In a stream that goes on, a false start can hold the answer up.
                wait_s = HELLO_S if self._hush() else REPLY_S
                self.identity = self._dialect.identity(self._ask(opcode, data, wait_s).data)
                self._likely_baud = baud
                return
        raise ReaderError(
            "it answers at no baud rate; check that reader.url names the right kind of module,"
            " and unplug it for a moment"
        )

    def _hush(self) -> bool:
        """Stop a stream, perhaps one left by an earlier program. Gives whether it fell quiet."""
        self._line.write(self._dialect.stop)
        deadline_s = time.monotonic() + DRAIN_S
        while self._line.read(max(self._line.in_waiting, 1)) and time.monotonic() < deadline_s:
            pass
        self._deframer = Deframer(self._dialect.framing)
        return time.monotonic() < deadline_s

    def _ask(self, opcode: int, data: bytes, seconds: float = REPLY_S) -> Reply:
        self._line.write(self._dialect.command(opcode, data))
        deadline_s = time.monotonic() + seconds
        while time.monotonic() < deadline_s:
            for event in self._receive():
                self._check(event)
                if isinstance(event, Reply) and event.opcode == opcode:
                    return event
        raise ReaderError(f"it does not answer command {opcode:02X}; check its cable and power")

    def _receive(self) -> list[Event]:
        try:
            data = self._line.read(max(self._line.in_waiting, 1))
        except OSError:
            raise ReaderError("it has been unplugged or has lost power") from None
        return [
            event for frame in self._deframer.feed(data) for event in self._dialect.decode(frame)
        ]

    def _check(self, event: Event) -> None:
        now_s = time.monotonic()
        if isinstance(event, Trouble):
            if event.too_hot:
                self._cooling.too_hot(now_s)
            raise ReaderError(event.message)
        if isinstance(event, Notice):
            if event.warm:
                self._cooling.warm(now_s)
            if self.notice is None:
                log.warning("reader: %s", event.message)
            self.notice = event.message
            self._noticed_s = now_s

    def _read(self, seen: Sighting) -> Read:
        if seen.phase_counts > self._modulus and not self._doubts_modulus:
            self._doubts_modulus = True
            log.warning(
                "reader: its phase reaches %d, past reader.phase_modulus = %d. Correct that"
                " and reader.phase_deg_per_count.",
                seen.phase_counts,
                self._modulus,
            )
        phase_rad = seen.phase_counts % self._modulus * self._rad_per_count
        return Read(
            seen.time_s, seen.epc, seen.antenna, 0, seen.frequency_mhz, phase_rad, seen.rssi_dbm
        )


def _open_port(device: Path) -> serial.Serial:
    try:
        return serial.Serial(str(device), timeout=POLL_S, write_timeout=1, exclusive=True)
    except (OSError, termios.error) as error:
        if device.exists():
            raise ReaderError(
                f"cannot open {device} ({error}); close other programs that use it, and put this"
                " user in the dialout group"
            ) from None
        found = ", ".join(map(str, sorted(BY_ID.glob("*")))) or "none"
        raise ReaderError(
            f"there is no {device}; plug it in, or use one of these: {found}"
        ) from None
