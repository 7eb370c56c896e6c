"""Tags on the mattress, which a body hides from the antenna."""

from collections import deque
from collections.abc import Collection

from firmware_agent.records import Reads

# A tag under a body still answers now and then, and a clear one misses a second now and then.
READ_S = 3
WITHIN_S = 4


class BedTags:
    def __init__(self, epcs: Collection[str]) -> None:
        self._epcs = epcs
        self._seconds: deque[set[str]] = deque(maxlen=WITHIN_S)

    def __bool__(self) -> bool:
        return bool(self._epcs)

    def clear(self, reads: Reads) -> bool:
        """Take a second's reads, and say whether nothing lies on any of the tags."""
        self._seconds.append(set(reads.epc.tolist()))
        return all(sum(epc in read for read in self._seconds) >= READ_S for epc in self._epcs)
