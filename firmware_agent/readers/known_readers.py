"""Trusts a reader's own certificate on first use, as SSH does a host's key."""

import contextlib
import hashlib
import logging
import os
import ssl
from pathlib import Path

from firmware_agent.errors import OutputError, ReaderError
from firmware_agent.files import write_file

log = logging.getLogger(__name__)

FOLDER_NAME = "known-readers"
ANSWER_S = 3.0


class KnownReaders:
    def __init__(self, folder: Path | None = None) -> None:
        """By default, they are kept among this user's own state."""
        state = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state").expanduser()
        self._folder = (folder or state / "breathwatch") / FOLDER_NAME
        self._first: dict[str, str] = {}

    def fingerprint(self, host: str, port: int, wanted: str | None) -> str:
        """That of the certificate which it shows now, if that is `wanted` or else the first."""
        pem = ssl.get_server_certificate((host, port), timeout=ANSWER_S)
        shown = hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem)).hexdigest()
        if shown != (wanted or self._first_seen(f"{host}-{port}", shown)):
            raise ReaderError(
                "its certificate has changed, so it is not given the password; if you have"
                f' replaced or reset it, set reader.fingerprint = "{shown}"'
            )
        return shown

    def _first_seen(self, name: str, shown: str) -> str:
        path = self._folder / name
        with contextlib.suppress(OSError):
            return path.read_text(errors="replace")
        if name not in self._first:
            try:
                write_file(path, shown.encode(), 0o600, "or set reader.fingerprint")
            except OutputError as error:
                log.warning("reader: its certificate will be forgotten at a restart: %s", error)
        return self._first.setdefault(name, shown)
