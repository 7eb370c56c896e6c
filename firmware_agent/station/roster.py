"""The units that the station expects, kept across its restarts."""

from dataclasses import dataclass, field
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from firmware_agent.errors import StoreError
from firmware_agent.files import write_file

FILE_NAME = "roster.json"


@dataclass(frozen=True)
class Entry:
    names: tuple[str, ...] = ()
    in_car: bool = False


@dataclass(frozen=True)
class Roster:
    units: dict[str, Entry] = field(default_factory=dict)
    retired: tuple[str, ...] = ()  # what the broker retains of them is ignored


_ROSTER = TypeAdapter(Roster)


def load(folder: Path) -> Roster:
    path = folder / FILE_NAME
    try:
        return _ROSTER.validate_json(path.read_bytes())
    except FileNotFoundError:
        return Roster()
    except OSError as error:
        raise StoreError(f"{path}: {error.strerror}; check --storage") from None
    except ValidationError:
        raise StoreError(f"{path} is damaged; move it away, and expect the units again") from None


def save(folder: Path, roster: Roster) -> None:
    write_file(folder / FILE_NAME, _ROSTER.dump_json(roster), 0o600, "check the disk")
