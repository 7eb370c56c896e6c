"""Finds the offset, the clock drift and the sign between two waveforms of one person's breathing.

Pieces of the shorter one are cross-correlated with the whole of the longer. The lags at which they
fit best lie on one line, whose slope is the drift.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import ndimage, signal

from firmware_agent.records import Floats
from firmware_agent.sensing.radio.grid import GRID_HZ, peak_shift

PIECE_S = 120
SHORTEST_PIECE_S = 30
MOST_PIECES = 24
MOST_DRIFT = 2e-3  # ten times that of a poor crystal
DRIFT_SPAN_S = 600  # over less, it cannot be told from a change in the breath's shape
ON_LINE = 5  # samples
# A match is this good, and this much better than any other: all breathing looks somewhat alike.
LEAST_CORRELATION = 0.5
LEAST_LEAD = 0.12
ELSEWHERE_S = 15


@dataclass(frozen=True)
class Alignment:
    offset_s: float  # the recording's start, in the reference's time
    drift: float  # how much faster the reference's clock runs
    sign: int
    correlation: float

    def to_reference(self, time_s: Floats) -> Floats:
        return self.offset_s + (1 + self.drift) * time_s


def align(ours: Floats, reference: Floats) -> Alignment | None:
    """None where they do not match, or match as well in several places."""
    if len(ours) <= len(reference):
        return _placed(ours, reference)
    if (found := _placed(reference, ours)) is None:
        return None
    pace = 1 / (1 + found.drift)
    return Alignment(-found.offset_s * pace, pace - 1, found.sign, found.correlation)


def _placed(short: Floats, long: Floats) -> Alignment | None:
    length = GRID_HZ * int(np.clip(len(short) / GRID_HZ / 4, SHORTEST_PIECE_S, PIECE_S))
    if len(short) < 2 * length:
        return None
    count = min(len(short) // length, MOST_PIECES)
    starts = np.linspace(0, len(short) - length, count).astype(int)
    # Padded, so that up to half of the shorter one may lie outside the other.
    margin = len(short) // 2
    fits = _correlations(_levelled(short), np.pad(_levelled(long), margin), starts, length)
    lags = len(long) + 2 * margin - len(short)
    drift = _likeliest_drift(starts, np.abs(fits).argmax(axis=1) - starts)
    places = np.clip(np.round(starts * (1 + drift)).astype(int), 0, fits.shape[1] - lags)
    total = np.sum(
        [np.abs(fit[place : place + lags]) for fit, place in zip(fits, places, strict=True)], axis=0
    )
    lag = int(np.argmax(total))
    elsewhere = np.abs(np.arange(lags) - lag) > ELSEWHERE_S * GRID_HZ
    inside = (places + lag >= margin - length / 2) & (
        places + lag + length / 2 <= margin + len(long)
    )
    correlation, rival = np.array([total[lag], total[elsewhere].max(initial=0)]) / max(
        inside.sum(), 1
    )
    if correlation < LEAST_CORRELATION or correlation - rival < LEAST_LEAD:
        return None

    peaks, heights = np.array([_peak(fit, p + lag) for fit, p in zip(fits, places, strict=True)]).T
    weights = np.abs(heights) ** 4 * inside
    middles = starts + length / 2
    shifts = peaks - starts - margin
    drift = 0
    for _ in range(2 if len(short) >= DRIFT_SPAN_S * GRID_HZ else 0):
        drift, offset = np.polyfit(middles, shifts, 1, w=weights)
        weights = weights / (1 + (shifts - offset - drift * middles) ** 2)  # less for a stray
    offset = np.average(shifts - drift * middles, weights=weights)
    return Alignment(
        float(offset / GRID_HZ), float(drift), 1 if heights.sum() > 0 else -1, float(correlation)
    )


def _levelled(values: Floats) -> Floats:
    """So that one turn in bed does not outweigh many breaths."""
    limit = 2 * ndimage.median_filter(np.abs(values[::GRID_HZ]), 120).repeat(GRID_HZ)[: len(values)]
    return np.asarray(np.tanh(values / (limit + 0.1 * np.median(np.abs(values)) + 1e-12)))


def _correlations(short: Floats, long: Floats, starts: Floats, length: int) -> Floats:
    """Of each piece, at each place of the longer waveform."""
    power = np.concatenate([[0], np.cumsum(long**2)])
    sizes = np.sqrt(np.maximum(power[length:] - power[:-length], 0.05 * length))
    pieces = (short[start : start + length] for start in starts)
    fits = (
        signal.oaconvolve(long, p[::-1], "valid") / (sizes * np.linalg.norm(p) + 1e-9)
        for p in pieces
    )
    return np.array([fit.astype(np.float32) for fit in fits])


def _likeliest_drift(starts: Floats, lags: Floats) -> float:
    def on_line(first: int, drift: float) -> int:
        return int(np.sum(np.abs(lags - lags[first] - drift * (starts - starts[first])) <= ON_LINE))

    slopes = (
        (a, (lags[b] - lags[a]) / (starts[b] - starts[a]))
        for a, b in combinations(range(len(lags)), 2)
    )
    lines = [
        (on_line(first, drift), -abs(drift), drift)
        for first, drift in slopes
        if abs(drift) <= MOST_DRIFT
    ]
    return float(max(lines, default=(0, 0, 0))[2])


def _peak(fit: Floats, near: int) -> tuple[float, float]:
    """Its place to a fraction of a sample, and its height."""
    first = max(near - ON_LINE, 1)
    at = first + int(np.abs(fit[first : min(near + ON_LINE + 1, len(fit) - 1)]).argmax())
    shift = np.nan_to_num(peak_shift(*np.abs(fit[at - 1 : at + 2])))
    return at + float(np.clip(shift, -1, 1)), float(fit[at])
