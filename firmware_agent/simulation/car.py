"""A driver, and how the road, the wheel and the breath move the tags on the belt."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfilt

from firmware_agent.records import Floats
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.spans import Spans, during

SAMPLE_HZ = 50


@dataclass(frozen=True)
class Road:
    """These sizes are assumptions; no recording from a real car was at hand."""

    bounce_mm: float  # RMS, at the belt
    steering_every_s: float
    pothole_every_s: float


ROADS = {
    "parked": Road(0.0, np.inf, np.inf),
    "highway": Road(1.4, steering_every_s=45, pothole_every_s=600),
    "city": Road(2.4, steering_every_s=15, pothole_every_s=90),
}
# The share of the chest's motion that each antenna position sees, and the same for the arms'.
ANTENNAS = {"ceiling": (0.9, 1.0), "dashboard": (0.8, 2.0), "side": (0.35, 1.0)}
ENGINE_MM = 0.08
PASSENGER_PATH_M = 0.016  # by which a breath changes their echo's way there and back


@dataclass(frozen=True)
class Driver:
    name: str
    breathing: Breathing
    tags: int = 5
    road: str = "highway"
    antenna: str = "ceiling"
    depth_mm: float = 9.0  # under the tag that moves most
    rssi_dbm: float = -47.0
    stops: Spans = ()
    away: Spans = ()  # unbuckled, with the tags wound into the reel
    lost_tag: Spans = ()  # an arm covers the middle tag
    sway_mm: float = 0.0  # RMS at the shoulder, at breathing rates, as on a winding road
    passenger: Breathing | None = None  # sits still, and shows only as an echo


def belt_motion_mm(driver: Driver, seconds: float, rng: np.random.Generator) -> Floats:
    """Each tag's motion toward the antenna, at `SAMPLE_HZ`."""
    time_s = np.arange(int(seconds * SAMPLE_HZ) + 2) / SAMPLE_HZ
    road = ROADS[driver.road]
    (facing, arms) = ANTENNAS[driver.antenna]
    rolling = gaussian_filter1d(1.0 - during(time_s, driver.stops), SAMPLE_HZ)

    def shaking(*band_hz: float) -> Floats:
        band = butter(2, band_hz, "bandpass", fs=SAMPLE_HZ, output="sos")
        shaken = sosfilt(band, rng.normal(size=len(time_s)))
        return np.asarray(shaken / shaken.std())

    def ride_mm() -> Floats:
        sway = shaking(0.1, 0.9)
        bounce = shaking(1.0, 2.2)
        rattle = shaking(4, 14)
        return np.asarray(road.bounce_mm * (0.6 * sway + 0.8 * bounce + 0.2 * rattle))

    def events(every_s: float) -> Floats:
        return rng.uniform(0, seconds, rng.poisson(seconds / every_s))

    common_mm = ride_mm()
    for start_s in events(road.pothole_every_s):
        part = slice(int(start_s * SAMPLE_HZ), int((start_s + 3) * SAMPLE_HZ))
        after_s = time_s[part] - time_s[part][0]
        common_mm[part] += 20 * np.exp(-2 * after_s) * np.sin(2 * np.pi * 1.5 * after_s)
    motion_mm = np.array(
        [rng.uniform(0.9, 1.1) * common_mm + 0.12 * ride_mm() for _ in range(driver.tags)]
    )
    for start_s in events(road.steering_every_s):
        part = slice(int(start_s * SAMPLE_HZ), int((start_s + rng.uniform(2, 5)) * SAMPLE_HZ))
        pull_mm = arms * rng.normal(rng.normal(0, 2), 1.5, driver.tags)
        motion_mm[:, part] += np.outer(pull_mm, np.hanning(len(time_s[part])))

    # The belt rests on the chest in its middle, and hardly moves at the shoulder and the buckle.
    along = np.linspace(-1, 1, driver.tags) + rng.uniform(-0.2, 0.2)
    depth_mm = driver.depth_mm * facing * (0.15 + 0.85 * np.exp(-2.5 * along**2))
    breath_mm = np.outer(depth_mm, driver.breathing.at(time_s))
    if driver.sway_mm:  # the body pivots at the hips
        motion_mm += np.outer(driver.sway_mm * (1 - along) / 2, shaking(0.2, 0.35))
    return np.asarray(motion_mm * rolling + ENGINE_MM * shaking(18, 24) + breath_mm)
