"""A configured unit's life, with a power cut after each trial. They share one card, in order."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

from firmware_agent.alarms.conditions import SETTING_OFF_S
from firmware_agent.alarms.sounds import CANNOT_SEE
from firmware_agent.clock import Clock
from firmware_agent.monitor import Monitor
from firmware_agent.records import Reading
from firmware_agent.regions import FCC, FIXED
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.car import Driver
from firmware_agent.simulation.devices.catalogue import device_maker
from firmware_agent.simulation.devices.server import Server
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.scene import Scene, Sleeper
from image.checks import (
    ALARM_LIGHT,
    CHIRP_S,
    VIRT_PINS,
    apnea_timing,
    check,
    heard,
    readable,
    since_the_chirp,
    stored_alarms,
    troubled_units,
)
from image.guest import CARD_BYTES, Card, Guest, call, eventually
from image.phone import Volunteer

BREATHING = Breathing.synthetic(240, 18).with_pause(35, 200)
# One channel and few reads, as an emulated processor is very slow at fitting hop offsets.
SCENE = Scene((Sleeper("bed1", BREATHING),), 240, plan=FIXED, reads_per_s=40)
STOP_S = BREATHING.pauses[0][0]
DRIVER = Driver("driver", Breathing.synthetic(240, 17), tags=3)
DRIVE = Scene((), 240, reads_per_s=60, driver=DRIVER)
RECORDED = '[reader]\nurl = "file:night.csv"\n[storage]\n'
SETTINGS = SCENE.settings_file() + RECORDED + VIRT_PINS
SHIPPED = (Path(__file__).parents[2] / "board/breathwatch.toml").read_text()
SHIPPED_PINS = SHIPPED[SHIPPED.index("[gpio]") : SHIPPED.index("[storage]")]
READER_ADDRESS = "169.254.1.1"  # where readers settle without a router
CABLE = "-netdev tap,id=n,ifname=cable,script=no,downscript=no -device virtio-net,netdev=n,romfile="
WATCHDOG_S = 30

known: dict[str, dict[str, Any]] = {}  # the alarms that the store has shown


def keeps_all(stored: dict[str, Any]) -> bool:
    return bool(stored) and stored.keys() >= known.keys()


def check_store(guest: Guest) -> list[dict[str, Any]]:
    """Gives the alarms that are new."""
    now = stored_alarms(guest)
    check("the store opens, with every earlier alarm", keeps_all(now), len(now))
    new = [alarm for key, alarm in now.items() if key not in known]
    known.update(now)
    return new


@contextmanager
def reader_on_a_cable(volunteer: Volunteer) -> Iterator[None]:
    for command in (
        "link set lo up",
        "tuntap add cable mode tap",
        f"address add {READER_ADDRESS}/16 dev cable",
        "link set cable up",
    ):
        call("ip", *command.split())
    with Server(device_maker("llrp", FCC), volunteer.reads(), Clock(), 0) as reader:
        ends = (
            f"TCP-LISTEN:5084,bind={READER_ADDRESS},fork,reuseaddr",
            f"TCP:127.0.0.1:{reader.where}",
        )
        with subprocess.Popen(["socat", *ends]) as relay:
            try:
                yield
            finally:
                relay.terminate()
                call("ip", "link", "delete", "cable")


def first_boot(card: Card) -> None:
    """The power goes while the data partition is being prepared."""
    with Guest(card) as guest:
        guest.log_in()
        mounted = eventually(lambda: guest.run("findmnt -n /var/data"), every_s=0)
        check("the data partition is mounted", mounted)


def apnea(card: Card) -> None:
    """No network, an apnea, a frozen agent and a frozen sounder."""
    card.write("breathwatch.toml", SETTINGS.replace("\n", "\r\n").encode("utf-16"))
    with Guest(card) as guest:
        guest.log_in()
        access = guest.run("stat -c %G:%a /dev/gpiochip0")
        check("the sounder may use the pins from its start", access == "gpio:660", access)
        guest.await_agent()
        print(f"         ready from UTF-16 settings, {guest.seconds:.0f} s after power-on")
        silent, in_time, when = apnea_timing(guest, STOP_S)
        check("the pin is silent during breathing", silent)
        check("and plays 'not breathing' in time", in_time, when)
        check("no unit has failed or restarted", not (bad := troubled_units(guest)), bad)
        check("there is no network", guest.run("ls /sys/class/net") == "lo")

        pid = guest.unit("breathwatch", "MainPID")
        stopped = time.time()
        guest.run(f"kill -STOP {pid}")
        eventually(lambda: guest.unit("breathwatch", "MainPID") not in (pid, "0"))
        guest.await_agent()
        eventually(lambda: guest.pulses(0, time.time() - 3), 30)
        starts_s = [stopped, *(on for on, _ in guest.pulses(0, stopped))]
        gap_s = max(b - a for a, b in pairwise(starts_s))
        check("the apnea sounds on through a hang and a restart", gap_s < 10, f"{gap_s:.1f} s")
        pid = guest.unit("breathwatch-sounder", "MainPID")
        guest.run(f"kill -STOP {pid}")
        replaced = eventually(lambda: guest.unit("breathwatch-sounder", "MainPID") != pid, 30)
        check("a frozen sounder is replaced", replaced)

        for partition in ("/", "/boot/firmware"):
            options = guest.run(f"findmnt -no OPTIONS {partition}")
            check(f"{partition} is read-only", options.startswith("ro,"))
        size = int(guest.run("findmnt -bno SIZE /var/data"))
        check("the data has grown", size > 0.9 * (CARD_BYTES - card.start_bytes(3)), size)
        check("no account has a password", guest.run("grep -cv '^[^:]*:[*!]' /etc/shadow") == "0")
        check("there is no host key", not guest.run("find /etc/ssh /var/data -name '*host*key*'"))
        check("nothing listens", not guest.run("ss -Hltn | grep -v 127.0.0.5"))
        check("the sounder knows the pins", "pl061" in guest.run("cat /var/lib/*watch/pins.json"))
        check_store(guest)
        guest.run("date -s 2040-06-01 && systemctl start breathwatch-clock")


def mistake(card: Card) -> None:
    """A slip in the settings."""
    card.write("breathwatch.toml", f"{SETTINGS}[alarms]\napnea_after = 20\n".encode())
    with Guest(card) as guest:
        check("the pin plays 'cannot see'", eventually(lambda: heard(guest, CANNOT_SEE)))
    explanation = card.read("PROBLEMS.txt")
    check("the card says why", "did you mean apnea_after_s?" in explanation, repr(explanation))


def direct_cable(card: Card) -> None:
    """A reader on a cable with no router, SSH by key, and a wrong tag."""
    key = card.folder / "key"
    call("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    settings = SETTINGS.replace("file:night.csv", f'llrp://{READER_ADDRESS}"\nregion = "fcc')
    settings += '[network]\nhostname = "ward"\ntime_zone = "Asia/Tokyo"\n'
    settings += f'ssh_key = "{key.with_suffix(".pub").read_text().strip()}"\n'
    card.write("breathwatch.toml", f'{settings}[[subjects]]\nname = "cot"\n'.encode())
    with reader_on_a_cable(Volunteer()), Guest(card, network=CABLE.split()) as guest:
        guest.log_in()
        guest.await_agent()
        check("the old explanation has gone", "apnea_after" not in card.read("PROBLEMS.txt"))
        date = guest.run("date '+%Y %Z'")
        check("the clock goes on from the last boot, in the set zone", date == "2040 JST", date)
        absent = "no tag of cot has been read"
        eventually(lambda: guest.unit("breathwatch", "StatusText").startswith(absent))
        guest.run("systemctl restart breathwatch-review")
        said = card.read("PROBLEMS.txt")
        check(
            "the card tells of the missing tags alone",
            absent in said and "bed1" not in said,
            repr(said),
        )
        check("no unit has failed or restarted", not (bad := troubled_units(guest)), bad)
        address = guest.cable_address()
        options = ("-oStrictHostKeyChecking=no", "-oUserKnownHostsFile=/dev/null", "-q", "-i", key)
        name = call("ssh", "-F", "none", *options, f"root@{address}", "uname -n").strip()
        check("SSH takes the key, and the host has its name", name == "ward", address)


def repair(card: Card) -> None:
    """A wrecked superblock; then the power goes a second into an alarm."""
    card.write("breathwatch.toml", SETTINGS.encode())
    card.overwrite(3, 4096)
    with Guest(card) as guest:
        guest.log_in()
        guest.await_agent()
        check("the data is mended", guest.unit("breathwatch-data", "Result") == "success")
        check_store(guest)
        started_s = since_the_chirp(guest)[0][0]
        eventually(lambda: guest.pulses(ALARM_LIGHT, started_s + STOP_S + 10), every_s=0.01)
        time.sleep(1)


def after_cuts(card: Card) -> None:
    """On the Pi 5's kernel: a USB reader that is plugged in late, and then a hung system."""
    usb = SETTINGS.replace("file:night.csv", 'r2000:///dev/ttyUSB0"\nregion = "fcc')
    card.write("breathwatch.toml", usb.encode())
    with Guest(card, "virt-pi5") as guest:
        guest.log_in()
        guest.await_agent()
        kernel = guest.run("uname -r")
        check(
            "it is not the other kernel", not (card.folder / f"vmlinuz-{kernel}").exists(), kernel
        )
        late = [a for a in check_store(guest) if a["kind"] == "apnea" and a["t"] > STOP_S]
        check("the alarm at the power cut is stored", any(alarm["active"] for alarm in late))
        guest.plug_in_serial_adapter()
        opened = eventually(lambda: "baud" in guest.unit("breathwatch", "StatusText"), 90)
        check("the agent can open the port", opened)
        check("the hardware watchdog resets a hung system", guest.resets_after_a_hang(WATCHDOG_S))
    check("the card's first partition is still readable", readable(card))


