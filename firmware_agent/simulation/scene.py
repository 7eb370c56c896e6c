"""Who lies where, what happens to them, and which reader watches."""

import json
import tomllib
from dataclasses import dataclass

from firmware_agent.config import Alarms, Settings
from firmware_agent.regions import FCC, ChannelPlan
from firmware_agent.simulation.bed import TaggedBed
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.car import Driver
from firmware_agent.simulation.spans import Spans


@dataclass(frozen=True)
class Sleeper:
    """A person with a chest tag and an abdomen tag. Spans are (start, end) in seconds."""

    name: str
    breathing: Breathing
    chest_mm: float = 5.0
    abdomen_mm: float = 9.0
    heartbeat_mm: float = 0.25
    rssi_dbm: float = -50.0
    stretch_db: float = 0.0  # how much a breath detunes an abdomen tag that is knitted
    garment: bool = False  # the chest tag is then a reference on the shoulder
    turns: Spans = ()
    away: Spans = ()
    abdomen_covered: Spans = ()


@dataclass(frozen=True)
class Scene:
    sleepers: tuple[Sleeper, ...]
    seconds: float
    seed: int = 0
    plan: ChannelPlan = FCC
    reads_per_s: float = 70.0
    antennas: int = 1
    foreign_tags: int = 0
    pi_flip_share: float = 0.1
    reports_frequency: bool = True
    reports_phase: bool = True
    # The share of one sleeper's breathing that reaches the others' tags through the mattress.
    coupling: float = 0.04
    creep_mm: float = 0.16  # how far a tag on cloth wanders in one second
    visitor: Spans = ()  # someone moves about close by: a carer, or a passenger
    driver: Driver | None = None  # in a car there are no sleepers
    bed: TaggedBed | None = None  # more sleepers, who wear no tags
    rocking_mm: float = 0.0  # a cradle or a pram moves all worn tags alike

    @property
    def first_bed_tag(self) -> int:
        return 2 * len(self.sleepers) + self.foreign_tags

    def settings_file(self) -> str:
        """The text of a settings file that watches everyone."""
        if self.driver:
            belt = dict.fromkeys(range(self.driver.tags), "")
            return f'profile = "seatbelt"\n\n{_subject(self.driver.name, "belt", belt)}'
        tables = []
        for index, sleeper in enumerate(self.sleepers):
            sensing, upper = ("garment", "reference") if sleeper.garment else ("worn", "chest")
            tables.append(
                _subject(sleeper.name, sensing, {2 * index: upper, 2 * index + 1: "abdomen"})
            )
        if self.bed:
            for index, occupant in enumerate(self.bed.occupants):
                tags = {self.first_bed_tag + tag: "" for tag in self.bed.layout.tags_of(index)}
                tables.append(_subject(occupant.name, "contactless", tags))
        return "\n".join(tables)

    def settings(self, alarms: Alarms | None = None) -> Settings:
        return Settings(**tomllib.loads(self.settings_file()), alarms=alarms or Alarms())


def epc_of(tag: int) -> str:
    """Tags are numbered along the belt, or chest then abdomen for each sleeper; then others."""
    return f"E280116000000209{tag + 1:08X}"


def _subject(name: str, sensing: str, sites: dict[int, str]) -> str:
    tags = "".join(
        f'  {{ epc = "{epc_of(tag)}"' + (f', site = "{site}"' if site else "") + " },\n"
        for tag, site in sites.items()
    )
    return f'[[subjects]]\nname = {json.dumps(name)}\nsensing = "{sensing}"\ntags = [\n{tags}]\n'
