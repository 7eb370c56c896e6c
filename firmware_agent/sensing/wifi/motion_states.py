"""A two-state hidden Markov model that tells breathing from other movement of the body."""

from collections import deque
from statistics import median

import numpy as np
import pywt

from firmware_agent.records import Floats

TRANSITIONS = np.array([[0.92, 0.08], [0.4, 0.6]])  # from breathing, and from moving, each second
MOVING_SPREAD = 5.0  # the paper's: moving spreads each feature this much further
# While breathing, in breath depths: a second's deviation, and the RMS of what lies above 1.25 Hz.
DEVIATION = 0.35
QUICK = 0.075
USUAL_S = 30  # quick breathing lies above 1.25 Hz in part, so the last seconds raise that level


def features(second: Floats) -> tuple[float, float]:
    """Of about a second at 10 Hz: its deviation, and the RMS of its two finest wavelet levels."""
    ramp = np.linspace(-1, 1, len(second))
    level = second - np.polyval(np.polyfit(ramp, second, 2), ramp)
    _, *details = pywt.wavedec(level, "haar", level=2)
    return float(second.std()), float(np.sqrt(np.mean(np.concatenate(details) ** 2)))


class MotionStates:
    def __init__(self) -> None:
        self._belief = np.array([1.0, 0.0])
        self._quicks: deque[float] = deque(maxlen=USUAL_S)

    def moving(self, deviation: float, quick: float) -> bool:
        """Take one second's features, in breath depths."""
        self._quicks.append(quick)
        usual = max(QUICK, median(self._quicks))
        spread = np.array([1, MOVING_SPREAD])
        normal = -0.5 * (deviation / (DEVIATION * spread)) ** 2 - np.log(spread)
        exponential = -((quick / (usual * spread)) ** 2) - 2 * np.log(spread)
        log_likelihood = normal + exponential
        belief = self._belief @ TRANSITIONS * np.exp(log_likelihood - log_likelihood.max())
        self._belief = belief / belief.sum()
        return bool(self._belief[1] > 0.5)
