"""How much noise a link carries, measured on its own reads."""

import numpy as np

from firmware_agent.records import Floats
from firmware_agent.sensing.radio.grid import GRID_HZ, taper
from firmware_agent.sensing.radio.phase import wrap
from firmware_agent.sensing.radio.read_log import LinkReads

# Above the fastest breathing, and below the rate at which readers hop.
QUIET_BAND_HZ = (1.5, 3.0)
SPAN_S = 12
INTERPOLATION_LOSS = 2.5  # samples drawn between two others have lost this much of their noise
SAME_DWELL_S = 0.25
MIN_STEPS = 10
LONGEST_GAP_S = 2.0  # beyond this a tag is out of sight, not seldom read


def steps_on_one_channel(reads: LinkReads, values: Floats, circular: bool) -> Floats:
    """Steps that hold no hop offset: within a dwell, or failing that from visit to visit."""
    order = np.argsort(reads.channel, kind="stable")
    same = np.diff(reads.channel[order]) == 0
    close = same & (np.diff(reads.time_s[order]) < SAME_DWELL_S)
    steps = np.diff(values[order])[close if close.sum() >= MIN_STEPS else same]
    return wrap(steps) if circular else steps


def read_noise_sd(steps: Floats) -> float:
    """The noise on one read, from the steps between successive reads on one channel."""
    if not len(steps):
        return 0.0
    # Wild reads are capped. A median would not do: coarse RSSI makes most steps zero.
    size = np.abs(steps)
    capped = np.minimum(size, 5 * size.mean())
    return float(np.sqrt(np.mean(capped**2) / 2))


def scatter_sd(time_s: Floats, corrected: Floats) -> float:
    """The same, from how far each read lies off the line between its neighbours."""
    share = (time_s[1:-1] - time_s[:-2]) / np.maximum(time_s[2:] - time_s[:-2], 1e-9)
    off = corrected[1:-1] - (1 - share) * corrected[:-2] - share * corrected[2:]
    return read_noise_sd(off / np.sqrt(1 - share + share**2))


def density(noise_sd: float, time_s: Floats) -> float:
    """The variance of a one-second mean of such reads."""
    # Empty and crowded samples make the grid a fifth noisier than the reads.
    return 1.2 * noise_sd**2 * float(np.minimum(np.diff(time_s), LONGEST_GAP_S).mean())


def noise_density(trace: Floats) -> float:
    """The same, from a trace's spectrum, which also shows errors that last a whole dwell."""
    power = np.abs(np.fft.rfft((trace - trace.mean()) * taper(len(trace)))) ** 2
    low, high = (int(hz * len(trace) / GRID_HZ) for hz in QUIET_BAND_HZ)
    band = np.sort(power[low:high])
    # The median ignores harmonics of the breath; for noise it is ln 2 of the mean.
    return float(band[len(band) // 2] / np.log(2) / GRID_HZ)


def sparse_density(trace: Floats, stride: int) -> float:
    """The same, where only every `stride`th sample is new. It counts quick breaths as noise."""
    # A fourth difference leaves a fiftieth of a breath of eight samples, and 70 times the noise.
    bends = np.diff(trace[::stride], 4)
    # The median ignores the corners of a breath; for noise it is 0.455 of the mean.
    return float(np.median(bends**2) / 0.455 / 70 * INTERPOLATION_LOSS * stride / GRID_HZ)
