"""What waits to be sent: alarms first and in order, then the rest, minute summaries last."""

from collections import deque
from collections.abc import Iterable
from threading import Event, Lock

from firmware_agent.outputs.messages import Message

MAX_EACH = 5000  # of each rank; three and a half days of one person's minute summaries
_RANKS = {"alarm": 0, "answer": 0, "summary": 2}


class Outbox:
    """Each rank drops its own oldest when full, so summaries never push out an alarm."""

    def __init__(self) -> None:
        self._ranks: list[deque[Message]] = [deque(maxlen=MAX_EACH) for _ in range(3)]
        self._lock = Lock()
        self.restored = Event()

    def __len__(self) -> int:
        return sum(map(len, self._ranks))

    def add(self, message: Message) -> None:
        with self._lock:
            self._rank_of(message).append(message)

    def restore(self, earlier: Iterable[Message]) -> None:
        """Put an earlier start's messages ahead of this one's."""
        with self._lock:
            waiting = [message for rank in self._ranks for message in rank]
            for rank in self._ranks:
                rank.clear()
            for message in (*earlier, *waiting):
                self._rank_of(message).append(message)
        self.restored.set()

    def first(self) -> Message | None:
        with self._lock:
            return next((rank[0] for rank in self._ranks if rank), None)

    def remove(self, message: Message) -> None:
        with self._lock:
            if message in (rank := self._rank_of(message)):
                rank.remove(message)

    def _rank_of(self, message: Message) -> deque[Message]:
        return self._ranks[_RANKS.get(message.type, 1)]
