"""Reads the settings file, and explains what is wrong with it."""

import contextlib
import difflib
import logging
import re
import tomllib
from collections.abc import Mapping
from json import detect_encoding
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from firmware_agent.config import (
    Broker,
    Gpio,
    Network,
    Page,
    Reader,
    Settings,
    Storage,
    Table,
    Uplink,
)
from firmware_agent.config.saved import (
    Changes,
    Document,
    drop_retired_keys,
    merged,
    parse_saved,
    saved_path,
)
from firmware_agent.config.station import StationSettings
from firmware_agent.errors import SettingsError
from firmware_agent.text import plain_lines

log = logging.getLogger(__name__)

_T = TypeVar("_T", bound=Table)

MAX_BYTES = 64 * 1024  # a full file is about 5 kB

_COMMENT = r"""("(?:\\.|[^"\\])*"|'[^']*')|#.*"""  # or else a quoted text, which may hold a #
FILE_KEYS = (
    *(("uplink", f"{name}_file") for name in ("password", "ca", "cert", "key")),
    *(("page", f"{name}_file") for name in ("cert", "key")),
)
_PATH_KEYS = (
    ("storage", "directory"),
    *FILE_KEYS,
)
_REMEDIES = {
    "missing": "this key is missing; add it",
    "literal_error": "{input!r} is not available; choose {expected}",
    "float_type": "{input!r} is not a number; write one without quotes or unit",
    "int_type": "{input!r} is not a whole number; write one without quotes",
    "bool_type": "write true or false, without quotes",
    "string_type": "put the value in double quotes",
    "greater_than_equal": "{input} is too low; use {ge:g} or more",
    "greater_than": "{input} is too low; use more than {gt:g}",
    "less_than_equal": "{input} is too high; use {le:g} or less",
    "less_than": "{input} is too high; use less than {lt:g}",
    "tuple_type": "write it as a list: in [ brackets ], or under [[double]] headings",
    "model_type": "write it as a table, under a [heading] or in {{ braces }}",
    "value_error": "{error}",
}


class InForce(NamedTuple):
    document: Document
    of_file: Document
    problem: str | None = None  # why something that was saved on the page is not in force


def load_settings(path: Path) -> Settings:
    """The settings in force for a TOML file, or a `SettingsError` that lists every mistake."""
    return _validated(Settings, in_force(path).document, f"{path}: ")


def load_reader(path: Path) -> Reader:
    """The `[reader]` table alone, which is all there is before the tags are known."""
    document = in_force(path).document
    if "reader" not in document:
        raise SettingsError(
            f'{path}: reader: this table is missing; add [reader] with url = "llrp://HOST"'
            " and region"
        )
    return _validated(Reader, document["reader"], f"{path}: ", within=("reader",))


def load_network(path: Path) -> Network:
    network = in_force(path).document.get("network", {})
    return _validated(Network, network, f"{path}: ", ("network",))


def load_station(path: Path) -> StationSettings:
    return _validated(StationSettings, parse_document(read_text(path), path), f"{path}: ")


def load_gpio(path: Path) -> Gpio | None:
    """From the file alone, so that the pins wait on no other disk."""
    table = parse_document(read_text(path), path).get("gpio")
    return None if table is None else _validated(Gpio, table, f"{path}: ", ("gpio",))


def in_force(path: Path) -> InForce:
    """The file's settings, with what was changed on the page.

    Nothing that was saved can keep a sound file from being used.
    """
    text = read_text(path)
    of_file = parse_document(text, path)
    saved = saved_path(of_file)
    try:
        changes = parse_saved(saved.read_bytes().decode(), text, of_file)
    except (FileNotFoundError, NotADirectoryError):
        return InForce(of_file, of_file)
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is damaged"
        problem = f"what was saved on the page cannot be read ({saved}: {reason}); enter it again"
        log.warning("settings: %s", problem)
        return InForce(of_file, of_file, problem)
    return _reconciled(of_file, changes)


def check_document(document: Document) -> Settings | None:
    """The settings, or None for those of a unit that is not set up yet."""
    if "reader" in document:
        return from_options(Settings, document)
    for name, table in (("network", Network), ("page", Page), ("storage", Storage)):
        _validated(table, document.get(name, {}), "", (name,))
    return None


