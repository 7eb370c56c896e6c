"""How deep a person last breathed, which is all that still holds after they have turned over."""

from collections.abc import Hashable

import numpy as np

from firmware_agent.dsp import search
from firmware_agent.dsp.grid import GRID_HZ
from firmware_agent.dsp.mixing import Filtered
from firmware_agent.dsp.traces import Traces
from firmware_agent.records import Floats

# What a search finds must have these shares of the depth last known.
IN_PAUSE_SHARE = 0.7  # nobody has moved, so the breath cannot have shrunk
CONVINCING_SHARE = 0.15  # a tag may now face away, but this is still above the pulse
STEADY_SHARE, STEADY_IRREGULARITY = 0.25, 0.2  # for three breaths in time
PLAIN_SHARE = 0.4  # for two
LONE_SHARE = 0.7  # for one
WEAK_TAG_SHARE = 0.4  # a tag that showed less of the breath than this is held to this
STILL_S = 10  # longer than a breath


class Yardstick:
    def __init__(self) -> None:
        self._depths: dict[Hashable, float] = {}

    @property
    def known(self) -> bool:
        return bool(self._depths)

    @property
    def largest(self) -> float:
        return max(self._depths.values(), default=0.0)

    def note(self, traces: Traces, gains: Floats) -> None:
        self._depths = dict(zip(traces.keys, np.abs(gains).tolist(), strict=True))

    def accepts_in_pause(self, candidate: search.Candidate, traces: Traces) -> bool:
        return candidate.convincing and candidate.size >= IN_PAUSE_SHARE * self._size(traces)

    def accepts_afresh(self, candidate: search.Candidate, traces: Traces) -> bool:
        size = self._size(traces)
        if candidate.convincing:
            return candidate.size >= CONVINCING_SHARE * size
        if not self.known or candidate.margin < 1:
            return False
        # Someone was breathing here a moment ago, so less is needed.
        if len(candidate.run) >= 3 and candidate.irregularity(3) <= STEADY_IRREGULARITY:
            return candidate.size >= STEADY_SHARE * size
        share = PLAIN_SHARE if len(candidate.run) > 1 else LONE_SHARE
        return candidate.size >= share * size and candidate.sigmas >= search.SURE_SIGMAS

    def stillness(self, traces: Traces, period_s: float) -> tuple[float, bool]:
        """How far above the noise a plain breath would stand, and whether surely none shows."""
        live = traces.on_body & traces.seen[:, -1]
        if not live.any():
            return 0.0, False
        filtered = Filtered.of(traces, period_s)
        noise_sd = np.sqrt(filtered.noise_variance[live].min())
        swing = np.ptp(filtered.swings[live, -STILL_S * GRID_HZ :], axis=1).max()
        plain_size = PLAIN_SHARE * self._size(traces)
        still = swing <= plain_size + 2 * noise_sd and traces.settled[live].any()
        return float(plain_size / noise_sd), bool(still)

    def _size(self, traces: Traces) -> float:
        """On the traces that are in sight now."""
        depths = np.array([self._depths.get(key, 0.0) for key in traces.keys])
        least = WEAK_TAG_SHARE * self.largest
        return float(depths[traces.seen[:, -1]].max(initial=least))
