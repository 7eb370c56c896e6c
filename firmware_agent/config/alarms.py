"""When to alarm: the table for everyone or for one person, and the presets."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from firmware_agent.config.base import Table

RateLimit = Annotated[float, Field(gt=5, lt=70, strict=True)]
Preset: TypeAlias = Literal["adult", "infant", "sleep_apnea"]

# docs/alarms.md gives the source of each value.
PRESETS: dict[Preset, dict[str, float]] = {
    "adult": {},
    "infant": {"apnea_after_s": 15.0, "obstructed_after_s": 20.0, "too_few_bpm": 21.0},
    "sleep_apnea": {"apnea_after_s": 90.0, "obstructed_after_s": 120.0, "too_few_bpm": 2.0},
}
LEAST_OBSTRUCTION_S = 15  # a shorter one cannot be told
LEAST_DRIVE_MIN = 15


class Alarms(Table):
    apnea: Annotated[bool, Field(strict=True)] | None = None  # by default, only at a bedside
    # 20 s is the usual clinical limit for infants; adults' pauses count from 10 s.
    apnea_after_s: Annotated[float, Field(ge=10, le=120, strict=True)] = 20.0
    away_after_s: Annotated[float, Field(ge=0, le=1800, strict=True)] = 0.0
    # Most obstructions of a night end by themselves well within a minute. 0 is off.
    obstructed_after_s: Annotated[float, Field(ge=0, le=120, strict=True)] = 60.0
    # Just under the slowest rate that can be measured. 0 is off.
    too_few_bpm: Annotated[float, Field(ge=0, le=30, strict=True)] = 4.5
    break_after_min: Annotated[float, Field(ge=0, le=600, strict=True)] = 120.0  # 0 is off
    drowsy_fall_bpm: Annotated[float, Field(ge=1.5, le=10, strict=True)] = 3.0
    rate_low_bpm: RateLimit | None = None
    rate_high_bpm: RateLimit | None = None

    @property
    def rates_in_order(self) -> bool:
        low = self.rate_low_bpm
        high = self.rate_high_bpm
        return low is None or high is None or low < high

    @field_validator("obstructed_after_s")
    @classmethod
    def _long_enough(cls, seconds: float) -> float:
        if 0 < seconds < LEAST_OBSTRUCTION_S:
            raise ValueError(f"use {LEAST_OBSTRUCTION_S} or more, or 0 for no alarm")
        return seconds

    @field_validator("break_after_min")
    @classmethod
    def _worth_a_break(cls, minutes: float) -> float:
        if 0 < minutes < LEAST_DRIVE_MIN:
            raise ValueError(f"use {LEAST_DRIVE_MIN} or more, or 0 for no reminder")
        return minutes

    @field_validator("too_few_bpm")
    @classmethod
    def _countable(cls, bpm: float) -> float:
        if 0 < bpm < 1:
            raise ValueError("use 1 or more, or 0 for no alarm")
        return bpm

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if not self.rates_in_order:
            raise ValueError("set rate_low_bpm below rate_high_bpm")
        return self
