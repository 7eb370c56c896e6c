"""Writes what a command has made, without replacing a file unasked."""

from pathlib import Path

from firmware_agent.errors import OutputError


def refuse_existing(*paths: Path) -> None:
    """Call it before long work, which would otherwise be lost."""
    for path in paths:
        if path.exists():
            raise OutputError(f"{path} exists already; move it, or choose another --output")


def write_file(path: Path, data: bytes, mode: int = 0o666) -> None:
    """The file appears whole or not at all."""
    partial = path.parent / f".{path.name}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(mode)
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"{path}: {error.strerror}; choose another --output") from None
