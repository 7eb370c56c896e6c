import functools
import itertools

import numpy as np
import pytest
from helpers import alarms, readings, reads_of
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_agent.monitor import Monitor
from firmware_agent.records import Event, Night, Read, Reads
from firmware_agent.sensing.worn.pipeline import WornPipeline
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper, epc_of

SCENE = Scene(
    (Sleeper("bed1", Breathing.synthetic(45, 20).with_pause(30, 26), turns=((15, 19),)),),
    seconds=70,
    reads_per_s=45,
    foreign_tags=1,
)


@functools.cache
def whole():
    reads = reads_of(SCENE)
    # Times rounded as in a file, so that some reads fall exactly on a whole second.
    reads = Reads.of(read._replace(time_s=round(read.time_s, 2)) for read in reads.rows())
    *records, night = Monitor(SCENE.settings()).replay([reads])
    assert isinstance(night, Night)
    return reads, records


@settings(max_examples=12)
@given(st.lists(st.floats(0, 1), max_size=60), st.floats(0.05, 1))
def test_batching_and_truncation_never_change_earlier_records(cuts, kept):
    reads, expected = whole()
    reads = reads[: int(kept * len(reads))]
    edges = [0, *sorted(int(cut * len(reads)) for cut in cuts), len(reads)]
    batches = (reads[a:b] for a, b in itertools.pairwise(edges))
    records = [r for r in Monitor(SCENE.settings()).replay(batches) if not isinstance(r, Night)]
    earlier = [record for record in expected if record.t < reads.time_s[-1]]
    assert records[: len(earlier)] == earlier
    assert all(
        isinstance(r, Event) for r in records[len(earlier) :]
    )  # a pause that the end cuts off
    for got, wanted in zip(readings(records), readings(expected), strict=False):
        assert np.array_equal(got.waveform, wanted.waveform)


def test_the_story_behind_that_property_has_an_apnea_and_a_turn():
    _, records = whole()
    assert {r.state for r in readings(records)} == {"warming_up", "breathing", "moving", "apnea"}


def test_foreign_tags_change_nothing():
    reads, expected = whole()
    own = reads[reads.epc != epc_of(2)]
    assert Monitor(SCENE.settings()).advance(own, expected[-1].t) == expected


def test_readings_go_on_without_reads():
    records = Monitor(SCENE.settings()).advance(Reads.of(), 20.5)
    assert [r.t for r in readings(records)] == list(range(1, 21))
    assert alarms(records) == [("bed1", "no_signal", True)]


@settings(max_examples=40)
@given(
    step_s=st.sampled_from([0.0, 0.004, 0.05, 0.24, 0.9]),
    channels=st.sampled_from([1, 2, 50, 400]),
    phase=st.sampled_from([0.0, 0.01, 6.28, np.nan]),
    rssi=st.sampled_from([0.0, 1.0, 40.0, np.nan]),
    known=st.booleans(),
)
def test_senseless_reads_raise_nothing_and_show_no_breathing(step_s, channels, phase, rssi, known):
    rng = np.random.default_rng(0)
    rows = []
    for k in range(600):
        channel = k // 4 % channels
        mhz = 902 + channel / 20 if known else np.nan
        noise = (phase * rng.random(), -50 - rssi * rng.random())
        rows.append(Read(k * step_s, epc_of(k % 7 == 0), 1, channel, mhz, *noise))
    records = Monitor(SCENE.settings()).advance(Reads.of(rows), 46)
    assert "breathing" not in {r.state for r in readings(records)}


@pytest.mark.sensing_fails
def test_a_failing_pipeline_blinds_only_its_own_subject():
    scene = Scene(tuple(Sleeper(name, Breathing.synthetic(30, 20)) for name in "ab"), 30)

    def pipeline(subject):
        return WornPipeline(subject) if subject.name == "a" else None

    records = list(Monitor(scene.settings(), pipeline).replay([reads_of(scene)]))
    assert alarms(records) == [("b", "no_signal", True)]
    assert [r.state for r in readings(records, 29)] == ["breathing", "no_signal"]
