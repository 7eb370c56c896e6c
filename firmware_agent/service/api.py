"""All that the page and the commands may ask of the unit. Each call comes on its own thread."""

import base64
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from firmware_agent.alarms.standby import Request
from firmware_agent.config import Network
from firmware_agent.config import file as settings_file
from firmware_agent.config.saved import Document, saved_path
from firmware_agent.control import Handlers
from firmware_agent.errors import ControlError, ReaderError, SettingsError
from firmware_agent.outputs.notify.notices import test_notice
from firmware_agent.outputs.notify.service import trouble_of
from firmware_agent.outputs.store.periods import present_names
from firmware_agent.outputs.uplink.names import device_name
from firmware_agent.outputs.words import NO_SOUND, without_keys
from firmware_agent.regions import REGION_OF_COUNTRY
from firmware_agent.service import bundle, checks, finding, form, people, restoring
from firmware_agent.service.access import Access
from firmware_agent.service.agent import Agent
from firmware_agent.service.changes import Changes
from firmware_agent.service.settings_store import Proposal, SettingsStore
from firmware_agent.service.unit import Unit
from firmware_agent.text import parse_name

RELEASE_S = 10  # for a reader that was being tried to be let go
MAX_NAME = 40


class ControlApi:
    def __init__(self, unit: Unit, store: SettingsStore, access: Access) -> None:
        self._unit = unit
        self._store = store
        self._access = access
        self._changes = Changes(store, unit)

    def handlers(self) -> Handlers:
        calls: list[Callable[..., Any]] = [
            *(self.state, self.access, self.standby, self.answer, self.rested),
            *(self.test_buzzer, self.test_contacts),
            *(self.settings, self.change, self.recover),
            *(self.people, self.check_person, self.put_person, self.remove_person),
            *(self.countries, self.readers, self.try_reader, self.tags),
            *(self.backup, self.preview_restore, self.restore, self.bundle),
        ]
        return {call.__name__: call for call in calls}

    def state(self) -> dict[str, Any]:
        unit = self._unit
        if unit.agent is None:
            return {"age_s": 0, "unit": None}
        more = {"settings": self._store.problem} if self._store.problem else {}
        shown = unit.agent.snapshot.as_json(unit.panel, more)
        return {"age_s": (unit.clock.now() - unit.judged_s) / unit.clock.speed, "unit": shown}

    def access(self) -> dict[str, Any]:
        """`password` and `renamed` are for the page's process alone."""
        document = self._store.document
        agent = self._unit.agent
        network = settings_file.from_options(Network, document.get("network", {}))
        return {
            "open": self._access.is_open(document),
            "recovering": self._access.recovering,
            "configured": agent is not None,
            "in_car": bool(agent and agent.settings.in_car),
            "on_trial": self._changes.on_trial,
            "outcome": self._changes.outcome,
            "time_zone": network.time_zone,
            "password": document.get("page", {}).get("password"),
            "renamed": present_names(agent.settings.subjects if agent else ()),
        }

    def standby(self, on: bool, subject: str | None, from_page: bool) -> list[str]:
        """Gives the names that it was done for."""
        agent = self._agent()
        names = [each.name for each in agent.settings.subjects]
        if subject not in (None, *names):
            raise ControlError(f"nobody is named {subject!r}; choose from {', '.join(names)}")
        by: Literal["page", "command"] = "page" if from_page else "command"
        refused = self._unit.call(lambda: self._unit.request(Request(bool(on), by, subject)))
        asked = [subject] if subject else names
        if on and (refused := refused or sorted(set(asked) - agent.situation.on_standby)):
            raise ControlError(
                f"Standby was refused, as {' and '.join(refused)} may not be breathing. Go and"
                " look. At the bedside, hold the button."
            )
        return asked

    def answer(self, who: str) -> None:
        agent = self._agent()
        try:
            name = parse_name(who)[:MAX_NAME] if who.strip() else None
        except ValueError:
            raise ControlError("Write your name on one line.") from None
        self._unit.call(lambda: agent.answer(name))

    def rested(self) -> None:
        agent = self._agent()
        if any(driver.motion.moving for driver in agent.monitor.drivers.values()):
            raise ControlError("The car is moving. Stop first.")
        self._unit.call(agent.begin_shift)

    def test_buzzer(self) -> None:
        if self._unit.panel is None:
            raise ControlError(NO_SOUND)
        self._unit.panel.test_sound()

    def test_contacts(self) -> list[str]:
        """Every contact is tried, whatever becomes of the others."""
        settings = self._agent().settings
        if not settings.notify:
            raise ControlError("There is no contact yet. Add one, and save.")
        notice = test_notice(device_name(settings))
        numbered = enumerate(settings.notify, 1)
        with ThreadPoolExecutor(len(settings.notify)) as pool:
            results = list(pool.map(lambda each: trouble_of(each[1], each[0], notice), numbered))
        lines = [f"{text[0].upper()}{text[1:]}." for _, text in results]
        if any(failed for failed, _ in results):
            raise ControlError("\n".join(lines))
        return lines

    def settings(self) -> dict[str, Any]:
        return form.shown(self._store.document)

    def change(self, changes: dict[str, Any]) -> int:
        """Gives the number that the outcome will have."""

        def edit(document: Document) -> None:
            if form.PASSWORD.key in changes and "page" not in document:
                document["page"] = {"host": "0.0.0.0"}
            form.apply(document, changes)

        if changes.keys() != {form.PASSWORD.key}:
            self._refuse_in_apnea()
        number = self._made(edit, _check_contacts if _touches_contacts(changes) else lambda _: None)
        if form.PASSWORD.key in changes:
            self._access.close_recovery()
        return number

    def recover(self, password: str) -> int:
        if not self._access.recovering:
            raise ControlError("A new password has been set already. Log in with it.")
        return self.change({form.PASSWORD.key: password})

    def people(self) -> dict[str, Any]:
        return people.shown(self._unit.settings)

    def check_person(self, name: str | None, person: dict[str, Any]) -> None:
        """Raises what is wrong with a name or its limits, before any tag is picked."""
        try:
            people.check(self._store.document, name, person)
        except SettingsError as error:
            raise form.explained(error, {}, "subjects.0.") from None

    def put_person(self, name: str | None, person: dict[str, Any], changes: dict[str, Any]) -> int:
        """`changes` are the reader and the profile, which a unit's first person brings."""
        self._refuse_in_apnea()
        places = []

        def edit(document: Document) -> None:
            form.apply(document, changes)
            places.append(people.put(document, name, person))

        try:
            return self._changes.make(edit)
        except SettingsError as error:
            raise form.explained(error, {}, f"subjects.{places[0]}." if places else "") from None

    def remove_person(self, name: str) -> int:
        self._refuse_in_apnea()
        return self._made(lambda document: people.remove(document, name))

    def countries(self) -> dict[str, str]:
        return REGION_OF_COUNTRY

    def readers(self) -> list[str]:
        return finding.serial_ports() + finding.announced_readers()

    def try_reader(self, answer: str, region: str) -> str:
        unit = self._unit
        if unit.agent:
            raise ControlError("The unit is set up already. Change its reader in the settings.")
        unit.call(lambda: unit.use_reader(None))
        end_s = time.monotonic() + RELEASE_S
        while not unit.feed.idle and time.monotonic() < end_s:
            time.sleep(0.05)
        try:
            reader = finding.working_reader(answer, region, unit.make_driver)
        except SettingsError:
            mistake = "That is no reader's address. Type one like reader.local or 192.168.1.20."
            raise ControlError("Mend what is marked.", {"answer": mistake}) from None
        except ReaderError as error:
            mistake = without_keys(f"The reader does not work: {error}.")
            raise ControlError("Mend what is marked.", {"answer": mistake}) from None
        unit.call(lambda: unit.use_reader(reader))
        return reader.url

    def tags(self, sensing: str, name: str | None) -> dict[str, Any]:
        """Those in range that are nobody's, or are the named person's."""
        unit = self._unit
        unit.search.ask(name, unit.clock.now())
        tags = sorted(unit.search.tags, key=lambda tag: tag.epc)
        suggested = finding.suggested(tags, sensing)
        return {
            "tags": [asdict(tag) | {"suggested": tag.epc in suggested} for tag in tags],
            "breaths": len({tag.breath for tag in tags if tag.breath}),
            "problem": "no reader has been chosen" if unit.feed.idle else unit.feed.problem,
        }

    def backup(self) -> dict[str, str]:
        agent = self._unit.agent
        drivers = agent.monitor.drivers if agent else {}
        baselines = {name: each.kept.remembered(each.earlier_bpm) for name, each in drivers.items()}
        return restoring.backup_texts(self._store.document, self._store.of_file, baselines)

    def preview_restore(self, texts: dict[str, str]) -> dict[str, Any]:
        """What a restore would change."""
        restoring.baselines_of(texts)
        proposal = self._store.propose(lambda d: restoring.restore(d, texts, self._folder()))
        return {
            "replaces": restoring.differences(self._store.document, proposal.document),
            "people": [each.name for each in proposal.settings.subjects]
            if proposal.settings
            else [],
        }

    def restore(self, texts: dict[str, str]) -> int:
        self._refuse_in_apnea()
        baselines = restoring.baselines_of(texts)
        folder = self._folder()
        number = self._changes.make(
            lambda document: restoring.restore(document, texts, folder),
            lambda _: restoring.write_files(texts, folder),
            tries_reader=False,  # a new card may be far from it
        )
        for name, driver in self._unit.agent.monitor.drivers.items() if self._unit.agent else ():
            driver.earlier_bpm = driver.earlier_bpm or baselines.get(name, ())
        return number

    def bundle(self, with_reads: bool) -> str:
        """In Base64. The reader and the pins are in use, so their findings are the agent's."""
        agent = self._agent()
        settings = agent.settings
        findings = [
            checks.Finding("reader", "ok", self._unit.feed.identity),
            *(
                checks.Finding(p, "failed" if text else "ok", text or "")
                for p, text in agent.problems().items()
            ),
            *(checks.Finding("tags", "failed", text) for text in agent.unread_tags()),
            checks.check_clock(),
            *checks.check_machine(),
        ]
        return base64.b64encode(bundle.make_bundle(settings, findings, with_reads)).decode()

    def _folder(self) -> Path:
        return saved_path(self._store.document).parent

    def _made(
        self, edit: Callable[[Document], None], check: Callable[[Proposal], None] = lambda _: None
    ) -> int:
        try:
            return self._changes.make(edit, check)
        except SettingsError as error:
            raise form.explained(error, self._store.document) from None

    def _agent(self) -> Agent:
        if self._unit.agent is None:
            raise ControlError("The unit is not set up yet.")
        return self._unit.agent

    def _refuse_in_apnea(self) -> None:
        if self._unit.agent and self._unit.agent.situation.apnea:
            raise ControlError(
                "Nothing can be changed while someone is not breathing. Go and look."
            )


def _touches_contacts(changes: dict[str, Any]) -> bool:
    return any(key.startswith("notify.") and value for key, value in changes.items())


def _check_contacts(proposal: Proposal) -> None:
    for index, contact in enumerate(proposal.settings.notify if proposal.settings else ()):
        failed, text = trouble_of(contact, index + 1)
        if failed:
            remedy = text.partition(": ")[2]
            mistake = {f"notify.{index}.url": f"{remedy[0].upper()}{remedy[1:]}."}
            raise ControlError("Mend what is marked.", mistake)
