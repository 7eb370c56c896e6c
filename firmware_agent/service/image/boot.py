"""`breathwatch-boot`: applies the card's settings, and writes their mistakes beside them.

The card's first partition is all that the owner of a headless unit can read.
"""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from firmware_agent.config import Gpio, Network
from firmware_agent.config import file as settings_file
from firmware_agent.errors import BreathwatchError, PinError, SettingsError
from firmware_agent.outputs.lines import find_chip
from firmware_agent.service.image import network
from firmware_agent.supervision import LAST_STOP_NAME, OPENED_NAME, PROBLEM_SEPARATOR

CARD = Path("/boot/firmware")
RUN = Path("/run")
WIFI_DEVICE = Path("/sys/class/net/wlan0")
SETTINGS_NAME = "breathwatch.toml"
PROBLEMS_NAME = "PROBLEMS.txt"
REFUSED_FILE = "breathwatch-boot/refused"  # while it exists, the agent does not start
NOT_STARTED = "The unit is NOT monitoring. Mend this in breathwatch.toml, then start it again."
NOT_RUNNING = "The unit is NOT monitoring, though no mistake was found in its settings."
IN_TROUBLE = "A few minutes after its last start, the unit had this trouble."
STOPS = {  # by systemd's word for them
    "watchdog": "It stopped answering. The board may be overloaded, or its power supply weak.",
    "timeout": "It took too long to start. The card may be worn, or the power supply weak.",
    "oom-kill": "It ran out of memory.",
    "exit-code": "It ended with an error.",
}
RESTART_S = 120  # for an agent that is just starting to come up
CHIP_S = 20
# To get an address, with and without a Wi-Fi network to join.
JOIN_S = 45
CABLE_S = 15


@click.group()
def main() -> None:
    """The SD image runs this at boot."""


@main.command()
def apply() -> None:
    """Set up the network, and keep the agent from starting on settings that cannot work."""
    (RUN / REFUSED_FILE).parent.mkdir(exist_ok=True)
    found = mistakes(CARD / SETTINGS_NAME)
    if found:
        (RUN / REFUSED_FILE).touch()
    # A mistake elsewhere in the file must not lock the owner out.
    with contextlib.suppress(SettingsError):
        wanted = _network()
        network.write_files(wanted, RUN)
        socket.sethostname(wanted.hostname)
    explain(NOT_STARTED, found)


@main.command()
def connect() -> None:
    """Apply what was saved on the page. Open the hotspot if set-up has no other way in."""
    waited_s = 0
    with contextlib.suppress(SettingsError):
        while True:
            wanted = _network()
            if _apply_network(wanted):
                waited_s = 0
            elif not _setting_up() or _has_address():
                return
            elif waited_s >= (JOIN_S if wanted.wifi_name else CABLE_S):
                _output("systemctl", "start", "--no-block", "breathwatch-hotspot.service")
                return
            time.sleep(3)
            waited_s += 3


@main.command()
def review() -> None:
    """Write down what the running agent complains of, or why it does not run."""
    if (RUN / REFUSED_FILE).exists():
        return
    for _ in range(0, RESTART_S, 5):
        if _agent("ActiveState") == "active":
            explain(IN_TROUBLE, list(filter(None, _agent("StatusText").split(PROBLEM_SEPARATOR))))
            return
        time.sleep(5)
    path = RUN / "breathwatch" / LAST_STOP_NAME
    stop = path.read_text() if path.exists() else "timeout"
    causes = [STOPS.get(stop, "It was stopped.")]
    if stop == "exit-code":
        errors = _output("journalctl", "-t", "breathwatch", "-p", "err", "-n", "20", "-o", "cat")
        causes += dict.fromkeys(errors.splitlines())
    explain(NOT_RUNNING, causes)


def mistakes(path: Path) -> list[str]:
    if not path.exists():
        return [f"There is no {path.name}. Check that your editor did not add .txt to its name."]
    try:
        _check_for_image(path)
    except BreathwatchError as error:
        return str(error).replace(f"{path.parent}/", "").splitlines()
    return []


def explain(heading: str, problems: Sequence[str]) -> None:
    """The card is written only for news, since a power cut during a write can damage it."""
    path = CARD / PROBLEMS_NAME
    lines = [heading, "", *(f"- {problem}" for problem in problems), ""]
    wanted = "\r\n".join(lines).encode("utf-8-sig", "replace") if problems else None  # for Notepad
    for problem in problems:
        print(problem, file=sys.stderr)
    if wanted != (path.read_bytes() if path.exists() else None):
        with _writable(CARD):
            if wanted:
                path.write_bytes(wanted)
            else:
                path.unlink()


def _apply_network(wanted: Network) -> bool:
    """Whether the Wi-Fi has changed. A stop has to wait, or the files would be left unused."""
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    try:
        changed = network.write_files(wanted, RUN)
        if network.TIME_SERVER_FILE in changed:
            _output("systemctl", "try-restart", "systemd-timesyncd.service")
        if network.WIFI_FILE in changed:  # this also ends the hotspot
            _output("systemctl", "restart", "--no-block", "breathwatch-wifi.service")
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    return network.WIFI_FILE in changed


def _network() -> Network:
    """Only the card can give out root, as the page's settings are written without privileges."""
    path = CARD / SETTINGS_NAME
    card = settings_file.parse_document(settings_file.read_text(path), path)
    key = settings_file.from_options(Network, card.get("network", {})).ssh_key
    return settings_file.load_network(path).model_copy(update={"ssh_key": key})


def _setting_up() -> bool:
    if (RUN / REFUSED_FILE).exists() or not WIFI_DEVICE.exists():
        return False
    document = settings_file.in_force(CARD / SETTINGS_NAME).document
    return "reader" not in document or (RUN / "breathwatch" / OPENED_NAME).exists()


def _has_address() -> bool:
    """A cable straight to a reader gives only a link-local one, which is no way in."""
    return bool(_output("ip", "-4", "-oneline", "address", "show", "scope", "global"))


def _check_for_image(path: Path) -> None:
    document = settings_file.in_force(path).document
    settings_file.load_network(path)
    if "reader" in document:  # without one, the unit opens its set-up page
        reader = settings_file.load_settings(path).reader
        if reader and reader.recording and not reader.recording.is_file():
            raise SettingsError(f"reader.url: there is no {reader.recording}; copy it to the card")
    if "gpio" not in document:
        raise SettingsError("gpio: this table is missing, so no alarm could sound; add it")
    _check_pins(settings_file.from_options(Gpio, document["gpio"]))


def _check_pins(gpio: Gpio) -> None:
    _, count = _awaited_chip(gpio.chip)
    for key, line in gpio.lines.items():
        if line >= count:
            raise PinError(f"gpio.{key}: the chip has no line {line}; use 0 to {count - 1}")


def _awaited_chip(name: str) -> tuple[str, int]:
    """A Pi 5's comes from modules that may load after this step has begun."""
    for _ in range(CHIP_S):
        with contextlib.suppress(PinError):
            return find_chip(name)
        time.sleep(1)
    return find_chip(name)


@contextlib.contextmanager
def _writable(partition: Path) -> Iterator[None]:
    if not os.statvfs(partition).f_flag & os.ST_RDONLY:
        yield
        return
    _output("mount", "-o", "remount,rw", str(partition))
    try:
        yield
    finally:
        _output("mount", "-o", "remount,ro", str(partition))


def _agent(unit_property: str) -> str:
    return _output("systemctl", "show", "breathwatch.service", "-P", unit_property).strip()


def _output(*command: str) -> str:
    return subprocess.check_output(command, encoding="utf-8", errors="replace")
