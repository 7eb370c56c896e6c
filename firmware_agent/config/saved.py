"""Changes that were made on the page.

They lie beside the store, because the image cannot safely write to the card's own file. Each names
one key, and the value that the file gave that key at the time. It holds until the file gives that
key another value, so a change from either side alters only the keys that it touched.
"""

import hashlib
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import tomli_w

from firmware_agent.config.outputs import Storage

Document: TypeAlias = dict[str, Any]
Key: TypeAlias = tuple[str, ...]

FILE_NAME = "page-settings.toml"
HEADING = "# Changes made on the page. Each holds until its key is edited in the settings file.\n"
# Each person and each contact is followed by this key of theirs, wherever it stands in its list.
IDENTITIES = {"subjects": "name", "notify": "url"}
# Keys that stand for a list's order, and for a table itself.
_ORDER = "#order"
_TABLE = "#table"


class Change(NamedTuple):
    value: Any  # None for a key that was removed
    replaces: str  # a digest of the file's value, which may be a secret


Changes: TypeAlias = dict[Key, Change]


def saved_path(file_document: Document) -> Path:
    match file_document:
        case {"storage": {"directory": str(directory)}}:
            return Path(directory, FILE_NAME)
    return Storage().directory / FILE_NAME


def drop_retired_keys(document: Document) -> None:
    if isinstance(document.get("network"), dict):
        document["network"].pop("unique_name", None)  # a switch of version 0.2, now always on


def changes_between(file_document: Document, wanted: Document) -> Changes:
    before = _flat(file_document)
    after = _flat(wanted)
    return {
        key: Change(after.get(key), _digest(before.get(key)))
        for key in before | after
        if before.get(key) != after.get(key)
    }


def merged(file_document: Document, changes: Changes) -> Document:
    """The settings in force."""
    before = _flat(file_document)
    holding = {key: c.value for key, c in changes.items() if c.replaces == _digest(before.get(key))}
    if not holding:
        return file_document
    flat = {key: value for key, value in (before | holding).items() if value is not None}
    return _nested(flat)


def saved_text(changes: Changes) -> str:
    rows = [
        {"key": list(key), "replaces": replaces} | ({} if value is None else {"value": value})
        for key, (value, replaces) in changes.items()
    ]
    return HEADING + tomli_w.dumps({"changes": rows})


def parse_saved(text: str, file_text: str, file_document: Document) -> Changes:
    """Raises `ValueError` for a damaged file."""
    saved = tomllib.loads(text)
    if not text.startswith(HEADING):
        # Version 0.2 saved all the settings, which held while the file's text had this digest.
        digest = hashlib.sha256(file_text.encode(errors="replace")).hexdigest()[:32]
        if not text.startswith("# Saved on the page."):
            raise ValueError("its first line is missing")
        drop_retired_keys(saved)
        return changes_between(file_document, saved) if digest in text.partition("\n")[0] else {}
    try:
        return {tuple(r["key"]): Change(r.get("value"), r["replaces"]) for r in saved["changes"]}
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError("a change is incomplete") from error


def _flat(document: Document) -> dict[Key, Any]:
    flat: dict[Key, Any] = {}
    for name, value in document.items():
        if name in IDENTITIES and _is_list_of_tables(value):
            identities = list(_identities(value, IDENTITIES[name]))
            flat[name, _ORDER] = identities
            for identity, table in zip(identities, value, strict=True):
                flat |= _leaves((name, identity), table)
        elif isinstance(value, dict):
            flat |= {(name, _TABLE): True} | _leaves((name,), value)
        else:
            flat[name,] = value
    return flat


def _leaves(start: Key, table: Mapping[str, Any]) -> dict[Key, Any]:
    flat: dict[Key, Any] = {}
    for name, value in table.items():
        flat |= (
            _leaves((*start, name), value) if isinstance(value, dict) else {(*start, name): value}
        )
    return flat


def _nested(flat: Mapping[Key, Any]) -> Document:
    document: Document = {}
    for (*path, name), value in flat.items():
        table = document
        for part in path:
            table = table.setdefault(part, {})
        if name != _TABLE:
            table[name] = value
    for name, key in IDENTITIES.items():
        if isinstance(document.get(name), dict):
            tables = document.pop(name)
            order = [*tables.pop(_ORDER, []), *tables]
            # What one side changed of someone whom the other side has removed is dropped.
            kept = [tables[each] for each in dict.fromkeys(order) if key in tables.get(each, ())]
            document |= {name: kept} if kept else {}
    return document


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def _identities(tables: list[Document], key: str) -> Iterator[str]:
    """Someone who was renamed is still known by their first name."""
    seen: Counter[str] = Counter()
    for table in tables:
        former = table.get("former_names")
        first = former[0] if isinstance(former, list) and former else table.get(key)
        seen[identity := _digest(first)] += 1
        yield f"{identity}-{seen[identity]}"


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:16]
