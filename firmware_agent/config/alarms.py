"""When to alarm: the table for everyone or for one person, and the presets."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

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


def _off_or_at_least(least: float, sound: str) -> AfterValidator:
    def check(value: float) -> float:
        if 0 < value < least:
            raise ValueError(f"use {least} or more, or 0 for no {sound}")
        return value

    return AfterValidator(check)


class Alarms(Table):
    apnea: Annotated[bool, Field(strict=True)] | None = None  # by default, only at a bedside
    # 20 s is the usual clinical limit for infants; adults' pauses count from 10 s.
    apnea_after_s: Annotated[float, Field(ge=10, le=120, strict=True)] = 20.0
    away_after_s: Annotated[float, Field(ge=0, le=1800, strict=True)] = 0.0
    # Most obstructions of a night end by themselves well within a minute. 0 is off.
    obstructed_after_s: Annotated[
        float, Field(ge=0, le=120, strict=True), _off_or_at_least(LEAST_OBSTRUCTION_S, "alarm")
    ] = 60.0
    # Just under the slowest rate that can be measured. 0 is off.
    too_few_bpm: Annotated[float, Field(ge=0, le=30, strict=True), _off_or_at_least(1, "alarm")] = (
        4.5
    )
    break_after_min: Annotated[
        float, Field(ge=0, le=600, strict=True), _off_or_at_least(LEAST_DRIVE_MIN, "reminder")
    ] = 120.0  # 0 is off
    drowsy_fall_bpm: Annotated[float, Field(ge=1.5, le=10, strict=True)] = 3.0
    rate_low_bpm: RateLimit | None = None
    rate_high_bpm: RateLimit | None = None

    @property
    def rates_in_order(self) -> bool:
        low = self.rate_low_bpm
        high = self.rate_high_bpm
        return low is None or high is None or low < high

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if not self.rates_in_order:
            raise ValueError("set rate_low_bpm below rate_high_bpm")
        return self
