"""When the page lets someone in without its password."""

import contextlib
import logging
import math
import time

from firmware_agent.config.saved import Document
from firmware_agent.files import remove_file
from firmware_agent.service.runtime import runtime_file
from firmware_agent.supervision import OPENED_NAME

log = logging.getLogger(__name__)

OPEN_S = 1800.0


class Access:
    """A blank unit may be set up soon after power-on, and the button allows a new password."""

    def __init__(self, unit_name: str, may_set_up: bool) -> None:
        self.may_set_up = may_set_up
        self._power_on_s = time.monotonic()
        self._may_recover = may_set_up
        self._recovery_s = -math.inf
        if may_set_up and (path := runtime_file(f"{unit_name}.started")):
            with contextlib.suppress(OSError, ValueError):
                if (started_s := float(path.read_text())) <= self._power_on_s:
                    self._power_on_s = started_s  # a restart opens nothing anew
                    self._may_recover = False
            with contextlib.suppress(OSError):
                path.write_text(str(self._power_on_s))

    @property
    def recovering(self) -> bool:
        return time.monotonic() - self._recovery_s < OPEN_S

    def is_open(self, document: Document) -> bool:
        blank = "reader" not in document and "password" not in document.get("page", {})
        return self.may_set_up and blank and time.monotonic() - self._power_on_s < OPEN_S

    def button_was_held(self) -> None:
        """Whoever stands at the unit as it is switched on may set a forgotten password anew."""
        if self._may_recover:
            log.warning("The button was held at the start: the page asks for a new password.")
            self._may_recover = False
            self._recovery_s = time.monotonic()
            if path := runtime_file(OPENED_NAME):
                with contextlib.suppress(OSError):
                    path.write_text("")

    def close_recovery(self) -> None:
        if self.recovering and (path := runtime_file(OPENED_NAME)):
            remove_file(path)
        self._recovery_s = -math.inf
