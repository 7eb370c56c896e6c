"""Runs scenes through the product's own filter and features, and labels what comes out."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firmware_agent.records import Floats, Reads
from firmware_agent.sensing.breathing.bands import WINDOW, WINDOW_S
from firmware_agent.sensing.breathing.features import FeatureExtractor, Features, Source, size_of
from firmware_agent.sensing.breathing.network import MARK_LAG_S, QUIET_STEPS_S, Prediction
from firmware_agent.sensing.live import LivePipelines
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.radio.link_reads import LinkReads, Numbering
from firmware_agent.sensing.radio.traces import Traces
from firmware_agent.sensing.radio.tracker import BESIDE_BED, ON_BODY, Tracker
from firmware_agent.simulation.spans import during
from training.labels import labels_of
from training.scenes import Director, Scene
from training.stories import Story

Examples: TypeAlias = dict[str, NDArray[Any]]  # by scene, then by second

# Tags, antennas and references, which the scenes of one batch share.
LAYOUTS = {
    "asleep": [(2, 1, 0)],
    "disturbed": [(2, 1, 0)] * 6 + [(1, 1, 0), (3, 1, 0), (2, 1, 1)],
    "worn": [
        (2, 1, 0),
        (1, 1, 0),
        (3, 1, 0),
        (2, 1, 0),
        (2, 2, 0),
        (2, 1, 1),
        (1, 1, 0),
        (6, 1, 0),
    ],
    "sparse": [(1, 3, 0), (4, 4, 0), (2, 1, 0), (11, 1, 0), (1, 4, 0), (3, 2, 0), (1, 1, 0)],
    "garment": [(1, 1, 0), (1, 1, 1), (1, 1, 2)],
    "contactless": [(4, 1, 0), (5, 1, 0), (3, 1, 0), (6, 1, 0), (2, 1, 0), (8, 1, 0)],
}
# Short scenes give more starts and more rooms for the same work. Each is a whole number of parts.
PART_S = 160
PARTS = {"garment": 1, "sparse": 1, "wifi": 1, "asleep": 3}  # and 2 for the others
LINKS_A_BATCH = 96
MIXED_A_BATCH = 48
SLOW_A_BATCH = 6
_SOURCES = {"garment": Source.GARMENT, "contactless": Source.ECHO}
_MIXING_SOURCES = (Source.BELT, Source.SHARED_ECHO, Source.WIFI)


def batch_of(folder: Path, cast: dict[str, int], kind: str, number: int, seed: int) -> Examples:
    seconds = PART_S * PARTS.get(kind, 2)
    director = Director(
        np.random.default_rng([seed, number, *kind.encode()]), folder, cast, seconds
    )
    if kind in LAYOUTS:
        tags, antennas, references = LAYOUTS[kind][number % len(LAYOUTS[kind])]
        links = (tags + references) * antennas
        make = getattr(director, kind)
        scenes = [
            make(tags, antennas, references) for _ in range(max(LINKS_A_BATCH // max(links, 2), 8))
        ]
        return _filtered_together(scenes, links, _SOURCES.get(kind, Source.WORN), seconds)
    if kind == "mixed":
        mixes = [director.mixed() for _ in range(MIXED_A_BATCH)]
        return _of_mixes(mixes, _MIXING_SOURCES[number % len(_MIXING_SOURCES)], seconds)
    parts = [_through_pipeline(getattr(director, kind)(), seconds) for _ in range(SLOW_A_BATCH)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _filtered_together(scenes: list[Scene], links: int, source: Source, length_s: int) -> Examples:
    parts = []
    on_body = np.ones((len(scenes), links), bool)
    for index, scene in enumerate(scenes):
        numbering = Numbering()
        (subject,) = scene.settings.subjects
        reads = numbering.apply(Reads.join(list(scene.reads)))
        on_body[index, : len(numbering.links)] = [subject.wears(epc) for epc, _ in numbering.links]
        parts.append(vars(replace(reads, link=reads.link + index * links)).values())
    reads = LinkReads(*map(np.concatenate, zip(*parts, strict=True)))
    second = np.ceil(reads.time_s).astype(np.int16)
    order = np.argsort(second, kind="stable")
    reads = reads[order]
    ends = np.searchsorted(second[order], np.arange(1, length_s + 2))
    tracker = Tracker(BESIDE_BED if source is Source.ECHO else ON_BODY, WINDOW_S)
    extractor = FeatureExtractor(source, len(scenes))
    seconds = [
        extractor.step(tracker.step(reads[ends[t] : ends[t + 1]], on_body.ravel(), t + 1))[0]
        for t in range(length_s)
    ]
    return _labelled(seconds, [scene.stories[0] for scene in scenes])


def _of_mixes(mixes: list[tuple[Traces, Story]], source: Source, length_s: int) -> Examples:
    columns = zip(*(vars(traces).values() for traces, _ in mixes), strict=True)
    whole = Traces(*map(np.concatenate, columns))
    stories = [story for _, story in mixes]
    before = ((0, 0), (0, 0), (WINDOW, 0))
    values = np.pad(whole.values, before, "edge")
    sampled = np.pad(whole.sampled, before)
    now_s = np.arange(1.0, length_s + 1)
    moving = np.array([during(now_s - 1, tuple(story.turns)) for story in stories])
    extractor = FeatureExtractor(source, len(mixes))
    seconds = []
    for t in range(length_s):
        window = np.s_[..., (t + 1) * GRID_HZ : (t + 1) * GRID_HZ + WINDOW]
        movement = moving[:, t].repeat(2).astype(float)
        traces = replace(whole, values=values[window], sampled=sampled[window], movement=movement)
        seconds.append(extractor.step(traces)[0])
    return _labelled(seconds, stories)


class _Recorder:
    """Stands in for the network. Nothing that it says reaches the features."""

    def __init__(self) -> None:
        self.seconds: list[Features] = []

    def __call__(self, features: Features, now_s: float) -> Prediction:
        self.seconds += [features] * (int(now_s) - len(self.seconds))
        return Prediction(np.ones(len(QUIET_STEPS_S)), 0, 0, 0, 0.5, np.zeros((2, GRID_HZ)))


def _through_pipeline(scene: Scene, length_s: int) -> Examples:
    make = LivePipelines(scene.settings)
    subjects = scene.settings.subjects
    recorders = [_Recorder() for _ in subjects]
    pipelines = list(map(make, subjects, recorders))
    reads = Reads.join(list(scene.reads))
    for t in range(1, length_s + 1):
        second, reads = reads.split(t)
        for pipeline in pipelines:
            pipeline.step(second, t)
    parts = [
        _labelled(recorder.seconds, [story])
        for recorder, story in zip(recorders, scene.stories, strict=True)
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _labelled(seconds: list[Features], stories: Sequence[Story]) -> Examples:
    examples = {
        name: np.stack([getattr(features, name) for features in seconds], axis=1)
        for name in ("links", "in_sight", "mix", "shape")
    }
    on_body = examples["links"][..., -1] > 0
    seen = (examples["in_sight"] & on_body).any(axis=2)
    waveforms = _waveforms(examples["shape"], examples["mix"])
    examples["labels"] = np.array(list(map(labels_of, stories, waveforms, seen)))
    return {name: x if x.dtype == bool else x.astype(np.float16) for name, x in examples.items()}


def _waveforms(shape: Floats, mix: Floats) -> Floats:
    """The mix of each scene from end to end, pieced together from the seconds that are marked."""
    marked = shape[:, MARK_LAG_S:, -(MARK_LAG_S + 1) * GRID_HZ : -MARK_LAG_S * GRID_HZ]
    pieces = np.sinh(marked) * size_of(mix)[:, MARK_LAG_S:, None]
    return np.pad(pieces.reshape(len(shape), -1), ((0, 0), (0, MARK_LAG_S * GRID_HZ)))
