"""Finds a reader, and a person's tags. Set-up on the page and in the terminal both use this."""

import contextlib
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from firmware_agent.clock import Clock
from firmware_agent.config import SERIAL_SCHEMES, Reader
from firmware_agent.config.file import from_options
from firmware_agent.errors import BreathwatchError, ReaderError
from firmware_agent.readers.connect import driver_for
from firmware_agent.readers.driver import Driver
from firmware_agent.sensing.survey import TagView

SERIAL_PORTS = Path("/dev/serial/by-id")
LLRP_SERVICE = "_llrp._tcp.local."
BROWSE_S = 2.0


def serial_ports() -> list[str]:
    return sorted(map(str, SERIAL_PORTS.glob("*")))


def announced_readers(interfaces: list[str] | None = None) -> list[str]:
    """Those that name themselves by mDNS. No address is probed."""
    from zeroconf import InterfaceChoice, ServiceBrowser, Zeroconf

    names: list[str] = []
    with (
        contextlib.suppress(OSError, RuntimeError),
        Zeroconf(interfaces or InterfaceChoice.All) as mdns,
    ):
        ServiceBrowser(mdns, LLRP_SERVICE, [lambda name, **_: names.append(name)])
        time.sleep(BROWSE_S)
        found = filter(None, (mdns.get_service_info(LLRP_SERVICE, n, 500) for n in set(names)))
        return sorted(f"llrp://{i.server.rstrip('.')}:{i.port}" for i in found if i.server)
    return []


def working_reader(
    answer: str, region: str, make_driver: Callable[[Reader, Clock, str], Driver] = driver_for
) -> Reader:
    """The reader at an address, a URL or a serial port, on which each kind of module is tried."""
    if (answer := answer.strip()).startswith("/"):
        urls = [f"{scheme}://{answer}" for scheme in SERIAL_SCHEMES]
    else:
        urls = [answer if re.match(r"(?i)[\w+]+://|file:", answer) else f"llrp://{answer}"]
    problems = []
    for url in urls:
        reader = from_options(Reader, {"url": url, "region": region})
        try:
            with contextlib.closing(make_driver(reader, Clock(), "")) as driver:
                driver.open()
        except (BreathwatchError, OSError) as error:
            problems.append(str(error))
        else:
            return reader
    # A module that answered, and then refused something, has told the most.
    raise ReaderError(min(problems, key=lambda problem: "no baud rate" in problem))


def suggested(tags: Sequence[TagView], sensing: str) -> set[str]:
    """Those of the one breath that is seen. Where there are two, it guesses nothing."""
    if sensing in ("belt", "contactless"):  # there, tags that show little by themselves count too
        return {tag.epc for tag in tags}
    breaths = {tag.breath for tag in tags if tag.breathing}
    return {tag.epc for tag in tags if tag.breath} if len(breaths) == 1 else set()
