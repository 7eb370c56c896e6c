"""`compare` against known answers. Another library writes the references."""

import json
import re

import numpy as np
import pyedflib
import pytest
from helpers import breathwatch, save

from firmware_agent.comparison.alignment import align
from firmware_agent.comparison.reference import bandpassed
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

SLEEPER = Breathing.synthetic(300, 14, variation=0.15).with_pause(150, 25)
STRANGER = Breathing.synthetic(500, 14, seed=9, variation=0.15)
HZ = 25


def write_edf(path, channels, annotations=()):
    with pyedflib.EdfWriter(str(path), len(channels)) as edf:
        scale = {"sample_frequency": HZ, "physical_min": -5, "physical_max": 5, "dimension": ""}
        digits = {"digital_min": -32768, "digital_max": 32767}
        edf.setSignalHeaders([{"label": label} | scale | digits for label in channels])
        edf.writeSamples([np.ascontiguousarray(values) for values in channels.values()])
        for annotation in annotations:
            edf.writeAnnotation(*annotation)
    return path


def belt(offset_s, sign=1, seconds=420):
    """Before and after the recording, it is worn by someone else."""
    time_s = np.arange(seconds * HZ) / HZ
    inside = (time_s >= offset_s) & (time_s - offset_s < SLEEPER.seconds)
    return sign * np.where(inside, SLEEPER.at(time_s - offset_s), STRANGER.at(time_s))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return save(Scene((Sleeper("bed1", SLEEPER),), 300), tmp_path_factory.mktemp("night"))


def compare(files, *more):
    return breathwatch("compare", files[0], "--config", files[1], *more)


@pytest.mark.parametrize(("offset_s", "sign"), [(73.4, 1), (-40.0, -1)])
def test_it_finds_the_channel_the_offset_and_the_sign(files, tmp_path, offset_s, sign):
    noise = np.random.default_rng(0).normal(0, 0.5, 420 * HZ)
    channels = {"EEG Fpz": noise, "Resp rate": noise, "ABDO RES": belt(offset_s, sign)}
    done = compare(files, "--reference", write_edf(tmp_path / "belt.edf", channels), "--json")
    found = json.loads(done.stdout.splitlines()[-1])
    assert (found["channel"], found["sign"]) == ("ABDO RES", sign)
    assert found["offset_s"] == pytest.approx(offset_s + 0.1, abs=0.15)  # the belly leads
    assert (
        min(found[key] for key in ("rate_within_2", "breath_sensitivity", "breath_precision")) > 0.9
    )
    assert found["limits_bpm"][0] < found["bias_bpm"] < found["limits_bpm"][1] < 2
    assert (found["pauses"], found["pause_sensitivity"], found["pause_precision"]) == (1, 1, 1)


def test_it_pools_by_person_uses_annotations_and_draws_a_page(files, tmp_path, phones):
    notes = [
        (10 + 152, 22, "Central Apnea"),
        (10 + 165, 15, "Alarm: apnea"),
        (10 + 60, 12, "Obstructive apnoea"),
        (99, 15, "Hypopnea"),
    ]
    edf = write_edf(tmp_path / "study.edf", {"Thorax": belt(10)}, notes)
    twice = [files[0], "--reference", edf, "--reference", edf, "--person", "<b>A", "--person", "B"]
    done = compare(files, *twice, "--json", "--output", tmp_path / "page.html")
    pooled = json.loads(done.stdout.splitlines()[-1])
    assert (pooled["people"], pooled["pauses"], pooled["pause_sensitivity"]) == (2, 4, 0.5)
    (tab := phones(900)).goto((tmp_path / "page.html").as_uri())
    assert (tab.locator("img").count(), tab.locator("b").count()) == (3, 0)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: write_edf(path, {"Chest": belt(9999)}), "does not match"),
        (lambda path: write_edf(path, {"Chest": np.zeros(400 * HZ)}), "does not match"),
        (lambda path: write_edf(path, {"EEG": belt(0)}), "--channel; it has 'EEG'"),
        (lambda path: path.write_text("time,belt\n" * 99) and path, "no whole EDF file"),
        (lambda path: path, "No such file"),
    ],
    ids=["another person", "a flat line", "no channel", "no EDF", "no file"],
)
def test_these_give_a_reason_and_no_figures(files, tmp_path, make, words):
    done = compare(files, "--reference", make(tmp_path / "belt.edf"), "--json")
    assert (done.returncode, done.stdout) == (1, "")
    assert re.search(words, done.stderr)


@pytest.mark.parametrize("drift", [0, 150e-6, -400e-6])
@pytest.mark.parametrize("reference_is_shorter", [False, True])
def test_offset_and_drift_are_found_over_hours(drift, reference_is_shorter):
    night = Breathing.synthetic(8000, 15, variation=0.15)
    offset_s, seconds = (-900.3, 5400) if reference_is_shorter else (312.6, 7800)
    time_s = np.arange(72_000) / 10
    ours = night.at(time_s + 400) * np.where(time_s < 5000, 1, -1)  # a turn can flip it
    ours += np.random.default_rng(0).normal(0, 0.2, len(ours))
    reference = night.at((np.arange(10 * seconds) / 10 - offset_s) / (1 + drift) + 400)
    found = align(bandpassed(ours), bandpassed(reference))
    assert (found.offset_s, 1e4 * found.drift) == pytest.approx((offset_s, 1e4 * drift), abs=0.1)
