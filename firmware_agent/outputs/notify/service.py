"""One address that Apprise can send to. The address is a secret, so no message holds it."""

import logging
import re
from logging.handlers import BufferingHandler
from typing import Any, cast

from firmware_agent.config import Notify
from firmware_agent.errors import NotifyError
from firmware_agent.outputs.notify.notices import Notice, Urgency

# By Apprise's name for the service. An emergency on Pushover would ring on after the alarm's end,
# so it is used only where the address asks for it.
PRIORITIES: dict[str, dict[Urgency, int | str]] = {
    "ntfy": {Urgency.WAKING: "max", Urgency.HIGH: "high", Urgency.QUIET: "low"},
    "Pushover": {Urgency.WAKING: 1, Urgency.HIGH: 1, Urgency.QUIET: -1},
    "Gotify": {Urgency.WAKING: 10, Urgency.HIGH: 8, Urgency.QUIET: 3},
}
PUSHOVER_EMERGENCY = 2
MAX_LOG_LINES = 10_000
ANSWER_S = 20.0  # Apprise gives up after 4 s, by when a slow server has often taken the message


class PartlySentError(NotifyError):
    """Someone has the message, or may have it, so it must not be sent again at once."""


class Service:
    def __init__(self, contact: Notify, number: int) -> None:
        """Raises `NotifyError` for an address that cannot work."""
        import apprise  # slow to load, and most units have no contact

        logging.getLogger("apprise").propagate = False  # it quotes addresses
        self._apprise = apprise.Apprise()
        if not self._apprise.add(contact.url.get_secret_value()):
            raise NotifyError(
                f"notify[{number}].url: no service has such an address; check its start against"
                " Apprise's list of services"
            )
        self._plugin = cast(Any, self._apprise[0])  # each service has its own options
        self._plugin.socket_read_timeout = max(self._plugin.socket_read_timeout, ANSWER_S)
        self._log = BufferingHandler(MAX_LOG_LINES)
        self._plugin.logger = logging.Logger(__name__, logging.DEBUG)  # of this contact alone
        self._plugin.logger.addHandler(self._log)
        self._name = str(self._plugin.service_name)
        if self._name == "Telegram" and not self._plugin.targets:
            raise NotifyError(
                f"notify[{number}].url: Telegram forgets a chat after a day; add the chat's id,"
                " as in tgram://TOKEN/CHAT_ID"
            )
        self._priorities = dict(PRIORITIES.get(self._name, {}))
        if self._name == "Pushover" and self._plugin.priority == PUSHOVER_EMERGENCY:
            self._priorities[Urgency.WAKING] = PUSHOVER_EMERGENCY
        self.label = f"contact {number} ({self._name})"

    def send(self, notice: Notice) -> None:
        from apprise import NotifyFormat, NotifyType

        if self._priorities:
            self._plugin.priority = self._priorities[notice.urgency]
        kind = NotifyType.SUCCESS if notice.urgency is Urgency.QUIET else NotifyType.FAILURE
        self._log.flush()
        if self._apprise.notify(notice.body, notice.title, kind, NotifyFormat.TEXT):
            return
        said = [record.getMessage() for record in self._log.buffer]
        # Apprise gives one answer for all the recipients, and tells the rest only in its log.
        if any(line.startswith("Sent ") for line in said):
            raise PartlySentError(f"{self.label} has a recipient who cannot be reached; check it")
        if any("Read timed out" in line for line in said):
            raise PartlySentError(f"{self.label} took too long to answer; check its server")
        if any(re.search(r"error=429\b", line) for line in said):
            raise NotifyError(f"{self.label} has reached its service's limit of messages")
        raise NotifyError(f"{self.label} cannot be reached; check its address and the network")


def trouble_of(contact: Notify, number: int, notice: Notice | None = None) -> tuple[bool, str]:
    """Whether a contact fails, and the finding in words. With a notice, that is sent."""
    try:
        service = Service(contact, number)
        if notice:
            service.send(notice)
    except NotifyError as error:
        return True, str(error)
    return False, f"{service.label}: {'a test was sent' if notice else 'the address is usable'}"
