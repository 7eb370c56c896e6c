"""An SD card as a file, and a QEMU machine that boots from it."""

import contextlib
import json
import os
import re
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self, TypeVar

import pexpect

from firmware_agent.readers.recordings.writer import RecordingWriter
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.scene import Scene

_T = TypeVar("_T")

CARD_BYTES = 4 * 2**30  # QEMU's SD model takes only powers of two
PATIENCE_S = 420  # emulation is slow, and more so on a busy machine
# The host's disk is never flushed, since that can stall the guest. Pulling the plug kills only
# QEMU, so the card holds the same either way.
DRIVE = "-drive file={card},format=raw,cache=unsafe"
MACHINES = {
    "virt": (
        "-M virt -cpu cortex-a72 -m 1024 -serial stdio -device i6300esb"
        f" -device virtio-rng -device qemu-xhci {DRIVE},if=virtio"
        " -msg timestamp=on -trace pl061_set_output",
        "ttyAMA0",
        "systemd.watchdog_sec=90",  # emulated, systemd can be busy for longer than the shipped 14 s
    ),
    # This model resets as soon as its watchdog is armed. Its four cores take turns in one thread:
    # on a host with fewer, a thread for each makes the boot several times slower.
    "raspi3b": (
        "-M raspi3b -accel tcg,thread=single -serial null -serial stdio"
        f" -dtb {{folder}}/bcm2837-rpi-3-b.dtb {DRIVE},if=sd",
        "ttyS1",
        "systemd.watchdog_sec=0",
    ),
}
# With the kernel that a Pi 5 would start, and the watchdog as it is shipped.
MACHINES["virt-pi5"] = (*MACHINES["virt"][:2], "")


def call(*command: str | Path) -> str:
    return subprocess.check_output(command, encoding="utf-8")


def eventually(probe: Callable[[], _T], seconds: float = PATIENCE_S, every_s: float = 2) -> _T:
    deadline_s = time.monotonic() + seconds
    while not (result := probe()):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"it did not happen in {seconds:.0f} s")
        time.sleep(every_s)
    return result


class Card:
    """Freshly flashed. Its first partition is handled as a user's computer would handle it."""

    def __init__(self, image: Path, folder: Path) -> None:
        self.image = image
        self.folder = folder
        self.path = folder / "card.img"
        call("cp", "--sparse=always", image, self.path)
        os.truncate(self.path, CARD_BYTES)
        self._fat = f"{self.path}@@{self.start_bytes(1)}"
        wanted = ("vmlinuz-*", "initrd.img-*", "cmdline.txt", "bcm2837-rpi-3-b.dtb", "pi5")
        call("mcopy", "-s", "-o", "-i", self._fat, *(f"::{name}" for name in wanted), folder)

    def start_bytes(self, partition: int) -> int:
        table = json.loads(call("sfdisk", "--json", self.path))["partitiontable"]
        return int(table["partitions"][partition - 1]["start"]) * 512

    def write(self, name: str, data: bytes) -> None:
        subprocess.run(["mcopy", "-o", "-i", self._fat, "-", f"::{name}"], input=data, check=True)

    def write_recording(self, name: str, scene: Scene) -> None:
        with contextlib.closing(RecordingWriter(path := self.folder / name)) as writer:
            for reads in simulate(scene):
                writer.write(reads)
        self.write(name, path.read_bytes())

    def read(self, name: str) -> str:
        """Empty for a file that is not there. An unreadable card raises an error."""
        if f"::/{name}" not in call("mdir", "-b", "-i", self._fat, "::").splitlines():
            return ""
        return call("mtype", "-i", self._fat, f"::{name}").removeprefix("\ufeff")

    def overwrite(self, partition: int, size: int) -> None:
        with self.path.open("r+b") as file:
            file.seek(self.start_bytes(partition))
            file.write(bytes(size))


