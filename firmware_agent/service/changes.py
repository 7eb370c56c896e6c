"""Puts a change of the settings in force, and keeps it only if it can work."""

import logging
import time
from collections.abc import Callable
from threading import Lock, Thread
from typing import Any

from firmware_agent.config import Settings
from firmware_agent.config.saved import Document
from firmware_agent.errors import BreathwatchError, ControlError
from firmware_agent.outputs.words import without_keys
from firmware_agent.service.settings_store import Proposal, SettingsStore
from firmware_agent.service.unit import Unit

log = logging.getLogger(__name__)

TRIAL_S = 20  # for a new reader to answer
LOOK_S = 0.1


class Changes:
    """One at a time. A new reader is tried from memory, so a wrong one leaves the old settings."""

    def __init__(self, store: SettingsStore, unit: Unit) -> None:
        self.outcome: dict[str, Any] = {"number": 0, "problem": None}
        self._store = store
        self._unit = unit
        self._busy = Lock()

    @property
    def on_trial(self) -> bool:
        return self._busy.locked()

    def make(
        self,
        edit: Callable[[Document], None],
        check: Callable[[Proposal], None] = lambda _: None,
        tries_reader: bool = True,
    ) -> int:
        """Gives the number that its outcome will have. Raises what is wrong with it at once."""
        if not self._busy.acquire(timeout=2):
            raise ControlError("An earlier change is still being tried. Wait a moment.")
        try:
            proposal = self._store.propose(edit)
            check(proposal)
            agent = self._unit.agent
            number = int(self.outcome["number"]) + 1
            before = agent.settings if agent else None
            if before and not proposal.settings:
                raise ControlError("The reader cannot be removed. Give another one's address.")
            after = proposal.settings
            if tries_reader and before and after and after.reader != before.reader:
                Thread(target=self._try, args=(proposal, before), daemon=True).start()
                return number
            self._put_in_force(proposal)
        except BaseException:
            self._busy.release()
            raise
        self._conclude(None)
        return number

    def _put_in_force(self, proposal: Proposal) -> None:
        earlier = self._store.document
        self._store.save(proposal)
        try:
            if proposal.settings:
                self._unit.call(lambda: self._unit.apply(proposal.settings))
        except BreathwatchError:
            self._store.save(self._store.propose(lambda document: _become(document, earlier)))
            raise

    def _try(self, proposal: Proposal, before: Settings) -> None:
        unit = self._unit
        problem = "Nothing was changed."
        try:
            unit.call(lambda: unit.apply(proposal.settings))
            end_s = unit.clock.now() + TRIAL_S
            while not unit.feed.has_worked:
                if unit.clock.now() > end_s:
                    reason = f" ({unit.feed.problem})" if unit.feed.problem else ""
                    raise ControlError(f"the reader did not answer{reason}")
                time.sleep(LOOK_S)
            self._store.save(proposal)
            problem = ""
        except BreathwatchError as error:
            log.error("settings: the change is undone, as %s", error)
            problem = without_keys(f"Nothing was changed, as {error}.")
            unit.call(lambda: unit.apply(before))
        finally:
            self._conclude(problem or None)

    def _conclude(self, problem: str | None) -> None:
        self.outcome = {"number": self.outcome["number"] + 1, "problem": problem}
        self._busy.release()


def _become(document: Document, other: Document) -> None:
    document.clear()
    document.update(other)
