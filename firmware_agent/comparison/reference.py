"""Reads the breathing channel and the scored apneas of an EDF file."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
from scipy import ndimage, signal

from firmware_agent.alarms.pauses import LEAST_S
from firmware_agent.errors import RecordingError
from firmware_agent.records import Floats
from firmware_agent.sensing.radio.grid import GRID_HZ

# In order of likeness to a tag: effort first, and then airflow.
CHANNELS = ("abd|belly", "thor|chest|rib", "resp|breath|belt|effort|rip", "flow|nasal|therm|cann")
NO_WAVEFORM = "rate|rpm|bpm|event"
APNEA = re.compile(r"(?i)apno?ea|pause|hold")
MAX_HOURS = 48
BAND_HZ = (0.06, 1.3)
USUAL_S = 300  # the depth is judged against so long a stretch, which no pause fills
LEAST_SHARE = 0.25  # of the usual depth, for a breath

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Reference:
    channel: str
    waveform: Floats  # at `GRID_HZ`, without drift
    apneas: list[Span] | None  # as annotated; None if nothing is


def read_reference(path: Path, channel: str | None) -> Reference:
    try:
        with warnings.catch_warnings(action="ignore"):
            edf = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
            labels = [each.label for each in edf.signals]
            if edf.duration > 3600 * MAX_HOURS or not edf.is_continuous:
                raise RecordingError(f"{path}: give at most {MAX_HOURS} hours, without gaps")
            chosen = edf.signals[_place(path, labels, channel)]
            values = np.asarray(chosen.data, float)
            notes = [note for note in edf.annotations if APNEA.search(note.text) and note.duration]
    except OSError as error:
        raise RecordingError(f"{path}: {error.strerror}; check --reference") from None
    except (ValueError, LookupError, ArithmeticError):
        raise RecordingError(
            f"{path} is no whole EDF file; export it again as EDF or EDF+"
        ) from None
    hz = chosen.sampling_frequency
    if hz < 2 or len(values) < 60 * hz:
        raise RecordingError(
            f"{path}: {chosen.label} needs a minute at 2 Hz or more; see --channel"
        )
    even = ndimage.uniform_filter1d(values, max(round(hz / GRID_HZ), 1))
    grid_s = np.arange(int(len(values) / hz * GRID_HZ)) / GRID_HZ
    return Reference(
        channel=chosen.label,
        waveform=bandpassed(np.interp(grid_s, np.arange(len(values)) / hz, even)),
        apneas=_joined((note.onset, note.onset + (note.duration or 0)) for note in notes) or None,
    )


def _joined(spans: Iterable[Span]) -> list[Span]:
    """One pause may be annotated twice, as by two scorers, or as an event and an alarm."""
    joined: list[Span] = []
    for start_s, end_s in sorted(spans):
        if joined and start_s < joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end_s)
        else:
            joined.append((start_s, end_s))
    return joined


def bandpassed(values: Floats) -> Floats:
    sections = signal.butter(2, BAND_HZ, "bandpass", fs=GRID_HZ, output="sos")
    return np.asarray(signal.sosfiltfilt(sections, values - values.mean()))


def breaths_of(waveform: Floats) -> tuple[Floats, list[Span]]:
    """The time of each peak, and the pauses between them."""
    smooth = ndimage.gaussian_filter1d(waveform, 0.2 * GRID_HZ)
    around = 6 * GRID_HZ
    depth = ndimage.maximum_filter1d(smooth, around) - ndimage.minimum_filter1d(smooth, around)
    usual = ndimage.percentile_filter(depth[::GRID_HZ], 60, USUAL_S).repeat(GRID_HZ)[: len(depth)]
    peaks, _ = signal.find_peaks(smooth, prominence=LEAST_SHARE * usual + 1e-12, wlen=14 * GRID_HZ)
    # The filter's own recovery at the start of a pause is a slow rise, with no fall after it.
    fall = smooth[peaks] - ndimage.minimum_filter1d(smooth, 4 * GRID_HZ, origin=-2 * GRID_HZ)[peaks]
    peaks_s = peaks[fall > LEAST_SHARE * usual[peaks] / 2] / GRID_HZ
    if len(peaks_s) < 2:
        return peaks_s, []
    half_s = float(np.median(np.diff(peaks_s))) / 2
    gaps = zip((peaks_s[:-1] + half_s).tolist(), (peaks_s[1:] - half_s).tolist(), strict=True)
    return peaks_s, [(start_s, end_s) for start_s, end_s in gaps if end_s - start_s >= LEAST_S]


def _place(path: Path, labels: list[str], channel: str | None) -> int:
    names = [label.strip().casefold() for label in labels]
    if channel is not None:
        found = [place for place, name in enumerate(names) if name == channel.strip().casefold()]
    else:
        waves = [(p, name) for p, name in enumerate(names) if not re.search(NO_WAVEFORM, name)]
        found = [place for words in CHANNELS for place, name in waves if re.search(words, name)]
    if not found:
        listed = ", ".join(repr(label) for label in labels[:40])
        raise RecordingError(f"{path}: name the breathing channel with --channel; it has {listed}")
    return found[0]
