"""Files that outlast the agent, but not a power cut."""

import contextlib
import os
import tempfile
from pathlib import Path

from firmware_agent import supervision


def runtime_file(name: str) -> Path | None:
    """In a folder that no other user can write; None if there is none."""
    if folder := supervision.runtime_folder():
        return folder / name
    folder = Path(os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir())
    folder /= f"breathwatch-{os.getuid()}"
    with contextlib.suppress(OSError):
        folder.mkdir(0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid():
            return folder / name
    return None
