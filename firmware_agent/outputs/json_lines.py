"""Records as JSON, one to a line."""

import json
import os

from firmware_agent.records import Record, as_json_object


def encode(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


class JsonLines:
    """Writes straight to a descriptor: no buffer delays a line, and no lock delays the exit."""

    def __init__(self, descriptor: int = 1) -> None:
        self._descriptor = descriptor

    def write(self, record: Record) -> None:
        line = f"{encode(as_json_object(record))}\n".encode()
        while line:
            line = line[os.write(self._descriptor, line) :]

    def close(self) -> None:
        pass
