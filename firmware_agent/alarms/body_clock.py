"""Sleepiness from the time of day and the time at the wheel, by the three-process model.

The constants are those of Ingre and others, PLoS ONE 9, e108679 (2014).
"""

import math

HIGH_KSS = 7.0  # "sleepy" on the Karolinska scale; EU rule 2021/1341 allows a warning from here
# The unit cannot know when the driver woke: at the usual hour, or just before an early shift.
USUAL_WAKING_H = 7.0
EARLIEST_WAKING_H = 3.0
GETTING_READY_H = 1.0
# The homeostatic process.
RESTED = 14.0
EXHAUSTED = 2.4
DECAY_PER_H = 0.0353
PEAK_H = 16.8  # of the circadian process


def sleepiness_kss(hour: float, at_wheel_h: float) -> float:
    """`hour` is the local time of day. From 1, very alert, to 9, fighting sleep."""
    rose_h = (hour - at_wheel_h - GETTING_READY_H) % 24
    woke_h = rose_h if EARLIEST_WAKING_H <= rose_h < USUAL_WAKING_H else USUAL_WAKING_H
    awake_h = (rose_h - woke_h) % 24 + GETTING_READY_H + at_wheel_h
    homeostatic = EXHAUSTED + (RESTED - EXHAUSTED) * math.exp(-DECAY_PER_H * awake_h)
    circadian = 2.5 * math.cos(2 * math.pi * (hour - PEAK_H) / 24)
    ultradian = -0.5 + 0.5 * math.cos(2 * math.pi * (hour - PEAK_H - 3) / 12)
    return 10.6 - 0.6 * (homeostatic + circadian + ultradian)
