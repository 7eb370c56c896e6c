"""Stretches of time, as (start, end) in seconds, in order and apart."""

from typing import TypeAlias

import numpy as np

from firmware_agent.records import Floats, Mask

Spans: TypeAlias = tuple[tuple[float, float], ...]


def during(time_s: Floats, spans: Spans) -> Mask:
    return np.asarray(np.searchsorted(np.ravel(spans), time_s, side="right") % 2 == 1)