class Guest:
    """Leaving the `with` block pulls the plug. The shell comes from the kernel's command line."""

    def __init__(
        self, card: Card, machine: str = "virt", network: Sequence[str] = (), boot: str = ""
    ) -> None:
        """`boot` is added to the kernel's command line."""
        options, console, more = MACHINES[machine]
        folder = card.folder
        kernel = folder / "pi5" if machine == "virt-pi5" else folder
        self._monitor = folder / "monitor"
        self._trace = folder / "trace.log"
        self._trace.write_text("")
        arguments = (
            f"{(folder / 'cmdline.txt').read_text().strip()} console={console},115200 {more} {boot}"
            f" loglevel=1 systemd.debug_shell={console} systemd.getty_auto=0"
        )
        self._began_s = time.monotonic()
        self.console = pexpect.spawn(
            "qemu-system-aarch64",
            [
                *options.format(card=card.path, folder=folder).split(),
                *("-display", "none", "-no-reboot", "-D", str(self._trace)),
                *("-monitor", f"unix:{self._monitor},server,nowait"),
                *("-kernel", str(next(kernel.glob("vmlinuz*"))), "-append", arguments),
                *("-initrd", str(next(kernel.glob("initrd.img*")))),
                *(network or ("-nic", "none")),
            ],
            encoding="utf-8",
            codec_errors="replace",
            timeout=PATIENCE_S,
        )
        self.console.logfile_read = (folder / "console.log").open("a")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error and self.console.isalive():
            self.console.timeout = 30
            with contextlib.suppress(pexpect.ExceptionPexpect, EOFError):
                self.run("journalctl -o short-monotonic -n 150")  # for the console's log
        self.console.kill(9)
        self.console.wait()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began_s

    def log_in(self) -> None:
        self.console.expect("Started.*breathwatch-sounder")
        self.console.sendline("kill -RTMIN+21 1; stty -echo cols 999; export SYSTEMD_PAGER= PS1=")
        self.run("true")

    def run(self, command: str) -> str:
        self.console.sendline(f'out=$({command} 2>&1); echo "<<$((1+1))$out$((1+1))>>"')
        if self.console.expect([r"(?s)<<2(.*?)2>>", pexpect.EOF]):
            raise self._stopped()
        assert isinstance(self.console.match, re.Match)
        return str(self.console.match[1]).replace("\r", "").strip()

    def plug_in_serial_adapter(self) -> None:
        self._tell("chardev-add null,id=c", "device_add usb-serial,chardev=c,always-plugged=on")

    def let_go_of_button(self) -> None:
        """QEMU's power key is its only input. It rests low, like a button that is held down."""
        self._tell(*["system_powerdown"] * 40)

    def _tell(self, *commands: str) -> None:
        with socket.socket(socket.AF_UNIX) as monitor:
            monitor.connect(str(self._monitor))
            for command in commands:
                monitor.sendall(f"{command}\n".encode())
                time.sleep(0.05)
                monitor.recv(2**16)  # its echo, which would fill the socket
            time.sleep(1)

    def resets_after_a_hang(self, seconds: float) -> bool:
        """The kernel is stopped for good, so only the hardware can end it."""
        self.console.sendline("echo 0 > /proc/sys/kernel/panic; echo c > /proc/sysrq-trigger")
        return bool(self.console.expect([pexpect.TIMEOUT, pexpect.EOF], timeout=seconds))

    def unit(self, name: str, unit_property: str) -> str:
        return self.run(f"systemctl show {name} -P {unit_property}")

    def cable_address(self) -> str:
        return self.run("ip -4 -br address show eth0").split()[2].partition("/")[0]

    def await_agent(self) -> None:
        eventually(lambda: self.unit("breathwatch", "ActiveState") == "active")

    def pulses(self, line: int, since: float = 0) -> list[tuple[float, float]]:
        """When a GPIO line went high and low again, by the host's clock."""
        if not self.console.isalive():
            raise self._stopped()
        edges: list[float] = []
        pattern = rf"@([\d.]+):pl061_set_output .* setting output {line} to (\d)"
        for when, level in re.findall(pattern, self._trace.read_text()):
            if int(level) != len(edges) % 2:
                edges.append(float(when))
        return [(on, off) for on, off in zip(edges[::2], edges[1::2], strict=False) if on >= since]

    def _stopped(self) -> EOFError:
        return EOFError(
            f"the guest stopped {self.seconds:.0f} s after power-on. Its watchdog resets it if it"
            " stalls: see console.log beside the image, and try on an idle machine"
        )
