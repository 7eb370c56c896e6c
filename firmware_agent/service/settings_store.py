"""The one set of settings: the file's, with the changes that were made on the page."""

import contextlib
import copy
import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from firmware_agent.config import Settings
from firmware_agent.config import file as settings_file
from firmware_agent.config.saved import (
    Document,
    changes_between,
    merged,
    parse_saved,
    saved_path,
    saved_text,
)
from firmware_agent.errors import OutputError, SettingsError
from firmware_agent.files import write_file

log = logging.getLogger(__name__)


class Proposal(NamedTuple):
    """Settings that have been checked, and are sure to be read back as they are."""

    document: Document
    settings: Settings | None  # None while the unit is not set up
    path: Path
    text: str


class SettingsStore:
    def __init__(self, config: Path) -> None:
        self.config = config
        self.document, self.of_file, self.problem = settings_file.in_force(config)
        if self.problem is None and saved_path(self.of_file).exists():
            # So that a key which the file has taken back stays the file's, whatever its value.
            with contextlib.suppress(SettingsError, OutputError):
                self.save(self.propose(lambda _: None))

    def propose(self, edit: Callable[[Document], None]) -> Proposal:
        """The settings as they are on disk now, with an edit. Raises `SettingsError`."""
        document, of_file, _ = settings_file.in_force(self.config)
        edit(document := copy.deepcopy(document))
        settings = settings_file.check_document(document)
        text = saved_text(changes_between(of_file, document))
        try:
            size = len(text.encode())
            read_back = merged(of_file, parse_saved(text, "", of_file))
        except ValueError:
            raise SettingsError("a value holds something that is no text; type it anew") from None
        if size > settings_file.MAX_BYTES:
            raise SettingsError("a value is far too long; shorten it")
        if settings_file.check_document(read_back) != settings:
            raise SettingsError("this would not be read back as it is; change it in the file")
        return Proposal(read_back, settings, saved_path(of_file), text)

    def save(self, proposal: Proposal) -> None:
        """In one step, so that a power cut leaves the old settings or the new."""
        data = proposal.text.encode()
        if not proposal.path.exists() or proposal.path.read_bytes() != data:
            with contextlib.suppress(OSError):
                proposal.path.parent.mkdir(0o700, parents=True, exist_ok=True)
            write_file(proposal.path, data, 0o600, "check storage.directory")
        self.document = proposal.document
        self.problem = None
