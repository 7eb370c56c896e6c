"""Picks the paper's chain that goes with a subject's `sensing`."""

from firmware_agent.config import Subject
from firmware_agent.pipelines.evidence import Pipeline
from firmware_agent.published.chest_and_abdomen import ChestAndAbdomen
from firmware_agent.published.seat_belt import SeatBelt


def published_pipeline(subject: Subject) -> Pipeline:
    return SeatBelt(subject) if subject.sensing == "belt" else ChestAndAbdomen(subject)
