"""Picks the pipeline that a subject's `sensing` asks for."""

from firmware_agent.config import Settings, Subject
from firmware_agent.sensing.belt.pipeline import BeltPipeline
from firmware_agent.sensing.breathing.network import Model
from firmware_agent.sensing.contactless.pipeline import ContactlessPipeline
from firmware_agent.sensing.contactless.room import Room
from firmware_agent.sensing.evidence import Pipeline
from firmware_agent.sensing.garment.pipeline import GarmentPipeline
from firmware_agent.sensing.worn.pipeline import WornPipeline


class LivePipelines:
    def __init__(self, settings: Settings) -> None:
        self._room = Room(settings.contactless)

    def __call__(self, subject: Subject, model: Model | None = None) -> Pipeline:
        match subject.sensing:
            case "worn":
                return WornPipeline(subject, model)
            case "garment":
                return GarmentPipeline(subject, model)
            case "contactless":
                return ContactlessPipeline(subject, self._room, model)
            case "belt":
                return BeltPipeline(subject, model)
            case "wifi":
                from firmware_agent.sensing.wifi.pipeline import WifiPipeline

                return WifiPipeline(subject, model)
