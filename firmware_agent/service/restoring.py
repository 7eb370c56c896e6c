"""The settings in a backup, and what a restore does with them."""

import contextlib
import copy
import json
from collections.abc import Mapping
from pathlib import Path

import tomli_w

from firmware_agent.config import file as settings_file
from firmware_agent.config.saved import Document
from firmware_agent.errors import StoreError
from firmware_agent.files import write_file
from firmware_agent.outputs.store.backup import MAX_TEXT_BYTES, NOT_A_BACKUP, SETTINGS_NAME

BASELINES_NAME = "baselines.json"
RESTORED_FOLDER = "restored"  # beside the store, for certificates
WIFI_KEYS = ("wifi_name", "wifi_password")
TABLE_NAMES = {
    "subjects": "the people and their tags",
    "profile": "the kind of unit",
    "reader": "the reader",
    "alarms": "the limits",
    "standby": "the standby hours",
    "notify": "the contacts",
    "heartbeat": "the heartbeat",
    "uplink": "the broker",
    "network": "the network settings that this unit lacks",
    "page": "the page's settings that this unit lacks",
}

Baselines = dict[str, tuple[float, ...]]


def backup_texts(document: Document, of_file: Document, baselines: Baselines) -> dict[str, str]:
    """The files of a backup, but for the store."""
    document = copy.deepcopy(document)
    texts = {}
    # Whoever set up a blank unit need not be the one who wrote its card.
    card = of_file.get("network", {})
    network = document.get("network", {})
    from_card = "wifi_password" in card and card["wifi_password"] == network.get("wifi_password")
    if from_card and "password" not in of_file.get("page", {}):
        document["network"] = {key: network[key] for key in network if key not in WIFI_KEYS}
    for table, key in settings_file.FILE_KEYS:
        with (
            contextlib.suppress(KeyError, OSError, ValueError),
            Path(document[table][key]).open() as file,
        ):
            texts[f"{table}.{key}"] = file.read(MAX_TEXT_BYTES // 8)
    return texts | {SETTINGS_NAME: tomli_w.dumps(document), BASELINES_NAME: json.dumps(baselines)}


def restore(document: Document, texts: Mapping[str, str], folder: Path) -> None:
    """The unit keeps its own pins and disk, and all that it has of its network and its page."""
    theirs = settings_file.parse_document(texts[SETTINGS_NAME], Path("the backup's settings"))
    for table, key in settings_file.FILE_KEYS:
        if f"{table}.{key}" in texts and isinstance(theirs.get(table), dict):
            theirs[table][key] = str(folder / RESTORED_FOLDER / f"{table}.{key}")
    for name in ("network", "page"):
        if not isinstance(theirs.setdefault(name, {}), dict):
            raise StoreError(NOT_A_BACKUP)
    theirs["network"].pop("ssh_key", None)  # only the card can give out root
    if document.get("network", {}).get("wifi_name") or "reader" in document:
        for key in (*WIFI_KEYS, "ethernet_address", "hostname"):
            theirs["network"].pop(key, None)
    if "page" in document:  # or the phone that restores would lose the page
        theirs["page"] = {key: theirs["page"][key] for key in theirs["page"] if key == "password"}
    own: Document = {name: document[name] for name in ("gpio", "storage") if name in document}
    for name in ("network", "page"):
        if (both := theirs.pop(name) | document.get(name, {})) or name in document:
            own[name] = both
    document.clear()
    document |= {name: table for name, table in theirs.items() if name not in ("gpio", "storage")}
    document |= own


def write_files(texts: Mapping[str, str], folder: Path) -> None:
    for table, key in settings_file.FILE_KEYS:
        if text := texts.get(name := f"{table}.{key}"):
            write_file(folder / RESTORED_FOLDER / name, text.encode(), 0o600, "check the disk")


def baselines_of(texts: Mapping[str, str]) -> Baselines:
    try:
        found = json.loads(texts.get(BASELINES_NAME, "{}"))
        return {name: tuple(map(float, rates_bpm)) for name, rates_bpm in found.items()}
    except (ValueError, TypeError, AttributeError):
        raise StoreError(NOT_A_BACKUP) from None


def differences(before: Document, after: Document) -> list[str]:
    return [words for name, words in TABLE_NAMES.items() if before.get(name) != after.get(name)]
