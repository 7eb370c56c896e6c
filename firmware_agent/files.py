"""Writes files so that a power cut leaves the old one or the new, and never a part."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from firmware_agent.errors import OutputError

ANOTHER_OUTPUT = "choose another --output"


def remove_file(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
        _sync(path.parent)


def refuse_existing(*paths: Path) -> None:
    """Call it before long work, which would otherwise be lost."""
    for path in paths:
        if path.exists():
            raise OutputError(f"{path} exists already; move it, or choose another --output")


def write_file(path: Path, data: bytes, mode: int = 0o666, remedy: str = ANOTHER_OUTPUT) -> None:
    """The file appears whole or not at all. One that is replaced keeps its owner and mode."""
    partial = path.parent / f".{path.name}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(mode)
        try:
            if path.is_file():
                _copy_access(path, partial)
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
            _sync(path.parent)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"{path}: {error.strerror}; {remedy}") from None


def _sync(folder: Path) -> None:
    with suppress(OSError):  # some file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _copy_access(old: Path, new: Path) -> None:
    status = old.stat()
    # Only root may give a file away, and some file systems have no modes.
    with suppress(PermissionError):
        new.chmod(stat.S_IMODE(status.st_mode) | stat.S_IWUSR)
        os.chown(new, status.st_uid, status.st_gid)