def ignition(card: Card) -> None:
    """A car's unit from power-on, with a belt that is already worn."""
    card.write_recording("drive.csv", DRIVE)
    settings = DRIVE.settings_file() + RECORDED.replace("night", "drive") + VIRT_PINS
    card.write("breathwatch.toml", settings.encode())
    records = Monitor(DRIVE.settings()).replay(simulate(DRIVE))
    first_s = next(r.t for r in records if isinstance(r, Reading) and r.rate_bpm)
    with Guest(card) as guest:
        on_s = time.time()
        guest.log_in()
        chirp_s = eventually(lambda: since_the_chirp(guest))[0][0]
        seen = f"after {chirp_s - on_s:.0f} s; the first rate takes {first_s} s of reads more"
        time.sleep(SETTING_OFF_S + 10)
        # It chirps again as it begins to learn. Any longer sound says that it cannot see.
        longest_s = max(off - on for on, off in since_the_chirp(guest))
        check("it chirps, and then finds the driver", longest_s < CHIRP_S[1], seen)
        check("no unit has failed or restarted", not (bad := troubled_units(guest)), bad)


def raspberry_pi(card: Card) -> None:
    """A Pi 3, with the pins of the settings file as it is shipped."""
    card.write("breathwatch.toml", (SCENE.settings_file() + RECORDED + SHIPPED_PINS).encode())
    with Guest(card, "raspi3b") as guest:
        guest.log_in()
        guest.await_agent()
        lines = guest.run("grep -E 'pinctrl|breathwatch' /sys/kernel/debug/gpio")
        found = "pinctrl-bcm2835" in lines and lines.count("breathwatch") == 6
        check("ready, holding six lines of the chip", found and "GPIO17" in lines)


def sabotage(card: Card) -> None:
    """What the checks guard is broken on purpose, and each must notice. It ruins the card."""
    wrong = "[alarms]\napnea_after_s = 35\nrate_high_bpm = 10\n"
    card.write(
        "breathwatch.toml", (SETTINGS.replace("[storage]\n", wrong + "[storage]\n")).encode()
    )
    card.overwrite(3, 2**28)
    with Guest(card, boot="systemd.watchdog_sec=0") as guest:
        guest.log_in()
        guest.run("systemd-run --unit loop -p Restart=always -p RestartSec=9 false")
        guest.await_agent()
        silent, in_time, when = apnea_timing(guest, STOP_S)
        check("a sound during breathing is noticed", not silent, when)
        check("a late apnea alarm is noticed", not in_time)
        check("a crash loop is noticed", "loop" in troubled_units(guest))
        check("a reformat, and so a lost alarm, is noticed", not keeps_all(stored_alarms(guest)))
        check("an unarmed watchdog is noticed", not guest.resets_after_a_hang(WATCHDOG_S))
    card.overwrite(1, 4096)
    check("an unreadable card is noticed", not readable(card))
