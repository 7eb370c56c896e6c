"""Picks the paper's chain that goes with a subject's `sensing`."""

from collections.abc import Callable

from firmware_agent.config import Subject
from firmware_agent.pipelines.evidence import Pipeline
from firmware_agent.published.chest_and_abdomen import ChestAndAbdomen
from firmware_agent.published.knitted_garment import KnittedGarment
from firmware_agent.published.lungtrack import LungTrack
from firmware_agent.published.respiradio import RespiRadio
from firmware_agent.published.seat_belt import SeatBelt

CHAINS: dict[str, Callable[[Subject], Pipeline]] = {
    "worn": ChestAndAbdomen,
    "garment": KnittedGarment,
    "contactless": LungTrack,
    "belt": SeatBelt,
    "wifi": RespiRadio,
}


def published_pipeline(subject: Subject) -> Pipeline:
    return CHAINS[subject.sensing](subject)
