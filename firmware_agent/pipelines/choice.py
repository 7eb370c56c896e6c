"""Picks the pipeline that a subject's `sensing` asks for."""

from firmware_agent.config import Settings, Subject
from firmware_agent.pipelines.contactless import ContactlessPipeline
from firmware_agent.pipelines.evidence import Pipeline
from firmware_agent.pipelines.garment import GarmentPipeline
from firmware_agent.pipelines.room import Room
from firmware_agent.pipelines.worn import WornPipeline


class LivePipelines:
    def __init__(self, settings: Settings) -> None:
        self._room = Room(settings.contactless)

    def __call__(self, subject: Subject) -> Pipeline:
        match subject.sensing:
            case "worn":
                return WornPipeline(subject)
            case "garment":
                return GarmentPipeline(subject)
            case "contactless":
                return ContactlessPipeline(subject, self._room)
            case "belt":
                from firmware_agent.pipelines.belt import BeltPipeline  # only it needs tensorly

                return BeltPipeline(subject)
            case "wifi":
                from firmware_agent.pipelines.wifi import WifiPipeline

                return WifiPipeline()
