"""Breathing that goes on, but too slowly or too fast."""

from firmware_agent.alarms.limits import Limits
from firmware_agent.alarms.person import Person, Phase, Rates
from firmware_agent.records import Kind
from firmware_agent.sensing.evidence import Evidence

HOLD_S = 15  # a limit must stay crossed, or regained, for half the rate's window
MARGIN_BPM = 1.0
# Too few breaths are counted over the time of this many at the limit, and no one pause may fill it.
COUNTED_BREATHS = 6
SHORTEST_COUNT_S = 45.0
REGAINED_BREATHS = 4  # in half of that time, which is a third above the limit


def step(person: Person, evidence: Evidence, limits: Limits, t: int) -> None:
    if limits.too_few_bpm:
        _count(person, evidence, limits, t)
    else:
        person.rates.too_few = False
    rate_bpm = evidence.rate_bpm if person.phase is Phase.BREATHING else None
    _compare(person.rates, Kind.RATE_LOW, rate_bpm, limits.rate_low_bpm, sign=-1)
    _compare(person.rates, Kind.RATE_HIGH, rate_bpm, limits.rate_high_bpm, sign=1)
    if person.phase is Phase.AWAY:
        person.rates = Rates()


def _count(person: Person, evidence: Evidence, limits: Limits, t: int) -> None:
    """It needs no rate, which is unknown below five breaths a minute."""
    rates = person.rates
    limit_bpm = limits.too_few_bpm
    span_s = max(60 * COUNTED_BREATHS / limit_bpm, SHORTEST_COUNT_S, 2 * limits.quiet_s)
    ages_s = [*rates.breath_ages_s, *(t - peak_s for peak_s in evidence.full_peaks_s)]
    rates.breath_ages_s = [age_s for age_s in ages_s if age_s < span_s]
    # Breaths cannot be counted through a movement, and an apnea has had its own alarm.
    countable = person.phase in (Phase.BREATHING, Phase.PAUSED) and person.watched_s > 0
    rates.counted_s = rates.counted_s + 1 if countable else 0
    least = limit_bpm * span_s / 60
    lately = sum(age_s < span_s / 2 for age_s in rates.breath_ages_s)
    if rates.counted_s >= span_s and len(rates.breath_ages_s) < least and lately < least / 2:
        rates.too_few = True
    if lately >= least * REGAINED_BREATHS / COUNTED_BREATHS:
        rates.too_few = False


def _compare(
    rates: Rates, kind: Kind, rate_bpm: float | None, limit_bpm: float | None, sign: int
) -> None:
    """An unknown rate neither raises nor clears it."""
    crossed = kind in rates.crossed
    if limit_bpm is None:
        rates.crossed = [other for other in rates.crossed if other is not kind]
    elif rate_bpm is not None:
        beyond_bpm = sign * (rate_bpm - limit_bpm)
        contrary = beyond_bpm < -MARGIN_BPM if crossed else beyond_bpm > 0
        rates.contrary_s[kind] = rates.contrary_s.get(kind, 0) + 1 if contrary else 0
        if rates.contrary_s[kind] >= HOLD_S:
            rates.crossed = sorted(set(rates.crossed) ^ {kind})
            rates.contrary_s[kind] = 0
