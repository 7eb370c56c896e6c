"""All that a new card needs as one zip file, and back."""

import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from firmware_agent.errors import StoreError
from firmware_agent.outputs.store.database import FILE_NAME, Database

SETTINGS_NAME = "breathwatch.toml"
MAX_MB = 4000  # of a backup, and of the store inside it
MAX_TEXT_BYTES = 256 * 1024  # of all the other files together
NOT_A_BACKUP = "this is no whole backup of a breathwatch unit; choose the file that it gave you"


class Unpacked(NamedTuple):
    texts: dict[str, str]  # by name: the settings, certificates and a driver's baselines
    store: Path | None  # the folder that holds it


def write_backup(texts: Mapping[str, str], store: Path | None, target: Path) -> None:
    target.touch(0o600)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in texts.items():
            archive.writestr(name, text)
        if store and (store / FILE_NAME).exists():
            copy = target.with_suffix(".sqlite")
            with closing(Database(store, read_only=True)) as database:
                database.copy_to(copy)
            archive.write(copy, FILE_NAME)
            copy.unlink()


def unpack_backup(source: Path, folder: Path) -> Unpacked:
    """The store is checked, brought up to date and left in `folder`."""
    try:
        with zipfile.ZipFile(source) as archive:
            sizes = {info.filename: info.file_size for info in archive.infolist()}
            store_bytes = sizes.pop(FILE_NAME, None)
            if SETTINGS_NAME not in sizes or sum(sizes.values()) > MAX_TEXT_BYTES:
                raise StoreError(NOT_A_BACKUP)
            if (store_bytes or 0) > MAX_MB * 10**6:
                raise StoreError(f"this backup unpacks to over {MAX_MB} MB; choose another")
            texts = {name: archive.read(name).decode() for name in sizes}
            if store_bytes is None:
                return Unpacked(texts, None)
            with archive.open(FILE_NAME) as packed, (folder / FILE_NAME).open("wb") as file:
                shutil.copyfileobj(packed, file)
        with closing(Database(folder)) as database:
            database.verify()
            database.periods()
    except (zipfile.BadZipFile, zlib.error, sqlite3.Error, KeyError, ValueError, EOFError):
        raise StoreError(NOT_A_BACKUP) from None
    except (RuntimeError, OSError) as error:
        raise StoreError(f"the backup cannot be unpacked ({error}); check the disk") from None
    return Unpacked(texts, folder)


def add_nights(restored: Path, store: Path) -> None:
    """In one transaction, so a power cut leaves all or none. The agent may go on writing."""
    try:
        with closing(Database(restored)) as theirs, closing(Database(store)) as ours:
            ours.merge(theirs)
    except sqlite3.Error as error:
        raise StoreError(f"the nights cannot be added ({error}); check the disk") from None
