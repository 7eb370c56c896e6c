"""Picks the pipeline that a subject's `sensing` asks for."""

from firmware_agent.config import Subject
from firmware_agent.pipelines.evidence import Pipeline
from firmware_agent.pipelines.worn import WornPipeline


def live_pipeline(subject: Subject) -> Pipeline:
    if subject.sensing == "belt":
        from firmware_agent.pipelines.belt import BeltPipeline  # a bedside unit needs no tensorly

        return BeltPipeline(subject)
    return WornPipeline(subject)
