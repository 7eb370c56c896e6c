"""What the network is shown each second: every link's spectrum and coherence, and the mix.

Scenes with equally many links can share one call, which is how the training examples are made.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firmware_agent.records import Floats, Mask
from firmware_agent.sensing.breathing import bands
from firmware_agent.sensing.breathing.bands import WINDOW
from firmware_agent.sensing.breathing.enhancer import SHOWN_SAMPLES, LineEnhancer
from firmware_agent.sensing.breathing.mixing import Mixer
from firmware_agent.sensing.radio.arrays import padded
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.radio.traces import PHASE, RSSI, Traces

Singles: TypeAlias = NDArray[np.float32]

IN_SIGHT_S = 3  # a trace unread for longer is left out
# The memories of the running means.
POWER_S = 2
COHERENCE_S = 6
HISTORY_S = 100
# Of the peak hold, which remembers this person's depth through a pause.
RISE_S = 12
FALL_S = 250
# Neighbouring bands together: slow breaths, usual ones, quick ones, and the pulse with noise.
_GROUPS = np.eye(4)[[0, 0, 1, 1, 2, 2, 3, 3, 3]]
_USUAL_RATES = 1


class Source(IntEnum):
    """Each has its own sizes of breath, and its own things that pass for one."""

    WORN = 0
    GARMENT = 1
    ECHO = 2
    SHARED_ECHO = 3
    BELT = 4
    WIFI = 5


# Of phase and of RSSI. A worn tag's own motion shows in phase, and any echo as much in RSSI. A
# knitted one's stretch shows in RSSI, and whoever comes near as much in phase.
DOUBTS = {Source.WORN: (1.0, 2.0), Source.GARMENT: (1.6, 1.0)}
# The network has met no more links than this. Among more, most show nothing and drown the rest, so
# it is shown the few that agree best with the mix.
MOST_LINKS = 16
CLEAREST_LINKS = 8
AGREEMENT_S = 8
LINK_FEATURES = 63
MIX_FEATURES = 29 + len(Source)
SHAPE_FEATURES = WINDOW + SHOWN_SAMPLES


@dataclass(frozen=True, eq=False)
class Features:
    """Arrays are by scene first."""

    links: Singles
    in_sight: Mask  # of each link
    mix: Singles
    shape: Singles  # the mix's rhythm, and then its window, at a standard size


@dataclass(frozen=True, eq=False)
class Waveform:
    """The mix over the last `WINDOW`, without drift. Arrays are by scene first."""

    values: Floats
    ripple: Floats  # the same mix of `Traces.ripple`
    revisit: Floats  # and of `Traces.revisit`
    noise_sd: Floats  # of a sample
    in_sight: Mask
    movement: Floats  # what at least half the links on the body reach; 1 is gross


class FeatureExtractor:
    def __init__(self, source: Source, scenes: int = 1) -> None:
        self._scenes = scenes
        self._source = np.tile(np.eye(len(Source))[source], (scenes, 1))
        self._mixer = Mixer(scenes, DOUBTS.get(source, (1, 1)))
        self._enhancer = LineEnhancer(scenes)
        self._means: dict[str, NDArray[Any]] = {}
        self._age_s = np.zeros(0)  # of each link
        self._mix_age_s = np.zeros(scenes)

    def step(self, traces: Traces) -> tuple[Features, Waveform]:
        """The links of `traces` are those of the first scene, then of the second, and so on."""
        scenes = self._scenes
        links = len(traces.on_body)
        windows = traces.values[..., -WINDOW:]
        share = traces.sampled[..., -IN_SIGHT_S * GRID_HZ :].mean(axis=2)
        read = share > 0
        in_sight = read.any(axis=1)
        amplitudes = bands.amplitudes(windows) * read[..., None]
        revisit = bands.amplitudes(traces.revisit[..., -WINDOW:])
        variance = traces.noise_sd**2 / np.maximum(share, 0.1)
        usable = (read & traces.on_body[:, None]).reshape(scenes, -1)
        movement = _median(traces.movement, (in_sight & traces.on_body).reshape(scenes, -1))

        by_scene = amplitudes.reshape(*usable.shape, -1)
        mix = self._mixer.step(by_scene, variance.reshape(scenes, -1), usable, movement)
        weights = mix.weights[:, None]
        mixed = (weights @ by_scene)[:, 0]
        waveform = Waveform(
            values=bands.detrended(_mixed(weights, windows)),
            ripple=_mixed(weights, traces.ripple),
            revisit=_mixed(weights, traces.revisit),
            noise_sd=np.sqrt(np.vecdot(mix.weights**2, variance.reshape(scenes, -1))),
            in_sight=usable.any(axis=1),
            movement=movement,
        )

        self._age_s = padded(self._age_s, links) + in_sight
        self._mix_age_s += waveform.in_sight
        *coherences, with_mix, steady = self._coherences(
            amplitudes, mixed.repeat(links // scenes, axis=0), mix.gains
        )
        of_links = [
            *self._spectra("link", amplitudes, revisit, self._age_s),
            *coherences,
            with_mix,
            steady,
            np.abs(mix.gains).reshape(links, 2),
            _level(variance) * read,
            _level(traces.offset_sd**2),
            np.log1p(traces.surprise) / 2,
            share,
            np.arcsinh(4 * traces.movement) / 2,
            traces.on_body,
        ]
        size = np.sqrt(np.vecdot(waveform.values, waveform.values) / WINDOW)
        mixed_revisit = weights @ revisit.reshape(*usable.shape, -1)
        spectra = self._spectra("mix", mixed[:, None], mixed_revisit, self._mix_age_s)
        history = self._mean("bands", spectra[0], HISTORY_S, self._mix_age_s)
        shape = np.arcsinh(waveform.values / (size[:, None] + 1e-4))
        rhythm, rhythm_hz, purity = self._enhancer.step(shape)
        of_mix = [
            *spectra,
            spectra[0] - history,
            np.log(rhythm_hz),
            np.sqrt(purity),
            _level(size**2),
            _level(waveform.noise_sd**2),
            np.arcsinh(4 * movement) / 2,
            self._source,
        ]
        features = Features(
            links=_joined(of_links).reshape(scenes, -1, LINK_FEATURES),
            in_sight=self._shown(in_sight.reshape(scenes, -1), with_mix[:, PHASE, _USUAL_RATES]),
            mix=_joined(of_mix),
            shape=_joined([rhythm, shape]),
        )
        return features, waveform

    def _shown(self, in_sight: Mask, agreement: Floats) -> Mask:
        if in_sight.shape[1] <= MOST_LINKS:
            return in_sight
        lately = self._mean("agreement", agreement, AGREEMENT_S, self._age_s)
        scores = np.where(in_sight, lately.reshape(in_sight.shape), -np.inf)
        return np.asarray(in_sight & (scores >= np.sort(scores)[:, [-CLEAREST_LINKS]]))

    def _spectra(
        self, name: str, amplitudes: NDArray[Any], revisit: NDArray[Any], age_s: Floats
    ) -> list[Floats]:
        """The power in each band, that since the last visits, and the depth against its past."""
        power = self._mean(f"{name} power", np.abs(amplitudes) ** 2, POWER_S, age_s)
        changed = self._mean(f"{name} revisit", np.abs(revisit) ** 2 @ _GROUPS, POWER_S, age_s)
        depth = _level(power[..., 1:6].sum(axis=2))
        usual = self._mean(f"{name} usual", depth, HISTORY_S, age_s)
        peak = padded(self._means.get(f"{name} peak", depth), len(depth))
        memory_s = np.minimum(np.where(depth > peak, RISE_S, FALL_S), age_s[:, None] / 3 + 1)
        self._means[f"{name} peak"] = peak = peak + (depth - peak) / memory_s
        return [_level(power), _level(changed), 2 * (depth - usual), 2 * (depth - peak)]

    def _coherences(
        self, amplitudes: NDArray[Any], mixed: NDArray[Any], gains: Floats
    ) -> list[Floats]:
        """An echo moves phase and RSSI together; a tag's own motion moves it with the others."""
        three = np.concatenate([amplitudes, mixed[:, None]], axis=1)
        # Each trace with itself, then phase with RSSI, and each of them with the mix.
        first = [PHASE, RSSI, 2, PHASE, PHASE, RSSI]
        second = [PHASE, RSSI, 2, RSSI, 2, 2]
        products = (three[:, first] * three[:, second].conj()) @ _GROUPS
        spectra = self._mean("cross", products, COHERENCE_S, self._age_s)
        size = np.sqrt(spectra[:, :3].real) + 1e-6
        coherence = spectra[:, 3:] / (size[:, first[3:]] * size[:, second[3:]])
        own = coherence[:, 0]
        usual = self._mean("signature", own.real[:, :3], HISTORY_S, self._age_s)
        with_mix = coherence[:, 1:, :3].real * np.sign(gains).reshape(-1, 2, 1)
        steady = _level(spectra[:, :2, :3].real)
        return [
            np.abs(own.real),
            np.abs(own.imag[:, :2]),
            own.real[:, :3] * usual,
            with_mix,
            steady,
        ]

    def _mean(self, name: str, values: NDArray[Any], memory_s: int, age_s: Floats) -> NDArray[Any]:
        """A running mean along time, which is a plain one while it is young."""
        mean = padded(self._means.get(name, values), len(values))
        share = 1 / np.minimum(np.maximum(age_s, 1), memory_s)
        self._means[name] = mean = mean + share.reshape(-1, *[1] * (mean.ndim - 1)) * (
            values - mean
        )
        return np.asarray(mean)


def size_of(mix: Floats) -> Floats:
    """The RMS of the window that `Features.mix` describes."""
    return np.asarray(10 ** (0.75 * (mix[..., -len(Source) - 3] - 2)))


def _mixed(weights: Floats, windows: Floats) -> Floats:
    """The last `WINDOW` of each scene."""
    return np.asarray(weights @ windows[..., -WINDOW:].reshape(len(weights), -1, WINDOW))[:, 0]


def _level(power: Floats) -> Floats:
    """From about -2 for no motion to 2 for a turn."""
    return np.asarray(np.log10(power + 1e-6) / 1.5 + 2)


def _median(values: Floats, among: Mask) -> Floats:
    ordered = np.sort(np.where(among, values.reshape(among.shape), -1), axis=1)
    middle = among.shape[1] - (among.sum(axis=1) + 1) // 2
    medians: Floats = ordered[np.arange(len(among)), middle.clip(max=among.shape[1] - 1)]
    return np.maximum(medians, 0)


def _joined(parts: list[NDArray[Any]]) -> Singles:
    return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1, dtype=np.float32)
