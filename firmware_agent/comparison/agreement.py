"""Agreement of rates, breaths and pauses, as the field reports it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firmware_agent.comparison.alignment import Alignment, align
from firmware_agent.comparison.reference import Reference, Span, bandpassed, breaths_of
from firmware_agent.records import EventKind, Floats
from firmware_agent.reports.timeline import Timeline
from firmware_agent.sensing.breathing import rate
from firmware_agent.sensing.radio.grid import GRID_HZ

WITHIN_BPM = 2.0
SAME_BREATH = 0.33  # of the usual interval
WARM_UP_S = 30


@dataclass(frozen=True, eq=False)
class Comparison:
    """Times are the reference's."""

    name: str
    person: str
    reference: Reference
    alignment: Alignment
    waveform: Floats  # ours
    rates_bpm: Floats  # ours and the reference's, in each second in which it has one
    counts: Counter[str]


def compare(name: str, person: str, timeline: Timeline, reference: Reference) -> Comparison | None:
    """None where the two do not match."""
    waveform = np.nan_to_num(timeline.motion()[0].astype(float))
    if len(waveform) < 60 * GRID_HZ or not (
        found := align(bandpassed(waveform), reference.waveform)
    ):
        return None
    # A sample of ours stands for the middle of its tenth of a second.
    found = replace(found, offset_s=found.offset_s - 0.5 / GRID_HZ)
    first_s, last_s = found.to_reference(np.array([WARM_UP_S, timeline.end_t - 2 * rate.LAG_S]))
    first_s = max(first_s, WARM_UP_S)
    last_s = min(last_s, len(reference.waveform) / GRID_HZ)
    true_s, true_pauses = breaths_of(found.sign * reference.waveform)
    own_s = found.to_reference(np.array(timeline.breaths_t))
    pauses = [event for event in timeline.events if event.kind is not EventKind.SHALLOW]
    own_pauses = [tuple(found.to_reference(np.array([p.start_t, p.end_t]))) for p in pauses]

    def within(spans: Sequence[Span]) -> list[Span]:
        return [
            (start_s, end_s) for start_s, end_s in spans if first_s <= start_s and end_s <= last_s
        ]

    slack_s = SAME_BREATH * float(np.median(np.diff(true_s))) if len(true_s) > 1 else 1.0
    true_breaths = within([(t - slack_s / 2, t + slack_s / 2) for t in true_s])
    own_breaths = within([(t - slack_s / 2, t + slack_s / 2) for t in own_s])
    counts = _matched("breath", own_breaths, true_breaths)
    counts += _matched("pause", within(own_pauses), within(reference.apneas or true_pauses))

    spans = timeline.spans()
    times_s = found.to_reference(np.array([span.t for span in spans], float))
    rates_bpm = np.array([[span.rate_bpm or np.nan for span in spans], _rates_bpm(true_s, times_s)])
    judged = (times_s >= first_s) & (times_s <= last_s) & np.isfinite(rates_bpm[1])
    return Comparison(name, person, reference, found, waveform, rates_bpm[:, judged], counts)


def figures(comparisons: Sequence[Comparison]) -> dict[str, Any]:
    """Each person counts once, however long they were recorded."""
    people = dict.fromkeys(each.person for each in comparisons)
    rates = [np.hstack([c.rates_bpm for c in comparisons if c.person == name]) for name in people]
    errors = [(own - true)[np.isfinite(own)] for own, true in rates if np.isfinite(own).any()]
    counts = sum((each.counts for each in comparisons), Counter[str]())
    found: dict[str, Any] = {
        "people": len(people),
        "seconds": sum(each.shape[1] for each in rates),
        "coverage": _mean([np.isfinite(own).mean() for own, _ in rates if len(own)]),
        "rate_within_2": _mean([np.mean(np.abs(each) <= WITHIN_BPM) for each in errors]),
        "bias_bpm": _mean([each.mean() for each in errors]),
        "limits_bpm": None,
    }
    if errors:  # the variance between people, and that within them: Bland and Altman, 2007
        between = np.var([each.mean() for each in errors], ddof=1) if len(errors) > 1 else 0
        spread = 1.96 * float(np.sqrt(between + np.mean([each.var() for each in errors])))
        found["limits_bpm"] = [round(found["bias_bpm"] + side * spread, 2) for side in (-1, 1)]
    for what in ("breath", "pause"):
        matched, true, own = (counts[f"{what} {key}"] for key in ("matched", "true", "own"))
        found[f"{what}s"] = true
        found[f"{what}_sensitivity"] = round(matched / true, 3) if true else None
        found[f"{what}_precision"] = round(matched / own, 3) if own else None
    return found


def _rates_bpm(peaks_s: Floats, times_s: Floats) -> Floats:
    """By the unit's own definition."""
    first, end = (np.searchsorted(peaks_s, times_s - rate.LAG_S - s) for s in (rate.SPAN_S, 0))
    enough = end - first >= 2
    found = np.full(len(times_s), np.nan)
    found[enough] = (
        60 * (end - first - 1)[enough] / (peaks_s[end[enough] - 1] - peaks_s[first[enough]])
    )
    return found


def _matched(what: str, own: Sequence[Span], true: Sequence[Span]) -> Counter[str]:
    """Spans match if they overlap, and each matches at most one."""
    own = sorted(own)
    true = sorted(true)
    mine = theirs = matched = 0
    while mine < len(own) and theirs < len(true):
        if own[mine][1] < true[theirs][0]:
            mine += 1
        elif true[theirs][1] < own[mine][0]:
            theirs += 1
        else:
            matched += 1
            mine += 1
            theirs += 1
    return Counter({f"{what} matched": matched, f"{what} true": len(true), f"{what} own": len(own)})


def _mean(values: Sequence[Any]) -> float | None:
    return round(float(np.mean(values)), 3) if values else None
