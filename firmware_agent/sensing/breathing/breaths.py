"""Reads breaths, and the time of the last one, from the network's predictions."""

from collections import deque
from itertools import pairwise
from statistics import fmean, median_low

import numpy as np

from firmware_agent.sensing.breathing import rate
from firmware_agent.sensing.breathing.network import MARK_LAG_S, QUIET_STEPS_S, Prediction
from firmware_agent.sensing.breathing.rate import Mark
from firmware_agent.sensing.radio.grid import GRID_HZ

DOUBT = 0.3  # that so long has passed without a breath, to take it that it has
SURE = 0.93  # that someone breathes, to report a breath, which can end an alarm
HINTED = 0.3  # the same, to wait longer for a first breath or count one in the rate
# To believe in a person at all: near certainty for a short time, or clear sight for longer.
CERTAIN = 0.975
CERTAIN_S = 6
CLEAR = 0.8
CLEAR_S = 10
FIRST_BREATHS = 3
# Heights of a possible breath, and of one to report.
FAINT_MARK = 0.12
PLAIN_MARK = 0.25
VALLEY_SHARE = 0.6  # two peaks with no deeper valley between them are one breath
SLOWEST_S = 14.0  # a longer wait for the next breath is a pause, and says nothing of the rhythm
USUAL_PERIOD_S = 4.0
MEMORY_S = 40
TAKEN_BACK_S = 6  # a later mark may be the breath that ends the pause
SIGN_MEMORY_S = 60.0
SIGN_MARGIN = 1.0
_RECENTLY = int(np.searchsorted(QUIET_STEPS_S, 10))


class Breaths:
    """Follows one person's breaths, once it is sure that there is someone."""

    def __init__(self) -> None:
        self.found = False
        self.sign = 1  # which way the mix goes on the breath in
        self.period_s = USUAL_PERIOD_S
        self._upright = 0.0
        self._tops = _PeakPicker()
        self._bottoms = _PeakPicker()
        self._chances: deque[float] = deque(maxlen=MEMORY_S)  # that someone breathes
        self._sights: deque[float] = deque(maxlen=CLEAR_S)
        self._ends_s: deque[float] = deque(maxlen=MEMORY_S)
        self._reported_s = -np.inf
        self._lively_s = 0

    @property
    def marks(self) -> list[Mark]:
        return (self._tops if self.sign > 0 else self._bottoms).marks

    @property
    def hinted(self) -> bool:
        return fmean(self._chances) > HINTED

    @property
    def breathed_s(self) -> float | None:
        """The end of the last breath out."""
        return self._ends_s[-1] if self.found else None

    def step(
        self, prediction: Prediction, now_s: float, flat: bool, repeating: bool, shaken: bool
    ) -> list[Mark]:
        """Gives the breaths that are newly sure.

        Nobody is found in a mix that is `flat` or only `repeating`, and a tag that is `shaken`
        shows no breath.
        """
        self._lively_s = 0 if flat else self._lively_s + 1
        chance = 1 - float(prediction.quiet[_RECENTLY])
        self._chances.append(chance)
        self._sights.append(prediction.sight)
        self._choose_sign(prediction, chance)
        hidden = prediction.sight < 0.5 or prediction.moving > 0.5
        for picker, heights in zip((self._tops, self._bottoms), prediction.marks, strict=True):
            picker.step(heights.tolist(), now_s - MARK_LAG_S, chance > HINTED, hidden)
        self._note_end(prediction, now_s)
        self.period_s = self._usual_period_s()
        self.found = self.found or (self._proven() and not repeating)
        if shaken or prediction.moving > 0.5:
            self._reported_s = max(self._reported_s, now_s)  # its tail can look like a breath
        if self.found and chance < 1 - DOUBT:  # what it marked in a pause is taken back
            self._reported_s = max(self._reported_s, now_s - TAKEN_BACK_S)
        if not self.found or chance < SURE:
            return []
        new = []
        for mark in self.marks:
            later = mark.time_s > self._reported_s + min(0.5 * self.period_s, 2.0)
            if mark.height >= PLAIN_MARK and mark.time_s > now_s - rate.SPAN_S and later:
                new.append(mark)
                self._reported_s = mark.time_s
        return new

    def hide_marks(self) -> None:
        """The rate uses those so far only while it has no others."""
        self._tops.hide()
        self._bottoms.hide()

    def _usual_period_s(self) -> float:
        times_s = [mark.time_s for mark in self.marks[-8:] if mark.height >= PLAIN_MARK]
        intervals_s = (b - a for a, b in pairwise(times_s))
        return median_low([s for s in intervals_s if s < SLOWEST_S] or [USUAL_PERIOD_S])

    def _proven(self) -> bool:
        breaths = sum(mark.height >= PLAIN_MARK for mark in self.marks)
        if breaths < FIRST_BREATHS or self._lively_s < CLEAR_S:
            return False
        chances = np.array(self._chances)[-CLEAR_S:]
        sights = np.array(self._sights)
        certain = chances[-CERTAIN_S:].mean() > CERTAIN and sights[-CERTAIN_S:].mean() > 0.5
        return bool(certain or np.mean(chances * sights) > CLEAR)

    def _choose_sign(self, prediction: Prediction, chance: float) -> None:
        if prediction.moving > 0.5:
            self._upright = 0.0
        self._upright += (prediction.upright - 0.5) * chance - self._upright / SIGN_MEMORY_S
        if self.sign * self._upright < -SIGN_MARGIN:
            self.sign = -self.sign

    def _note_end(self, prediction: Prediction, now_s: float) -> None:
        chances = np.minimum.accumulate(prediction.quiet)
        if chances[-1] < DOUBT:
            quiet_s = np.interp(-DOUBT, [-1, *(-chances)], [0, *QUIET_STEPS_S])
            self._ends_s.append(now_s - float(quiet_s))
        else:  # longer than the network counts, so whatever it has claimed since is taken back
            latest_s = now_s - float(QUIET_STEPS_S[-1])
            self._ends_s.append(max((s for s in self._ends_s if s <= latest_s), default=latest_s))


