"""Who lies where, what happens to them, and which reader watches."""

import json
import tomllib
from dataclasses import dataclass

from firmware_agent.config import Alarms, Settings
from firmware_agent.regions import FCC, ChannelPlan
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

    def settings_file(self) -> str:
        """The text of a settings file that watches everyone."""
        if self.driver:
            tags = "".join(f'  {{ epc = "{epc_of(tag)}" }},\n' for tag in range(self.driver.tags))
            return (
                f'profile = "seatbelt"\n\n[[subjects]]\nname = {json.dumps(self.driver.name)}\n'
                f'sensing = "belt"\ntags = [\n{tags}]\n'
            )
        return "\n".join(
            f'[[subjects]]\nname = {json.dumps(sleeper.name)}\nsensing = "worn"\ntags = [\n'
            f'  {{ epc = "{epc_of(2 * index)}", site = "chest" }},\n'
            f'  {{ epc = "{epc_of(2 * index + 1)}", site = "abdomen" }},\n]\n'
            for index, sleeper in enumerate(self.sleepers)
        )

    def settings(self, alarms: Alarms | None = None) -> Settings:
        return Settings(**tomllib.loads(self.settings_file()), alarms=alarms or Alarms())


def epc_of(tag: int) -> str:
    """Tags are numbered along the belt, or chest then abdomen for each sleeper; then others."""
    return f"E280116000000209{tag + 1:08X}"
