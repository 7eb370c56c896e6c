"""Each alarm with its end and its first answer, from the stored records."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from firmware_agent.outputs import words
from firmware_agent.station.board import meaning


@dataclass
class Episode:
    began: datetime
    device: str
    who: str
    what: str
    lasted_s: int | None = None  # None if no end is known
    answer: str | None = None
    answered_after_s: int | None = None


def episodes(records: Iterable[Mapping[str, Any]]) -> list[Episode]:
    """From `alarm` and `answer` records. Oldest first."""
    found: list[Episode] = []
    active: dict[str, dict[tuple[str | None, str], Episode]] = {}
    for record in sorted(records, key=lambda each: each["time"]):
        time = datetime.fromisoformat(record["time"])
        device = record["device"]
        own = active.setdefault(device, {})
        if record["type"] == "answer":
            for episode in own.values():
                if episode.answer is None:
                    episode.answer = words.answered(record["by"], record["who"])
                    episode.answered_after_s = round((time - episode.began).total_seconds())
        elif (key := (record["subject"], record["kind"])) not in own and record["active"]:
            what = meaning(record["kind"], record.get("cause"))
            own[key] = Episode(time, device, record["subject"] or device, what)
            found.append(own[key])
        elif key in own and not record["active"]:
            episode = own.pop(key)
            episode.lasted_s = round((time - episode.began).total_seconds())
    return found
