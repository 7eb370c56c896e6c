"""Steps an access point through its channels, by announcements on hostapd's control socket."""

import socket
import tempfile
import time
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from threading import Event

from firmware_agent.errors import ReaderError
from firmware_agent.readers.csi.captures import centre_mhz

ANSWER_S = 2.0
MAX_REFUSALS = 20  # hostapd refuses a switch while the last is under way, so a few are normal
BEACONS_AHEAD = 1


def switch_command(channel: int) -> bytes:
    return f"CHAN_SWITCH {BEACONS_AHEAD} {centre_mhz(channel):.0f} bandwidth=20 ht".encode()


def sweep(control: Path, channels: Sequence[int], dwell_s: float, stop: Event) -> None:
    """Until `stop` is set. A refused channel is asked for again, so that none is skipped."""
    # hostapd answers to the sender's address, so ours needs one.
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ours,
    ):
        ours.settimeout(ANSWER_S)
        try:
            ours.bind(f"{folder}/sweep")
            ours.connect(str(control))
            if _ask(ours, b"PING") != b"PONG":
                raise ReaderError(f"{control} is not hostapd's control socket; check the path")
            for channel in cycle(channels):
                if not _switch(ours, channel, dwell_s, stop):
                    return
        except OSError as error:
            raise ReaderError(
                f"{control}: {error.strerror or 'no answer'}; check that hostapd runs with"
                " ctrl_interface set, and that this user may use it"
            ) from None


def _switch(hostapd: socket.socket, channel: int, dwell_s: float, stop: Event) -> bool:
    """False if told to stop meanwhile."""
    for _ in range(MAX_REFUSALS):
        due_s = time.monotonic() + dwell_s
        accepted = _ask(hostapd, switch_command(channel)) == b"OK"
        if stop.wait(max(due_s - time.monotonic(), 0)):
            return False
        if accepted:
            return True
    raise ReaderError(
        f"hostapd will not switch to channel {channel}; check that the country allows it without"
        " a radar check, and that the driver can announce a switch"
    )


def _ask(hostapd: socket.socket, command: bytes) -> bytes:
    hostapd.send(command)
    return hostapd.recv(4096).strip()
