"""Set-up from a blank card. Simulated Wi-Fi radios in the guest play a phone and a router."""

import shutil
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from firmware_agent.alarms.sounds import NOT_BREATHING, NOT_SET_UP
from image.boots import CABLE, READER_ADDRESS, SHIPPED, SHIPPED_PINS, reader_on_a_cable
from image.checks import VIRT_PINS, check, heard, troubled_units
from image.guest import Card, Guest, eventually
from image.phone import Volunteer, Wizard

RADIOS = "modules_load=mac80211_hwsim mac80211_hwsim.radios=3"
PASSWORD = "a page password"
WIFI_KEY = "the right key"


def blank_card(shared: Card) -> None:
    """The hotspot, a wrong and a right Wi-Fi password, and the page through to an apnea."""
    (folder := shared.folder / "blank").mkdir()
    card = Card(shared.image, folder)
    volunteer = Volunteer()
    # QEMU's pins are on another chip. Nothing else is changed.
    card.write("breathwatch.toml", SHIPPED.replace(SHIPPED_PINS, VIRT_PINS).encode())
    card.write("household", Path(__file__).with_name("household.sh").read_bytes())
    with (
        reader_on_a_cable(volunteer),
        Guest(card, network=CABLE.split(), boot=RADIOS) as guest,
        sync_playwright() as playwright,
    ):
        guest.log_in()
        eventually(lambda: guest.run("findmnt -n /boot/firmware"))
        guest.run(f"sh /boot/firmware/household start '{WIFI_KEY}'")
        check("it says that it is not watching", eventually(lambda: heard(guest, NOT_SET_UP)))
        _check_hotspot(guest)

        address = guest.run("ip -4 -br address show eth0").split()[2].partition("/")[0]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        wizard = Wizard(
            tab := browser.new_page(
                viewport={"width": 390, "height": 800}, ignore_https_errors=True
            )
        )
        wizard.open(address)
        check("plain HTTP leads to HTTPS", tab.url.startswith("https://"), tab.url)
        wizard.unit(PASSWORD, "Home", "a wrong key")
        eventually(lambda: guest.unit("breathwatch-hotspot", "ActiveState") == "inactive")
        back = eventually(lambda: guest.unit("breathwatch-hotspot", "ActiveState") == "active")
        check("a wrong Wi-Fi password brings the hotspot back", back)
        wizard.back()
        wizard.unit(key=WIFI_KEY)
        joined = eventually(lambda: "10.9.0." in guest.run("ip -4 -br address show wlan0"))
        check("the right one joins the home network", joined)
        wizard.reader_and_person(READER_ADDRESS)
        held_s = time.time()
        wizard.prove(volunteer)
        check("a held breath sounds", eventually(lambda: heard(guest, NOT_BREATHING, held_s), 60))
        check(
            "the hotspot has gone", guest.unit("breathwatch-hotspot", "ActiveState") == "inactive"
        )
        check("no unit has failed or restarted", not (bad := troubled_units(guest)), bad)


def _check_hotspot(guest: Guest) -> None:
    eventually(lambda: guest.unit("breathwatch-portal", "ActiveState") == "active")
    seen = ""

    def redirected() -> bool:
        nonlocal seen
        return "302" in (seen := guest.run("sh /boot/firmware/household phone"))

    eventually(redirected, 120)
    check("a phone on the hotspot is offered an address", "offer 192.168.4." in seen)
    check("and any name leads it to the page", "Location: http://192.168.4.1/" in seen)
