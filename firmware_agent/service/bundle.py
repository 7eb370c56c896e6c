"""A support bundle: what helps to find a fault, without a password, an address or a name."""

import gzip
import json
import platform
import re
import sqlite3
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import asdict
from importlib.metadata import distributions
from io import BytesIO
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import tomli_w

from firmware_agent.config import Settings
from firmware_agent.errors import StoreError
from firmware_agent.outputs.store.database import Database
from firmware_agent.outputs.uplink.names import device_name
from firmware_agent.readers.recordings.archives import BUNDLE_READS, BUNDLE_SETTINGS
from firmware_agent.readers.recordings.writer import HEADER
from firmware_agent.service.checks import Finding

LOG_NAME = "warnings.log"
RECENT_ALARMS = 5
BETWEEN_CLIPS_S = 100
# Only these texts are known to tell nothing of the household. Numbers and switches never do.
HARMLESS = {
    "profile",
    "sensing",
    "preset",
    "site",
    "region",
    "kinds",
    "chip",
    "start",
    "end",
    "wifi_country",
}
_ADDRESS = re.compile(
    r"\w[\w+]*://\S+|\S+@\S+|\b\d{1,3}(\.\d{1,3}){3}\b|\b[0-9a-f]*(:[0-9a-f]*){3,}|/home/[^/\s]+"
)


def redacted(text: str, settings: Settings | None) -> str:
    private = {device_name(settings), *_private_texts(settings.model_dump())} if settings else set()
    for secret in sorted(filter(None, private), key=len, reverse=True):
        text = re.sub(rf"(?i)(?<!\w){re.escape(secret)}(?!\w)", "…", text)
    return _ADDRESS.sub("…", text)


def make_bundle(settings: Settings, findings: Iterable[Finding], with_reads: bool) -> bytes:
    folder = settings.storage.directory if settings.storage else None
    clips = _recent_clips(folder) if folder and with_reads else []
    listed = (tag.epc for subject in settings.subjects for tag in subject.tags)
    read = (row.split(",")[1] for clip in clips for row in clip)
    # A tag's number may hold a name.
    epcs = {
        epc: f"E280116000000209{n:08X}" for n, epc in enumerate(dict.fromkeys([*listed, *read]), 1)
    }
    logs = sorted(folder.glob(f"{LOG_NAME}*"), reverse=True) if folder else []
    texts = {
        "versions.json": json.dumps(_versions(), indent=1),
        BUNDLE_SETTINGS: tomli_w.dumps(_replayable(settings, epcs)),
        "all-settings.json": json.dumps(
            _masked(settings.model_dump(mode="json", exclude_unset=True)), indent=1
        ),
        "findings.jsonl": "".join(
            json.dumps(asdict(each) | {"text": redacted(each.text, settings)}) + "\n"
            for each in findings
        ),
        LOG_NAME: redacted("".join(path.read_text(errors="replace") for path in logs), settings),
    }
    if clips:
        texts[BUNDLE_READS] = HEADER + "".join(_one_after_another(clips, epcs))
    with zipfile.ZipFile(data := BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in texts.items():
            archive.writestr(name, text)
    return data.getvalue()


def _versions() -> dict[str, str]:
    system = {"python": platform.python_version(), "system": platform.platform()}
    return system | dict(sorted((each.name, each.version) for each in distributions()))


def _replayable(settings: Settings, epcs: Mapping[str, str]) -> dict[str, Any]:
    subjects = []
    for number, subject in enumerate(settings.subjects, 1):
        sets = {tag.epc: tag.set for tag in subject.tags if tag.set}
        tags = [
            {"epc": new, "site": site}
            | ({"set": f"set {[*sets.values()].index(sets[old])}"} if old in sets else {})
            for old, new in epcs.items()
            if (site := subject.site_of(old))
        ]
        limits = settings.alarms_of(subject).model_dump(exclude_none=True)
        subjects.append(
            {"name": f"person {number}", "sensing": subject.sensing, "alarms": limits}
            | ({"tags": tags} if tags else {})
        )
    return {"profile": settings.profile, "subjects": subjects}


def _masked(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _masked(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_masked(each, key) for each in value]
    if isinstance(value, str) and key not in HARMLESS:
        return f"{value.partition(':')[0]}:…" if key == "url" and ":" in value else "…"
    return value


def _private_texts(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _private_texts(each, name)
    elif isinstance(value, list | tuple):
        for each in value:
            yield from _private_texts(each, key)
    elif key not in HARMLESS and not isinstance(value, int | float | None):
        yield (
            text := value.get_secret_value() if hasattr(value, "get_secret_value") else str(value)
        )
        with suppress(ValueError):
            parts = urlsplit(text)
            if parts.netloc:
                yield from (parts.hostname or "", *parts.path.split("/"))


def _recent_clips(folder: Path) -> list[list[str]]:
    with suppress(sqlite3.Error, StoreError), closing(Database(folder, read_only=True)) as database:
        stored = database.clip_ids()
        ids = [alarm["id"] for alarm in database.records("alarm") if alarm["id"] in stored]
        clips = filter(None, map(database.clip, ids[-RECENT_ALARMS:]))
        return [gzip.decompress(clip).decode().splitlines()[1:] for clip in clips]
    return []


def _one_after_another(clips: list[list[str]], epcs: Mapping[str, str]) -> Iterator[str]:
    start_s = 0.0
    for clip in clips:
        rows = [row.split(",", 2) for row in clip]
        shift_s = start_s - float(rows[0][0])
        yield from (f"{float(t) + shift_s:.4f},{epcs[epc]},{rest}\n" for t, epc, rest in rows)
        start_s = float(rows[-1][0]) + shift_s + BETWEEN_CLIPS_S
