"""A new user at the set-up page, and the volunteer who lies by the antenna meanwhile."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import urljoin

from playwright.sync_api import Page, expect

from firmware_agent.records import Read
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.scene import Scene, Sleeper

SECONDS = 1500
READS_PER_S = 39  # an emulated unit cannot take many more
PATIENCE_MS = 300_000  # an emulated unit is slow


class Volunteer:
    """Their tags lie beside one that is nobody's."""

    def __init__(self) -> None:
        self.holds_breath = False
        sleeper = Sleeper("bed1", Breathing.synthetic(SECONDS, 16))
        self.scene = Scene((sleeper,), SECONDS, reads_per_s=READS_PER_S, foreign_tags=1)

    def reads(self) -> Iterator[Read]:
        still = replace(self.scene, sleepers=(Sleeper("bed1", Breathing.absent(SECONDS)),))
        for pair in zip(simulate(self.scene), simulate(still), strict=True):
            for breathing, holding in zip(*(reads.rows() for reads in pair), strict=False):
                yield holding if self.holds_breath else breathing


class Wizard:
    """Pictures of its screens go into `folder`, if one is given."""

    def __init__(self, tab: Page, folder: Path | str | None = None) -> None:
        self._tab = tab
        self._folder = folder
        tab.set_default_timeout(PATIENCE_MS)

    def open(self, address: str) -> None:
        """From plain HTTP, as the portal gives it, on to HTTPS."""
        self._tab.goto(f"http://{address}:8080/")
        self._tab.get_by_text("Open the page").click()

    def unit(self, password: str = "", wifi: str = "", key: str = "") -> None:
        self._tab.select_option('[name="network.wifi_country"]', "US")
        self._fill({"page.password": password, "network.time_zone": "America/Chicago"})
        self._fill({"network.wifi_name": wifi, "network.wifi_password": key})
        self._next("unit", "Next")

    def back(self) -> None:
        expect(self._tab.locator("h1")).to_have_text("The reader", timeout=PATIENCE_MS)
        self._tab.get_by_text("Back").click()

    def reader_and_person(self, address: str) -> None:
        self._fill({"answer": address})
        self._next("reader", "Connect")
        self._fill({"name": "Sam"})
        self._next("person", "Find their tags")
        expect(self._tab.locator(".tag input:checked")).to_have_count(2, timeout=PATIENCE_MS)
        self._next("tags", "Start watching")
        self._await_breathing()

    def prove(self, volunteer: Volunteer) -> None:
        volunteer.holds_breath = True
        self._tab.wait_for_selector("#proven")
        self._next("proof", "Next")

    def finish(self) -> None:
        self._next("carer", "Finish")

    def backup(self) -> bytes:
        answer = self._tab.request.get(urljoin(self._tab.url, "/backup.zip"), timeout=PATIENCE_MS)
        return answer.body()

    def restore(self, backup: Path) -> None:
        self._await_breathing()  # changes are refused during an alarm
        self._tab.get_by_text("Settings", exact=True).click()
        self._tab.set_input_files("[type=file]", backup)
        self._next("restore", "Restore it")
        self._tab.get_by_text("The backup is restored").wait_for()

    def choose_new_password(self, password: str) -> None:
        self._fill({"page.password": password})
        self._next("recovery", "Save")

    def sleeper(self) -> str:
        """The name on the live page."""
        return self._tab.locator("article h2").inner_text()

    def _await_breathing(self) -> None:
        expect(self._tab.locator(".state")).to_have_text("Breathing", timeout=PATIENCE_MS)

    def _fill(self, answers: dict[str, str]) -> None:
        for name, answer in answers.items():
            if answer:
                self._tab.fill(f'[name="{name}"]', answer)

    def _next(self, screen: str, text: str) -> None:
        (button := self._tab.get_by_role("button", name=text, exact=True)).wait_for()
        if self._folder:
            self._tab.screenshot(path=Path(self._folder, f"set-up-{screen}.png"), full_page=True)
        button.click()
