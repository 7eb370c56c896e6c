"""Maps a reader's clock onto ours.

The reader's times space the reads exactly, but may be decades off, jump or restart. Arrival
times are never wrong by much, but carry the network's jitter.
"""

import math

DRIFT = 5e-4  # how much slower than ours a reader's crystal may run
BATCH_S = 0.05  # a USB serial adapter holds bytes back for up to about this long
STEP_BACK_S = 0.25  # reports from several antennas may be out of order by less
# A backlog drains within moments; reads that stay this late for this long mean a clock step.
LATE_S = 0.6
LATE_FOR_S = 1.5


class Timebase:
    def __init__(self) -> None:
        self._offset_s = math.inf
        self._last_reader_s = -math.inf
        self._on_time_at_s = -math.inf
        self._last_arrival_s = -math.inf

    def place(self, reader_s: list[float], arrival_s: float) -> list[float]:
        """Our times for reads that arrived together, never later than their arrival."""
        since_s = arrival_s - self._last_arrival_s
        self._last_arrival_s = arrival_s
        if any(map(math.isnan, reader_s)):
            # Without a clock, reads that come together were most likely made evenly since the last.
            step_s = min(since_s, BATCH_S) / len(reader_s)
            return [arrival_s - step_s * k for k in reversed(range(len(reader_s)))]
        placed = [math.nan] * len(reader_s)
        start = 0
        for end, time_s in enumerate([*reader_s, -math.inf]):
            if end > start and time_s < reader_s[end - 1] - STEP_BACK_S:
                placed[start:end] = self._place_run(reader_s[start:end], arrival_s)
                start = end
        return placed

    def _place_run(self, reader_s: list[float], arrival_s: float) -> list[float]:
        elapsed_s = reader_s[0] - self._last_reader_s
        offset_s = arrival_s - max(reader_s)
        if offset_s - self._offset_s < LATE_S or elapsed_s > LATE_FOR_S:
            self._on_time_at_s = arrival_s
        if elapsed_s < -STEP_BACK_S or arrival_s - self._on_time_at_s > LATE_FOR_S:
            self._offset_s = math.inf
        # The quickest report so far shows the true offset best.
        slack_s = DRIFT * min(max(reader_s[-1] - self._last_reader_s, 0), 60)
        self._offset_s = min(self._offset_s + slack_s, offset_s)
        self._last_reader_s = reader_s[-1]
        # Reads from before a forward jump would land in the distant past.
        return [t + self._offset_s if t > reader_s[-1] - 60 else arrival_s for t in reader_s]
