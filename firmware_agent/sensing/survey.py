"""What each tag in range looks like just now, for aiming an antenna and picking tags."""

import math
from dataclasses import dataclass, replace

import numpy as np

from firmware_agent.config import Subject, Tag
from firmware_agent.records import Reads
from firmware_agent.sensing.evidence import Evidence
from firmware_agent.sensing.radio import noise, phase
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.worn.pipeline import WornPipeline

SPAN_S = 5.0
MAX_LISTED = 40
MAX_FOLLOWED = 12  # each costs a pipeline
BREATHING_FOR_S = 15.0
# Of two tags' waveforms, at the best of a few lags: chest and abdomen need not peak together.
SAME_BREATH = 0.7
LAGS = np.arange(-6, 7, 2)
LIKENESS_S = 15


@dataclass(frozen=True)
class TagView:
    epc: str
    reads_per_s: float
    rssi_dbm: float | None
    phase_noise_rad: float | None
    breathing: bool | None  # None for a tag that is not followed
    rate_bpm: float | None
    breath: int | None = None  # tags that move with the same breath have the same number, from 1


class Survey:
    def __init__(self, most_followed: int = MAX_FOLLOWED) -> None:
        self._most_followed = most_followed
        self._recent = Reads.of()
        self._followed: dict[str, _Follower] = {}
        self._likeness: dict[tuple[str, str], float] = {}

    def step(self, reads: Reads, now_s: float) -> list[TagView]:
        """Take one second's reads. The most often read tags come first."""
        _, self._recent = Reads.join([self._recent, reads]).split(now_s - SPAN_S)
        epcs, counts = np.unique(self._recent.epc, return_counts=True)
        ranked = epcs[np.argsort(-counts, kind="stable")][:MAX_LISTED].tolist()
        self._followed = {epc: self._followed[epc] for epc in ranked if epc in self._followed}
        for epc in ranked:
            if epc not in self._followed and len(self._followed) < self._most_followed:
                self._followed[epc] = _Follower(epc)
        views = [self._view(epc, reads[reads.epc == epc], now_s) for epc in ranked]
        breaths = self._grouped(sorted(view.epc for view in views if view.breathing))
        return [replace(view, breath=breaths.get(view.epc)) for view in views]

    def _view(self, epc: str, new: Reads, now_s: float) -> TagView:
        own = self._recent[self._recent.epc == epc]
        follower = self._followed.get(epc)
        breathing = follower.step(new, now_s) if follower else None
        rssi_dbm = own.rssi_dbm[np.isfinite(own.rssi_dbm)]
        setting = np.stack([own.antenna, own.channel, np.nan_to_num(own.frequency_mhz)])
        steps = phase.wrap(np.diff(own.phase_rad))[~np.diff(setting).any(axis=0)]
        steps = steps[np.isfinite(steps)]
        return TagView(
            epc=epc,
            reads_per_s=round(len(own) / min(now_s, SPAN_S), 1),
            rssi_dbm=round(float(rssi_dbm.mean()), 1) if len(rssi_dbm) else None,
            phase_noise_rad=round(noise.read_noise_sd(steps), 3) if steps.any() else None,
            breathing=breathing,
            rate_bpm=follower.evidence.rate_bpm if follower and breathing else None,
        )

    def _grouped(self, epcs: list[str]) -> dict[str, int]:
        """Each tag joins the first group whose first tag it resembles."""
        before = self._likeness
        self._likeness = {}
        firsts: list[str] = []
        breaths = {}
        for epc in epcs:
            for first in firsts:
                now = _likeness(self._followed[first].evidence, self._followed[epc].evidence)
                usual = before.get((first, epc), now)
                self._likeness[first, epc] = usual + (now - usual) / LIKENESS_S
            like = [first for first in firsts if self._likeness[first, epc] > SAME_BREATH]
            if not like:
                firsts.append(epc)
            breaths[epc] = firsts.index(like[0] if like else epc) + 1
        return breaths


class _Follower:
    def __init__(self, epc: str) -> None:
        # Built without checks: a tag in range may have any EPC, or none.
        subject = Subject.model_construct(name=epc, tags=(Tag.model_construct(epc=epc),))
        self.evidence = Evidence()
        self._pipeline = WornPipeline(subject)
        self._breathed_s = -math.inf

    def step(self, reads: Reads, now_s: float) -> bool:
        """Gives whether the tag breathes."""
        self.evidence = self._pipeline.step(reads, now_s)
        self._breathed_s = max([self._breathed_s, *self.evidence.new_peaks_s])
        return now_s - self._breathed_s <= BREATHING_FOR_S


def _likeness(one: Evidence, other: Evidence) -> float:
    if not (len(one.waveform) and len(other.waveform)):
        return 0.0
    middle = one.waveform[GRID_HZ:-GRID_HZ]
    lagged = np.array([np.roll(other.waveform, lag)[GRID_HZ:-GRID_HZ] for lag in LAGS])
    sizes = np.linalg.norm(lagged, axis=1) * np.linalg.norm(middle)
    return float(np.max(np.abs(lagged @ middle) / (sizes + 1e-9)))