def _reconciled(of_file: Document, changes: Changes) -> InForce:
    """Where the two sides' changes to a table cannot both hold, the file's do."""
    document = merged(of_file, changes)
    try:
        check_document(document)
    except SettingsError as error:
        tables = sorted({str(key[0]) for key, _ in error.mistakes} & {key[0] for key in changes})
        others = merged(of_file, {key: c for key, c in changes.items() if key[0] not in tables})
        with contextlib.suppress(SettingsError):
            check_document(others)
            problem = (
                f"what was saved on the page for {', '.join(tables)} does not fit the settings"
                f" file, and is not in force ({error})"
            )
            log.warning("settings: %s", problem)
            return InForce(others, of_file, problem)
    return InForce(document, of_file)


def from_options(table: type[_T], options: dict[str, Any]) -> _T:
    """A table that was given on the command line."""
    return _validated(table, options, "", () if table is Settings else (table.__name__.lower(),))


def _validated(table: type[_T], values: Any, prefix: str, within: tuple[str, ...] = ()) -> _T:
    try:
        return table.model_validate(values)
    except ValidationError as error:
        mistakes = [((*within, *each["loc"]), _remedy(each)) for each in error.errors()]
        text = "\n".join(f"{prefix}{_dotted(key)}: {remedy}" for key, remedy in mistakes)
        raise SettingsError(text, mistakes) from None


def parse_document(text: str, path: Path) -> Document:
    try:
        document: Document = _fold_keys(tomllib.loads(text))
    except RecursionError:
        raise SettingsError(f"{path}: brackets are nested too deeply; remove some") from None
    except ValueError as error:
        raise SettingsError(
            f"{path}: {error}. Mend that line: write key = value, with text in straight"
            ' "quotes", a point for decimals and / in paths.'
        ) from None
    drop_retired_keys(document)
    # Relative paths start beside the settings, wherever the command is run.
    for table, key in _PATH_KEYS:
        if isinstance(document.get(table), dict) and isinstance(document[table].get(key), str):
            document[table][key] = str(path.absolute().parent / document[table][key])
    match document:
        case {"reader": {"url": str(url)}} if found := re.fullmatch(r"(?i)(file|csi):(.+)", url):
            document["reader"]["url"] = (
                f"{found[1]}:{path.absolute().parent / found[2].removeprefix('//')}"
            )
    return document


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}; check the path after --config") from None
    if len(data) > MAX_BYTES:
        raise SettingsError(f"{path}: over {MAX_BYTES // 1024} kB; is this the settings file?")
    text = data.decode(detect_encoding(data), errors="replace")
    # Notepad's "ANSI" is one of many code pages. In a comment it cannot matter which.
    for number, line in enumerate(text.splitlines(), 1):
        if "\N{REPLACEMENT CHARACTER}" in re.sub(_COMMENT, r"\1", line):
            raise SettingsError(f"{path}: line {number} is not Unicode; save it as UTF-8")
    return plain_lines(text)


def _fold_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_fold_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    folded: dict[str, Any] = {}
    for key, item in value.items():
        if key.lower() in folded:
            raise ValueError(f"{key} is set twice, in different letter case")
        folded[key.lower()] = _fold_keys(item)
    return folded


def _dotted(key: tuple[str | int, ...]) -> str:
    # Lists are counted from 1, as people count.
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)[1:]


def _remedy(error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden":
        return _unknown_key(error["loc"][-1])
    if remedy := _REMEDIES.get(error["type"]):
        return remedy.format(input=error["input"], **error.get("ctx", {}))
    return str(error["msg"])


def _unknown_key(key: str) -> str:
    tables: list[type[Table]] = [*Table.__subclasses__(), Uplink]
    homes = {name for table in tables for name in table.model_fields}
    if key in homes:
        places = {"settings": "the top of the file", "subject": "[[subjects]]", "tag": "a tag"}
        places["notify"] = "[[notify]]"
        names = (t.__name__.lower() for t in tables if key in t.model_fields and t is not Broker)
        where = " or ".join(places.get(name, f"[{name}]") for name in names)
        return f"this key is in the wrong place; move it to {where}"
    if close := difflib.get_close_matches(key, homes, n=1):
        return f"unknown key; did you mean {close[0]}?"
    return "unknown key; remove it"
