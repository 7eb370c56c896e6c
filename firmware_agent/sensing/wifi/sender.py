"""Picks the packets of the bed's own sender, among all that share a channel."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from statistics import fmean

import numpy as np

from firmware_agent.records import ChannelState, Read

STRONGER_DB = 6.0  # a sender beside the bed is far stronger than one next door
# A phone that passes by is no sender.
STEADY_S = 10
STEADY_PER_S = 5
LOST_S = 3


class Sender:
    """The named one, or else the strongest. Once it has shown a breath, no weaker replaces it."""

    def __init__(self, address: str | None) -> None:
        self.proven = False
        self._named = address is not None
        self._source: Hashable = address
        self._level_dbm = -math.inf
        self._lost_s = LOST_S
        self._steady_s: dict[Hashable, int] = {}
        self._streams = 0
        self._last: ChannelState | None = None

    def packets(self, reads: list[Read]) -> tuple[list[Read], bool]:
        """Its packets of one second, and whether they cannot be compared with the earlier ones."""
        by_source: dict[Hashable, list[Read]] = defaultdict(list)
        for read in reads:
            if read.state and read.state.values.any():
                by_source[read.state.source].append(read)
        changed = not self._named and self._choose(by_source)
        # Captures of some cards do not tell the sender.
        own = by_source.get(self._source) or by_source.get(None, [])
        states = [(read, read.state) for read in own if read.state and self._is_news(read.state)]
        most = max((state.streams for _, state in states), default=self._streams)
        if changed or most < self._streams or not self._streams:
            # A router changes its number of streams, so only those that it always has are used.
            changed = True
            self._streams = most
        wide_enough = ((read, state) for read, state in states if state.streams >= self._streams)
        return [read._replace(state=self._narrowed(state)) for read, state in wide_enough], changed

    def _choose(self, by_source: dict[Hashable, list[Read]]) -> bool:
        levels = {
            s: fmean(np.nan_to_num([r.rssi_dbm for r in own], nan=-99))
            for s, own in by_source.items()
        }
        busy = (source for source, own in by_source.items() if len(own) >= STEADY_PER_S)
        self._steady_s = {source: self._steady_s.get(source, 0) + 1 for source in busy}
        self._lost_s = 0 if self._source in levels and self._streams else self._lost_s + 1
        if not self._lost_s:
            self._level_dbm = levels[self._source]
        if self._lost_s > LOST_S and not self.proven:
            rivals = list(self._steady_s or levels)
        else:
            steady = (source for source, seconds in self._steady_s.items() if seconds >= STEADY_S)
            rivals = [source for source in steady if levels[source] > self._level_dbm + STRONGER_DB]
        if not rivals:
            return False
        self._source = max(rivals, key=levels.__getitem__)
        self._level_dbm = levels[self._source]
        self._lost_s = 0
        self.proven = False
        return True

    def _is_news(self, state: ChannelState) -> bool:
        """A receiver that hangs repeats its last values."""
        last = self._last
        self._last = state
        return last is None or not np.array_equal(last.values, state.values)

    def _narrowed(self, state: ChannelState) -> ChannelState:
        if state.streams == self._streams:
            return state
        by_stream = state.values.reshape(-1, state.streams, len(state.tones_mhz))
        values = by_stream[:, : self._streams].reshape(-1, len(state.tones_mhz))
        return replace(state, values=values, streams=self._streams)
