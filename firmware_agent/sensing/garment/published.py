"""The chain of the knitted-garment paper.

Its windows are not stated, so the spectrum takes 15 s. The velocity comes from the phase within a
dwell, which the paper calls more exact than the Doppler field that it used. Without true
frequencies the RSSI goes uncorrected.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks, savgol_filter
from scipy.stats import ttest_ind

from firmware_agent.config import Subject
from firmware_agent.records import Floats, Reads
from firmware_agent.sensing.evidence import Evidence
from firmware_agent.sensing.garment.estimators import FrequencyTrack, Fusion, quinn_offset
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.radio.phase import wrap
from firmware_agent.sensing.sliding_window import Window, evenly

WINDOW_S = 15
BINS = range(1, 2 * WINDOW_S)  # up to 2 Hz
HALF_SECOND = GRID_HZ // 2
TESTED_S = 10  # as in the paper's apnea trials
SIGNIFICANCE = 0.01
CENTRE_MHZ = 915.0


def corrected_rssi_db(reads: Reads) -> Floats:
    """The backscattered power goes with the fourth power of the wavelength."""
    return np.asarray(
        reads.rssi_dbm + 40 * np.nan_to_num(np.log10(reads.frequency_mhz / CENTRE_MHZ))
    )


def velocity_rad_per_s(reads: Reads) -> Floats:
    """NaN across a hop."""
    setting = np.stack([reads.antenna, reads.channel, np.nan_to_num(reads.frequency_mhz)])
    velocity = wrap(np.diff(reads.phase_rad)) / np.maximum(np.diff(reads.time_s), 1e-3)
    return np.append(np.where(np.diff(setting).any(axis=0), np.nan, velocity), np.nan)


class KnittedGarment:
    def __init__(self, subject: Subject) -> None:
        self._window = Window(subject, WINDOW_S)
        self._track = FrequencyTrack()
        self._fusion = Fusion()
        self._trained: Floats | None = None  # the paper takes the first window to be breathing
        self.measures_bpm: dict[str, float] = {}

    def step(self, reads: Reads, now_s: float) -> Evidence:
        if not (tags := self._window.tags(reads, now_s)):
            return self._window.still(can_see=False)
        tag = max(tags, key=len)
        time_s, strain = evenly(tag.time_s, corrected_rssi_db(tag))
        if self._paused(strain):
            return self._window.still(can_see=True)
        self.measures_bpm = self._spectral(strain)
        if np.isfinite(tag.phase_rad).any():
            self.measures_bpm["velocity"] = _counted_bpm(
                *evenly(tag.time_s, velocity_rad_per_s(tag))
            )
        else:
            self.measures_bpm["velocity"] = _counted_bpm(time_s, np.gradient(strain))
        rate_bpm = self._fusion.step(np.array(list(self.measures_bpm.values())))
        smoothed = savgol_filter(strain, GRID_HZ + 1, 2)
        peaks, _ = find_peaks(smoothed, distance=max(0.7 * GRID_HZ * 60 / max(rate_bpm, 5), 1))
        return self._window.breathing(rate_bpm, time_s[peaks], smoothed)

    def _paused(self, strain: Floats) -> bool:
        """A t-test on the power in half-second windows, against that of the training period."""
        windows = strain[-TESTED_S * GRID_HZ // HALF_SECOND * HALF_SECOND :]
        windows = windows[len(windows) % HALF_SECOND :].reshape(-1, HALF_SECOND)
        magnitudes = np.abs(np.fft.rfft(windows))[:, 1:].mean(axis=1)
        if self._trained is None:
            self._trained = magnitudes
        if min(np.ptp(magnitudes), np.ptp(self._trained)) < 1e-6:
            return True
        return bool(ttest_ind(magnitudes, self._trained, alternative="less").pvalue < SIGNIFICANCE)

    def _spectral(self, strain: Floats) -> dict[str, float]:
        spectrum = np.fft.rfft(strain - strain.mean(), WINDOW_S * GRID_HZ)
        power = np.abs(spectrum[BINS]) ** 2
        peak = BINS[int(np.argmax(power))]
        tracked = BINS[self._track.step(power)]
        bins = {
            "FFT": peak,
            "Quinn": peak + quinn_offset(spectrum, peak),
            "HMM": tracked,
            "Quinn and HMM": tracked + quinn_offset(spectrum, tracked),
        }
        return {name: 60 * where / WINDOW_S for name, where in bins.items()}


def _counted_bpm(time_s: Floats, velocity: Floats) -> float:
    """Each breath is two bursts of motion, found where the rolling RMS rises fastest."""
    squares = uniform_filter1d(savgol_filter(velocity, GRID_HZ + 1, 2) ** 2, HALF_SECOND)
    rises = np.diff(np.sqrt(squares.clip(0)))
    bursts, _ = find_peaks(rises, height=rises.std(), distance=HALF_SECOND)
    return 60 * len(bursts) / 2 / float(np.ptp(time_s))
