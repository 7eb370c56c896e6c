"""The chain of the seat-belt paper: in-channel phase steps, HaLRTC, Hampel, pairs and CPD.

It works on every read slot of the last 30 s, which takes about a second, so it is updated every
5 s. The paper leaves open HaLRTC's settings and the rate at which CPD runs. At the slot rate that
tensor would have 100 million entries, so here it runs at 10 Hz.
"""

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import butter, find_peaks, sosfiltfilt
from tensorly.decomposition import parafac

from firmware_agent.config import Subject
from firmware_agent.records import Floats, Mask, Reads
from firmware_agent.sensing.belt import vibration as belt
from firmware_agent.sensing.belt.completion import halrtc
from firmware_agent.sensing.belt.hankel import hankel, signals_of
from firmware_agent.sensing.breathing.rate import MAX_BPM, MIN_BPM
from firmware_agent.sensing.evidence import Evidence
from firmware_agent.sensing.radio import phase

WINDOW_S = 30
UPDATE_S = 5
LOW_PASS_HZ = 15.0
HANKEL_ROWS = 20
HALRTC_ROUNDS = 20
HALRTC_DECAY = 0.8
HAMPEL_S = 3.0  # at the paper's threshold of 0.001, a Hampel filter is a running median
CPD_HZ = 10
CPD_LAGS_S = 10
CPD_RANK = 4
BAND_HZ = (0.2, 0.5)
LEAST_TAG_READS = 100


def analyse(reads: Reads) -> Floats | None:
    """The breathing signal at `CPD_HZ`."""
    epcs, counts = np.unique(reads.epc, return_counts=True)
    epcs = epcs[counts >= LEAST_TAG_READS]
    if len(epcs) < 2 or reads.time_s[-1] - reads.time_s[0] < WINDOW_S - 2:
        return None
    steps, known = (np.array(part) for part in zip(*(_steps(reads, e) for e in epcs), strict=True))
    tensor = hankel(steps, HANKEL_ROWS)
    completed = halrtc(
        tensor,
        hankel(known, HANKEL_ROWS),
        threshold=max(0.1 * float(np.linalg.norm(tensor)), 1e-9),
        iterations=HALRTC_ROUNDS,
        decay=HALRTC_DECAY,
    )
    even_s = np.arange(reads.time_s[0], reads.time_s[-1], 1 / CPD_HZ)
    paths = np.cumsum(signals_of(completed), axis=1)
    phases = np.array([np.interp(even_s, reads.time_s, path) for path in paths])
    level = median_filter(phases, int(HAMPEL_S * CPD_HZ) + 1, axes=(1,))
    differences = belt.pair_matrix(len(epcs)) @ (phases - level)
    if not differences.any():
        return None

    tensor = np.array(hankel(differences, CPD_LAGS_S * CPD_HZ))
    _, (_, time, _) = parafac(tensor, CPD_RANK, init="random", random_state=0, l2_reg=1e-9)
    time = (time - time.mean(axis=0)) / time.std(axis=0)
    power = np.abs(np.fft.rfft(time, axis=0)) ** 2
    hz = np.fft.rfftfreq(len(time), 1 / CPD_HZ)
    share = power[(hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])].sum(axis=0) / power.sum(axis=0)
    first, second = time.T[np.argsort(share)[-2:]]
    return np.asarray(first + np.copysign(1, first @ second) * second)


def _steps(reads: Reads, epc: str) -> tuple[Floats, Mask]:
    """One tag's phase step in each slot, and the slots in which it is known."""
    slots = np.flatnonzero(reads.epc == epc)
    own = reads[slots]
    mhz = np.nan_to_num(own.frequency_mhz, nan=1.0)
    same = (np.diff(mhz) == 0) & (np.diff(own.channel) == 0)
    change = (phase.wrap(np.diff(own.phase_rad)) * np.median(mhz) / mhz[1:])[same]
    read_hz = len(slots) / WINDOW_S
    if read_hz > 2 * LOW_PASS_HZ and len(change) > LEAST_TAG_READS / 2:
        change = sosfiltfilt(butter(2, LOW_PASS_HZ, fs=read_hz, output="sos"), change)
    steps = np.zeros(len(reads))
    known = np.zeros(len(reads), bool)
    steps[slots[1:][same]] = change
    known[slots[1:][same]] = True
    return steps, known


class SeatBelt:
    def __init__(self, subject: Subject) -> None:
        self._window = Reads.of()
        self._rate_bpm: float | None = None
        self._last_peak_s = -np.inf

    def step(self, reads: Reads, now_s: float) -> Evidence:
        reads = reads[np.isfinite(reads.phase_rad)]
        _, self._window = Reads.join([self._window, reads]).split(now_s - WINDOW_S)
        new_s = self._update(now_s) if now_s % UPDATE_S == 0 else ()
        return Evidence(
            tags_read=len(reads) > 0,
            can_see=self._rate_bpm is not None,
            new_peaks_s=new_s,
            rate_bpm=self._rate_bpm,
            quality=float(self._rate_bpm is not None),
        )

    def _update(self, now_s: float) -> tuple[float, ...]:
        self._rate_bpm = None
        if (signal := analyse(self._window)) is None:
            return ()
        peaks, _ = find_peaks(signal, height=0, distance=CPD_HZ / BAND_HZ[1] * 0.75)
        # The time factor is shorter than the window by the lags, so only its intervals are exact.
        peaks_s = now_s - (len(signal) - peaks) / CPD_HZ
        if len(peaks) > 1 and MIN_BPM <= (rate := 60 / np.diff(peaks_s).mean()) <= MAX_BPM:
            self._rate_bpm = round(float(rate), 2)
        new_s = peaks_s[peaks_s > self._last_peak_s + 1 / BAND_HZ[1]]
        self._last_peak_s = new_s.max(initial=self._last_peak_s)
        return tuple(new_s.tolist())
