"""Adds, changes and removes one person in the settings, and leaves the others as they are."""

from typing import Any

from firmware_agent.config import Settings, Subject
from firmware_agent.config.file import from_options
from firmware_agent.config.saved import Document
from firmware_agent.errors import ControlError, SettingsError
from firmware_agent.service.form import CAR_LIMITS, LIMITS

KEYS = ("name", "sensing", "preset", "alarms", "tags")
MOST_FORMER_NAMES = 20


def shown(settings: Settings | None) -> dict[str, Any]:
    fields = CAR_LIMITS if settings and settings.in_car else LIMITS
    return {
        "people": [
            subject.model_dump(include=set(KEYS), exclude={"alarms"}, exclude_none=True)
            | {
                "alarms": subject.alarms.model_dump(exclude_unset=True),
                "in_force": settings.alarms_of(subject).model_dump(),
            }
            for subject in settings.subjects
        ]
        if settings
        else [],
        "limits": [vars(field) for field in fields],
    }


def check(document: Document, name: str | None, person: dict[str, Any]) -> None:
    try:
        subject = from_options(Subject, {key: person[key] for key in KEYS[:-1] if key in person})
    except SettingsError as error:
        error.mistakes = [(("subjects", 0, *path[1:]), remedy) for path, remedy in error.mistakes]
        raise
    others = {str(each.get("name")).strip() for each in document.get("subjects", [])} - {name}
    if subject.name.casefold() in map(str.casefold, others):
        raise ControlError("Mend what is marked.", {"name": "Someone else has this name already."})


def put(document: Document, name: str | None, person: dict[str, Any]) -> int:
    """Replace the person of that name, or with None add one. Gives their place in the list."""
    subjects = document.setdefault("subjects", [])
    if name is None:
        subjects.append({})
    index = len(subjects) - 1 if name is None else _place_of(subjects, name)
    subject = subjects[index]
    subject |= {key: person[key] for key in KEYS if key in person}
    for key in [key for key in ("alarms", "tags") if not subject.get(key)]:
        subject.pop(key, None)
    if isinstance(subject.get("name"), str):
        subject["name"] = subject["name"].strip()
    if name is not None and subject["name"] != name:
        former = [*subject.get("former_names", []), name]
        subject["former_names"] = list(dict.fromkeys(former[:1] + former[-MOST_FORMER_NAMES:]))
        if "tags" not in subject and subject.get("sensing") != "wifi":
            raise ControlError(
                "Mend what is marked.", {"name": "Their tags hold the old name. Choose tags first."}
            )
    return index


def remove(document: Document, name: str) -> None:
    subjects = document.get("subjects", [])
    del subjects[_place_of(subjects, name)]
    if not subjects:
        raise ControlError(
            "Someone must be watched. Add the next person first, or change this one."
        )


def renamed(before: Settings, after: Settings) -> dict[str, str]:
    """The old name of each person who has a new one."""
    old = {subject.name for subject in before.subjects}
    new = {subject.name for subject in after.subjects}
    return {
        subject.name: former
        for subject in after.subjects
        for former in subject.former_names
        if subject.name not in old and former in old - new
    }


def _place_of(subjects: list[Document], name: str) -> int:
    for index, subject in enumerate(subjects):
        if str(subject.get("name")).strip() == name:
            return index
    raise ControlError(f"{name} has been renamed or removed on another phone. Load the list again.")
