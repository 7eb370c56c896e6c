"""The whole file, and the rules that span its tables."""

import os
from typing import Annotated, Literal

from pydantic import (
    ValidationInfo,
    field_validator,
)

from firmware_agent.config.alarms import PRESETS, Alarms
from firmware_agent.config.base import ANY_CASE, Table, repeated
from firmware_agent.config.household import MAX_CONTACTS, Heartbeat, Notify, Standby
from firmware_agent.config.network import Network
from firmware_agent.config.outputs import Gpio, Page, Storage, Uplink
from firmware_agent.config.sensing import OFF_THE_BODY, WIFI_SCHEMES, Reader, Subject
from firmware_agent.identity import person_prefix

MAX_SUBJECTS = 4  # more would leave each tag too few of one reader's reads


class Settings(Table):
    profile: Annotated[Literal["bedside", "seatbelt"], ANY_CASE] = "bedside"
    reader: Reader | None = None
    alarms: Alarms = Alarms()
    gpio: Gpio | None = None
    storage: Storage | None = None
    uplink: Uplink | None = None
    page: Page | None = None
    standby: Standby | None = None
    notify: tuple[Notify, ...] = ()
    heartbeat: Heartbeat | None = None
    network: Network = Network()
    subjects: tuple[Subject, ...]

    @property
    def epc_prefix(self) -> str:
        """The whole bytes that every wanted EPC starts with."""
        starts = [
            start
            for subject in self.subjects
            for start in [tag.epc for tag in subject.tags] or [person_prefix(subject.name)]
        ]
        shared = os.path.commonprefix(starts)  # noqa: RUF071 - these are no paths
        return shared[: len(shared) // 2 * 2]

    @property
    def contactless(self) -> list[Subject]:
        return [subject for subject in self.subjects if subject.sensing == "contactless"]

    @property
    def in_car(self) -> bool:
        return self.profile == "seatbelt"

    def alarms_of(self, subject: Subject) -> Alarms:
        return _merged(self.alarms, subject)

    @field_validator("notify")
    @classmethod
    def _a_few(cls, contacts: tuple[Notify, ...]) -> tuple[Notify, ...]:
        if len(contacts) > MAX_CONTACTS:
            raise ValueError(f"list at most {MAX_CONTACTS} contacts")
        return contacts

    @field_validator("subjects")
    @classmethod
    def _fit_the_profile(
        cls, subjects: tuple[Subject, ...], info: ValidationInfo
    ) -> tuple[Subject, ...]:
        profile = info.data.get("profile")
        sensings = [subject.sensing for subject in subjects]
        if profile == "seatbelt" and sensings != ["belt"]:
            raise ValueError('a car has one driver; list one subject, with sensing = "belt"')
        if profile == "bedside" and "belt" in sensings:
            raise ValueError('sensing = "belt" needs profile = "seatbelt" at the top of the file')
        if "wifi" in sensings and len(sensings) > 1:
            raise ValueError("a WiFi link watches one person; list only them")
        reader = info.data.get("reader")
        if (
            reader
            and not reader.recording
            and (reader.scheme in WIFI_SCHEMES) != ("wifi" in sensings)
        ):
            raise ValueError(
                'sensing = "wifi" goes with a reader.url of csi: or esp32:; change one'
            )
        if sensings.count("contactless") > 2:
            raise ValueError(
                'one reader can part two "contactless" sleepers; put tags on the others'
            )
        return subjects

    @field_validator("subjects")
    @classmethod
    def _limits_agree(
        cls, subjects: tuple[Subject, ...], info: ValidationInfo
    ) -> tuple[Subject, ...]:
        for subject in subjects:
            if not _merged(info.data.get("alarms", Alarms()), subject).rates_in_order:
                raise ValueError(f"for {subject.name!r}, set rate_low_bpm below rate_high_bpm")
        return subjects

    @field_validator("subjects")
    @classmethod
    def _distinct(cls, subjects: tuple[Subject, ...]) -> tuple[Subject, ...]:
        if not 1 <= len(subjects) <= MAX_SUBJECTS:
            raise ValueError(f"list 1 to {MAX_SUBJECTS} people for one reader")
        if name := repeated(subject.name for subject in subjects):
            raise ValueError(f"two are named {name!r}; give each their own name")
        if repeated(person_prefix(subject.name) for subject in subjects if not subject.tags):
            raise ValueError("two names differ only in letter case, which written tags do not hold")
        for subject in subjects:
            if epc := repeated(tag.epc for tag in subject.tags):
                raise ValueError(f"{subject.name!r} lists tag {epc} twice; remove one")
        worn = [tag.epc for s in subjects for tag in s.tags if tag.site not in OFF_THE_BODY]
        references = {tag.epc for s in subjects for tag in s.tags if tag.site in OFF_THE_BODY}
        if epc := repeated([*worn, *references]):
            raise ValueError(f"tag {epc} is listed for two people; keep it under its wearer only")
        return subjects


def _merged(common: Alarms, subject: Subject) -> Alarms:
    """A person's own limits win over their preset's, and those over everyone's."""
    own = subject.alarms.model_dump(exclude_unset=True)
    return common.model_copy(update=PRESETS[subject.preset] | own)
