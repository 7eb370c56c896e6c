"""A set of tags, as every antenna sees them: reads in, traces out."""

from collections.abc import Callable

import numpy as np

from firmware_agent.records import Mask, Reads
from firmware_agent.sensing.radio.arrays import padded
from firmware_agent.sensing.radio.link_reads import Numbering
from firmware_agent.sensing.radio.traces import Traces
from firmware_agent.sensing.radio.tracker import Tracker


class Links:
    """Arrays have an entry for each link, in the order of their first reads."""

    def __init__(self, breathes: Callable[[str], bool], tracker: Tracker) -> None:
        """`breathes` tells a tag that may show the breath from a reference."""
        self._breathes = breathes
        self._tracker = tracker
        self._numbering = Numbering()
        self._on_body: Mask = np.zeros(0, bool)
        self._read_at_s = np.zeros(0)

    @property
    def epcs(self) -> list[str]:
        return [epc for epc, _ in self._numbering.links]

    @property
    def antennas(self) -> list[int]:
        return [antenna for _, antenna in self._numbering.links]

    def step(self, reads: Reads, now_s: float) -> Traces | None:
        """Take the second that ends at `now_s`. None until a tag has been read."""
        numbered = self._numbering.apply(reads)
        if not (links := len(self._numbering.links)):
            return None
        if len(self._on_body) < links:
            self._on_body = np.array(list(map(self._breathes, self.epcs)))
            self._read_at_s = padded(self._read_at_s, links, fill=-np.inf)
        self._read_at_s[numbered.link] = now_s
        return self._tracker.step(numbered, self._on_body, now_s)

    def read_since(self, time_s: float) -> Mask:
        """The links on the body that have been read after that time."""
        return self._on_body & (self._read_at_s > time_s)
