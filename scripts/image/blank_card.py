"""Set-up from a blank card. Simulated Wi-Fi radios in the guest play a phone and a router."""

import io
import shutil
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, ViewportSize, sync_playwright

from firmware_agent.alarms.sounds import NOT_BREATHING, NOT_SET_UP
from firmware_agent.outputs.store.backup import SETTINGS_NAME
from image.boots import CABLE, READER_ADDRESS, SHIPPED, SHIPPED_PINS, reader_on_a_cable
from image.checks import VIRT_PINS, check, heard, troubled_units
from image.guest import Card, Guest, eventually
from image.phone import Volunteer, Wizard

RADIOS = "modules_load=mac80211_hwsim mac80211_hwsim.radios=3 modprobe.blacklist=gpio_keys"
PASSWORD = "a page password"
WIFI_KEY = "the right key"
HELD_BUTTON = "button = 3\nsilenced_light = 2\n"  # see `Guest.let_go_of_button`


def blank_card(shared: Card) -> None:
    """Set-up through to an apnea, a restore, and a way back in after the Wi-Fi is lost."""
    (folder := shared.folder / "blank").mkdir()
    card = Card(shared.image, folder)
    # QEMU's pins are on another chip. Nothing else is changed.
    card.write("breathwatch.toml", SHIPPED.replace(SHIPPED_PINS, VIRT_PINS).encode())
    card.write("household", Path(__file__).with_name("household.sh").read_bytes())
    with reader_on_a_cable(volunteer := Volunteer()):
        with _household(card, WIFI_KEY) as (guest, tab):
            _set_up(guest, tab, volunteer)
            _restore(guest, Wizard(tab), folder / "backup.zip")
            check("no unit has failed or restarted", not (bad := troubled_units(guest)), bad)
        volunteer.holds_breath = False
        pins = VIRT_PINS + HELD_BUTTON
        card.write("breathwatch.toml", SHIPPED.replace(SHIPPED_PINS, pins).encode())
        with _household(card, "a new router's key") as (guest, tab):
            _recover(guest, Wizard(tab))


@contextmanager
def _household(card: Card, router_key: str) -> Iterator[tuple[Guest, Page]]:
    with Guest(card, network=CABLE.split(), boot=RADIOS) as guest, sync_playwright() as playwright:
        guest.log_in()
        eventually(lambda: guest.run("findmnt -n /boot/firmware"))
        guest.run(f'sh /boot/firmware/household start "{router_key}"')
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        size = ViewportSize(width=390, height=800)
        yield guest, browser.new_page(viewport=size, ignore_https_errors=True)


def _set_up(guest: Guest, tab: Page, volunteer: Volunteer) -> None:
    check("it says that it is not watching", eventually(lambda: heard(guest, NOT_SET_UP)))
    _check_hotspot(guest)
    wizard = Wizard(tab)
    wizard.open(guest.cable_address())
    check("plain HTTP leads to HTTPS", tab.url.startswith("https://"), tab.url)
    wizard.unit(PASSWORD, "Home", "a wrong key")
    eventually(lambda: not _has_hotspot(guest))
    check("a wrong Wi-Fi password brings the hotspot back", eventually(lambda: _has_hotspot(guest)))
    wizard.back()
    wizard.unit(key=WIFI_KEY)
    check("the right one joins the home network", eventually(lambda: _is_at_home(guest)))
    wizard.reader_and_person(READER_ADDRESS)
    held_s = time.time()
    wizard.prove(volunteer)
    check("a held breath sounds", eventually(lambda: heard(guest, NOT_BREATHING, held_s), 60))
    check("the hotspot has gone", not _has_hotspot(guest))
    volunteer.holds_breath = False
    wizard.finish()


def _restore(guest: Guest, wizard: Wizard, path: Path) -> None:
    """The backup is the unit's own, changed to that of another person in another flat."""
    with zipfile.ZipFile(io.BytesIO(wizard.backup())) as own, zipfile.ZipFile(path, "w") as other:
        for name in own.namelist():
            data = own.read(name)
            if name == SETTINGS_NAME:
                check("a backup holds the Wi-Fi", b'"Home"' in data)
                data = data.replace(b'"Home"', b'"Old flat"').replace(b'"Sam"', b'"Kim"')
            other.writestr(name, data)
    wizard.restore(path)
    check("a restore brings its people", eventually(lambda: wizard.sleeper() == "Kim", 60))
    eventually(lambda: guest.unit("breathwatch-connect", "ActiveState") == "inactive")
    check("and keeps the unit's Wi-Fi", _is_at_home(guest))


def _recover(guest: Guest, wizard: Wizard) -> None:
    guest.await_agent()
    guest.let_go_of_button()
    check("a held button opens the hotspot", eventually(lambda: _has_hotspot(guest)))
    _check_hotspot(guest)
    wizard.open(guest.cable_address())
    wizard.choose_new_password("a new password")
    check("a new password opens the page, and nobody is lost", wizard.sleeper() == "Kim")


def _has_hotspot(guest: Guest) -> bool:
    return guest.unit("breathwatch-hotspot", "ActiveState") == "active"


def _is_at_home(guest: Guest) -> bool:
    return "10.9.0." in guest.run("ip -4 -br address show wlan0")


def _check_hotspot(guest: Guest) -> None:
    eventually(lambda: "192.168.4.1" in guest.run("ss -Hlun sport = :53"))
    seen = ""

    def redirected() -> bool:
        nonlocal seen
        return "HTTPS HTTP" in (seen := guest.run("sh /boot/firmware/household phone"))

    eventually(redirected, 120)
    check("a phone on the hotspot is offered an address", "offer 192.168.4." in seen)
    check("and any name leads it to the page", "location: http://192.168.4.1/" in seen.lower())
    check("which it can open by HTTPS", "HTTPS HTTP/1.1 200" in seen)
