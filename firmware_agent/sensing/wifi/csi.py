"""From WiFi packets to a delay profile. Values are shaped (..., link, tone)."""

from collections.abc import Sequence

import numpy as np

from firmware_agent.records import Complexes, Floats
from firmware_agent.sensing.radio.grid import peak_shift

# A receiver finds a packet's start only to within a few samples of 50 ns.
TIMING_ERRORS_US = np.arange(-0.5, 0.5, 0.005)
STITCH_ERRORS_US = np.arange(-0.06, 0.06, 0.001)
ROOM_US = (-0.04, 0.14)  # about the mean delay, this holds the echoes of a room
SPARE_TAPS = 1


def aligned(packets: Complexes, reference: Complexes, tones_mhz: Floats) -> Complexes:
    """Packets without their own gain, timing and phase errors, which all their links share."""
    packets = packets / np.sqrt(np.mean(np.abs(packets) ** 2, axis=(1, 2), keepdims=True))
    packets = _without_quarter_turns(packets, reference)
    match = np.sum(packets * reference.conj(), axis=1)
    fits = np.abs(match @ _delays(tones_mhz, -TIMING_ERRORS_US).T)
    best = fits.argmax(axis=1).clip(1, len(TIMING_ERRORS_US) - 2)
    between = peak_shift(*(fits[np.arange(len(best)), best + k] for k in (-1, 0, 1)))
    step_us = TIMING_ERRORS_US[1] - TIMING_ERRORS_US[0]
    undo = _delays(tones_mhz, -(TIMING_ERRORS_US[best] + step_us * between.clip(-1, 1)))
    undo *= np.exp(-1j * np.angle(np.sum(match * undo, axis=1, keepdims=True)))
    return np.asarray(packets * undo[:, None])


def stitching(references: Sequence[Complexes], tones_mhz: Sequence[Floats]) -> list[Complexes]:
    """For adjacent channels, what to multiply each by so that they join into one band.

    Each has its own unknown delay and phase. The right ones let two neighbours together be
    explained by echoes that fit in a room.
    """
    turns = [_centring(each, tones) for each, tones in zip(references, tones_mhz, strict=True)]
    for right in range(1, len(turns)):
        left = right - 1
        pair_mhz = np.concatenate(tones_mhz[right - 1 : right + 1])
        room, sizes, _ = np.linalg.svd(_delays(pair_mhz, np.linspace(*ROOM_US, 40)).T)
        beyond = room[:, np.sum(sizes > 0.01 * sizes[0]) :].conj()
        split = len(tones_mhz[left])
        trials = turns[right] * _delays(tones_mhz[right], STITCH_ERRORS_US)
        fixed = references[left] * turns[left] @ beyond[:split]
        moved = references[right] * trials[:, None] @ beyond[split:]
        overlap = np.sum(fixed * moved.conj(), axis=(1, 2))
        best = np.argmin(np.sum(np.abs(moved) ** 2, axis=(1, 2)) - 2 * np.abs(overlap))
        turns[right] = -trials[best] * np.exp(1j * np.angle(overlap[best]))
    return turns


def profile_matrix(tones_mhz: Floats) -> Complexes:
    """Takes tones to taps, one for each delay that the band can tell apart."""
    width_mhz = float(np.ptp(tones_mhz))
    first, last = (round(edge_us * width_mhz) for edge_us in ROOM_US)
    taps_us = np.arange(first - SPARE_TAPS, last + SPARE_TAPS + 1) / width_mhz
    return np.asarray(_delays(tones_mhz, -taps_us).T / len(tones_mhz))


def _without_quarter_turns(packets: Complexes, reference: Complexes) -> Complexes:
    """An Intel 5300's antennas jump against each other by quarter turns, from packet to packet."""
    match = packets * reference.conj()
    strongest = np.argmax(np.sum(np.abs(reference) ** 2, axis=1))
    between = np.angle(np.sum(match * match[:, strongest, None].conj(), axis=2, keepdims=True))
    return np.asarray(packets * np.exp(-0.5j * np.pi * np.round(between / (0.5 * np.pi))))


def _centring(values: Complexes, tones_mhz: Floats) -> Complexes:
    """Moves the strongest echoes to no delay."""
    undo = _delays(tones_mhz, -TIMING_ERRORS_US)
    return np.asarray(undo[np.argmax(np.sum(np.abs(values @ undo.T) ** 2, axis=0))])


def _delays(tones_mhz: Floats, delays_us: Floats) -> Complexes:
    """What each delay does to each tone."""
    return np.asarray(np.exp(-2j * np.pi * np.outer(delays_us, tones_mhz)))