class _PeakPicker:
    """Turns a stream of heights into marks, each at the centre of its peak."""

    def __init__(self) -> None:
        self.marks: list[Mark] = []
        self._heights = [0.0, 0.0, 0.0, 0.0]
        self._valley = 0.0  # since the last mark
        self._hidden = False

    def step(self, heights: list[float], end_s: float, believed: bool, hidden: bool) -> None:
        raw = self._heights + heights
        self._heights = raw[-4:]
        self._hidden = self._hidden or hidden
        even = [(a + 2 * b + c) / 4 for a, b, c in zip(raw, raw[1:], raw[2:], strict=False)]
        for index, (before, top, after) in enumerate(zip(even, even[1:], even[2:], strict=False)):
            self._valley = min(self._valley, top)
            if believed and before < top >= after and top > FAINT_MARK:
                shift = 0.5 * (after - before) / (2 * top - before - after)
                self._add(end_s - 1 + (index + shift - 1.5) / GRID_HZ, top)
        while self.marks and self.marks[0].time_s < end_s - MEMORY_S:
            del self.marks[0]

    def hide(self) -> None:
        self.marks = [mark._replace(after_gap=True) for mark in self.marks]
        self._hidden = True

    def _add(self, time_s: float, height: float) -> None:
        mark = Mark(time_s, height, self._hidden)
        last = self.marks[-1] if self.marks else None
        if last is None or self._valley < VALLEY_SHARE * min(last.height, height):
            self.marks.append(mark)
        elif height > last.height:
            self.marks[-1] = mark._replace(after_gap=last.after_gap)
        self._valley = height
        self._hidden = False
