"""Faults that a user can mend. Each message names the place and the remedy."""

from collections.abc import Mapping, Sequence


class BreathwatchError(Exception):
    """Shown as a message, without a traceback."""


class SettingsError(BreathwatchError):
    """The settings cannot be used. `mistakes` has each key, as a path, with its remedy."""

    def __init__(
        self, text: str, mistakes: Sequence[tuple[tuple[str | int, ...], str]] = ()
    ) -> None:
        super().__init__(text)
        self.mistakes = mistakes


class RecordingError(BreathwatchError):
    """A recording cannot be read."""


class ReaderError(BreathwatchError):
    """A live reader is missing, silent or unfit."""


class PinError(BreathwatchError):
    """The GPIO lines cannot be claimed."""


class PinBusyError(PinError):
    """Another process holds a line."""


class StoreError(BreathwatchError):
    """The store cannot be used."""


class UplinkError(BreathwatchError):
    """The broker cannot be reached, or will not have us."""


class NotifyError(BreathwatchError):
    """A notification cannot be sent."""


class ControlError(BreathwatchError):
    """The running agent will not do as it is asked. `fields` has what to mend in a form."""

    def __init__(self, text: str, fields: Mapping[str, str] | None = None) -> None:
        super().__init__(text)
        self.fields = dict(fields or {})


class AgentAbsentError(ControlError):
    """Nothing answers."""


class OutputError(BreathwatchError):
    """A file that a command has made cannot be written."""
