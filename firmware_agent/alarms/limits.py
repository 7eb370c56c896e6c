"""One person's limits, with the defaults of their profile filled in."""

import math
from dataclasses import dataclass
from typing import Self

from firmware_agent.config import Alarms

UNPROVEN_S = 35.0  # with the apnea alarm off, this long without a breath is `no_signal`
UNPROVEN_IN_CAR_S = 60.0  # a driver who talks and steers hides their breaths for longer
COUNTED_SHARE = 0.75  # of `rate_low_bpm`: a count misses breaths that the rate allows for


@dataclass(frozen=True)
class Limits:
    in_car: bool
    apnea: bool  # without it, a stop is `no_signal`
    quiet_s: float  # the longest time without a breath
    obstructed_s: float
    too_few_bpm: float  # 0 for none
    rate_low_bpm: float | None
    rate_high_bpm: float | None
    away_s: float  # 0 where none is set

    @classmethod
    def of(cls, alarms: Alarms, in_car: bool = False) -> Self:
        apnea = not in_car if alarms.apnea is None else alarms.apnea
        unproven_s = UNPROVEN_IN_CAR_S if in_car else UNPROVEN_S
        too_few_bpm = alarms.too_few_bpm if apnea and not in_car else 0.0
        return cls(
            in_car=in_car,
            apnea=apnea,
            quiet_s=alarms.apnea_after_s if apnea else unproven_s,
            obstructed_s=(apnea and alarms.obstructed_after_s) or math.inf,
            too_few_bpm=max(too_few_bpm, COUNTED_SHARE * (alarms.rate_low_bpm or 0)),
            rate_low_bpm=alarms.rate_low_bpm,
            rate_high_bpm=alarms.rate_high_bpm,
            away_s=alarms.away_after_s,
        )
