"""Puts a recording's reads in time order, from 0, whatever the reader's clock did."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from firmware_agent.records import Reads

DISORDER_S = 10.0  # rows this far out of order are sorted; a longer step back is a clock restart
LONGEST_GAP_S = 6 * 3600.0  # a longer step forward is the clock being set, not an empty bed
REJOIN_S = 0.01
SORTED_AT_ONCE = 2000  # each batch costs its takers some work, whatever its size


@dataclass
class Repairs:
    duplicates: int = 0
    unordered: int = 0
    stray_times: int = 0
    clock_steps: int = 0
    origin_s: float = math.nan  # the file's own time of the first read


def in_order(batches: Iterable[Reads], repairs: Repairs) -> Iterator[Reads]:
    """Sorted reads without duplicates, the first at time 0. It holds back `DISORDER_S`."""
    on_one_clock = _on_one_clock(_without_strays(filter(len, batches), repairs), repairs)
    for reads in _sorted(on_one_clock):
        if math.isnan(repairs.origin_s):
            repairs.origin_s = float(reads.time_s[0])
        single = _without_duplicates(reads)
        repairs.duplicates += len(reads) - len(single)
        yield replace(single, time_s=single.time_s - repairs.origin_s)


def _without_strays(batches: Iterable[Reads], repairs: Repairs) -> Iterator[Reads]:
    """Drop a single row whose time is far from both its neighbours', which agree."""
    # A batch's last row waits for its second neighbour.
    before_s = math.nan
    last = Reads.of()
    for batch in batches:
        reads = Reads.join([last, batch])
        time_s = np.append(before_s, reads.time_s)
        kept = np.ones(len(reads), bool)
        far = np.abs(np.diff(time_s[:-1])) > DISORDER_S
        for row in np.flatnonzero(far & (np.abs(time_s[2:] - time_s[:-2]) <= DISORDER_S)):
            kept[row] = row > 0 and not kept[row - 1]  # the way back from a stray is none
        repairs.stray_times += int(np.sum(~kept))
        passed = (reads if kept.all() else reads[kept])[:-1]
        last = reads[-1:]
        if len(passed):
            before_s = float(passed.time_s[-1])
            yield passed
    if len(last):
        yield last


def _on_one_clock(batches: Iterable[Reads], repairs: Repairs) -> Iterator[Reads]:
    """Close up the steps of a clock that was restarted or set."""
    shift_s = 0.0
    latest_s = math.nan
    for reads in batches:
        shifted_s = reads.time_s + shift_s
        steps_s = np.diff(shifted_s, prepend=latest_s)
        if steps_s.min() >= 0 and steps_s.max() <= LONGEST_GAP_S:  # as nearly all batches are
            latest_s = float(shifted_s[-1])
            yield replace(reads, time_s=shifted_s)
            continue
        times_s = reads.time_s.tolist()
        for row, own_s in enumerate(times_s):
            time_s = own_s + shift_s
            if time_s < latest_s - DISORDER_S or time_s > latest_s + LONGEST_GAP_S:
                repairs.clock_steps += 1
                time_s = latest_s + REJOIN_S
                shift_s = time_s - own_s
            if time_s < latest_s:
                repairs.unordered += 1
            else:
                latest_s = time_s
            times_s[row] = time_s
        yield replace(reads, time_s=np.array(times_s))


def _sorted(batches: Iterable[Reads]) -> Iterator[Reads]:
    """Reads of one instant stay together, in the file's order."""
    held = Reads.of()
    fresh = []
    for batch in batches:
        fresh.append(batch)
        if sum(map(len, fresh)) >= max(SORTED_AT_ONCE, len(held)):
            held = _by_time([held, *fresh])
            fresh = []
            if ready := int(held.time_s.searchsorted(held.time_s[-1] - DISORDER_S)):
                yield held[:ready]
                held = held[ready:]
    if len(rest := _by_time([held, *fresh])):
        yield rest


def _by_time(batches: list[Reads]) -> Reads:
    reads = Reads.join(batches)
    return reads[np.argsort(reads.time_s, kind="stable")]


def _without_duplicates(reads: Reads) -> Reads:
    kept = np.ones(len(reads), bool)
    seen = set()
    twins = np.flatnonzero(np.diff(reads.time_s) == 0)
    for row in np.union1d(twins, twins + 1):
        key = reads.time_s[row], reads.epc[row], reads.antenna[row]
        kept[row] = key not in seen
        seen.add(key)
    return reads[kept]
