"""A set of tags, as every antenna sees them: reads in, traces and speeds out."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firmware_agent.records import Floats, Ints, Mask, Reads
from firmware_agent.sensing.radio import movement
from firmware_agent.sensing.radio.grid import GRID_HZ, grid_times
from firmware_agent.sensing.radio.hints import Hinter
from firmware_agent.sensing.radio.quantities import PHASE, RSSI, Quantity
from firmware_agent.sensing.radio.read_log import MAX_LINKS, ReadLog
from firmware_agent.sensing.radio.series import Series
from firmware_agent.sensing.radio.traces import Traces

IN_SIGHT_S = 2.0

_Array: TypeAlias = NDArray[Any]


class Links:
    """Arrays have an entry for each link, in the order of their first reads."""

    def __init__(
        self,
        breathes: Callable[[str], bool],
        quantities: tuple[Quantity, ...] = (PHASE, RSSI),
        hz: int = GRID_HZ,
        fixed_tags: bool = False,
        remembers: bool = False,
    ) -> None:
        """`breathes` tells a tag that may show the breath from a reference."""
        self._breathes = breathes
        self.log = ReadLog()
        hints = Hinter(self.log, fixed_tags)
        self.series = [Series(quantity, self.log, hints, hz, remembers) for quantity in quantities]
        self.on_body: Mask = np.zeros(0, bool)
        self._read_at_s = np.full(MAX_LINKS, -np.inf)
        self._second = self.log.reads

    @property
    def names(self) -> list[tuple[str, int]]:
        """Each link's EPC and antenna."""
        return list(self.log.links)

    def add(self, reads: Reads, now_s: float, from_s: float = -np.inf) -> None:
        """Take the second that ends at `now_s`. Reads before `from_s` only show presence."""
        new = self.log.add(reads, now_s)
        if len(self.on_body) < len(self.log.links):
            self.on_body = np.array([self._breathes(epc) for epc, _ in self.log.links])
        self._read_at_s[new.link] = now_s
        self._second = self.log.reads.after(now_s - 1).by_link()
        if from_s > now_s - 1:
            self.log.reads, new = self.log.reads.after(from_s), new.after(from_s)
        if len(self.on_body):
            for series in self.series:
                series.step(new, self._second, now_s)

    def in_sight(self, now_s: float, within_s: float = IN_SIGHT_S) -> Mask:
        """The links on the body that were read in the last so many seconds."""
        return self.on_body & (self._read_at_s[: len(self.on_body)] > now_s - within_s)

    def speeds_rad_per_s(self) -> Floats:
        noise_sd = self.series[0].read_noise[: len(self.on_body)]
        return movement.speeds_rad_per_s(self._second, noise_sd)

    def stale(self) -> Mask:
        """The links whose offsets have stopped fitting, judged by phase where there is one."""
        first, last, links = self.series[0], self.series[-1], len(self.on_body)
        return np.where(first.sampled.any(axis=1), first.stale[:links], last.stale[:links])

    def channels(self, now_s: float) -> Ints | None:
        """The reader's channel at each sample of the traces, once there are reads."""
        return self.log.channels_at(grid_times(now_s)) if len(self.log.reads) else None

    def refit_soon(self) -> None:
        for series in self.series:
            series.refit_soon()

    def forget(self, link: int) -> None:
        self.log.drop(link)
        for series in self.series:
            series.forget(link)

    def forget_all(self) -> None:
        self.log.clear()
        for series in self.series:
            series.forget(slice(None))

    def traces(self) -> Traces:
        """A row for each quantity of the first link, then of the second, and so on."""
        links, every = len(self.on_body), self.series

        def rows(parts: list[_Array]) -> _Array:
            return np.array(parts).swapaxes(0, 1).reshape(links * len(every), *parts[0].shape[1:])

        return Traces(
            values=rows([each.values / each.quantity.unit for each in every]),
            sampled=rows([each.sampled for each in every]),
            density=rows([each.density[:links] / each.quantity.unit**2 for each in every]),
            on_body=self.on_body.repeat(len(every)),
            firmness=rows([each.firmness[:links] for each in every]),
            is_level=np.array([not each.quantity.circular for each in every] * links, bool),
        )
