"""Stretches of time, as (start, end) in seconds, in order and apart."""

from typing import TypeAlias

import numpy as np

from firmware_agent.records import Floats, Mask

Spans: TypeAlias = tuple[tuple[float, float], ...]


def during(time_s: Floats, spans: Spans) -> Mask:
    return np.asarray(np.searchsorted(np.ravel(spans), time_s, side="right") % 2 == 1)


def posture_at(time_s: Floats, turns: Spans) -> Floats:
    """The number of turns made so far, which runs evenly from one to the next during each."""
    edges_s = np.array([0.0, *np.ravel(turns)])
    return np.asarray(np.interp(time_s, edges_s, np.arange(len(edges_s)) // 2))
