from dataclasses import replace

import numpy as np
import pytest
from helpers import reads_of
from scipy import ndimage

from firmware_agent.sensing.breathing.backstop import Repetition
from firmware_agent.sensing.radio import grid, phase
from firmware_agent.sensing.radio.link_reads import LinkReads
from firmware_agent.sensing.radio.movement import speeds_rad_per_s
from firmware_agent.sensing.radio.traces import PHASE
from firmware_agent.sensing.radio.tracker import ON_BODY, Tracker
from firmware_agent.sensing.survey import Survey
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper, epc_of

MHZ = 902.75 + 0.5 * np.arange(50)


def hopping(motion_rad, reads_per_s=30, frequencies=MHZ, seed=0, link=0):
    """Two minutes of one link's reads, with hop offsets, noise and pi flips."""
    rng = np.random.default_rng(seed)
    time_s = np.sort(rng.uniform(0, 120, 120 * reads_per_s))
    channel = rng.permutation(50)[(time_s / 0.203).astype(int) % 50]
    offsets = 0.3 * MHZ + 0.2 * np.sin(MHZ / 6) + rng.normal(0, 0.02, 50)
    flips = np.pi * (rng.random(len(time_s)) < 0.3)
    measured = motion_rad(time_s) + offsets[channel] + flips + rng.normal(0, 0.02, len(time_s))
    return LinkReads(
        time_s,
        0 * channel + link,
        channel,
        frequencies[channel],
        measured % (2 * np.pi),
        0 * time_s - 50,
    )


def last_window(*links):
    """The phase traces, and which of their samples hold a read."""
    reads = LinkReads(
        *map(np.concatenate, zip(*(vars(each).values() for each in links), strict=True))
    )
    reads, tracker = reads[np.argsort(reads.time_s)], Tracker(ON_BODY, 12)
    for t in range(1, 121):
        traces = tracker.step(reads[np.ceil(reads.time_s) == t], np.ones(len(links), bool), t)
    return traces.values[:, PHASE], traces.sampled[:, PHASE]


def breaths(time_s):
    return 0.3 * Breathing.synthetic(121, 14, variation=0.1).at(time_s)


PLANS = {"frequencies": MHZ, "channel numbers": MHZ * np.nan}


@pytest.mark.parametrize("reads_per_s", [4, 30, 100])
@pytest.mark.parametrize("plan", PLANS)
def test_the_filter_leaves_the_motion_and_takes_out_the_offsets(plan, reads_per_s):
    (trace,), (sampled,) = last_window(hopping(breaths, reads_per_s, PLANS[plan]))
    true = breaths(108.05 + np.arange(120) / 10)
    assert (trace - true)[sampled].std() < (0.035 if reads_per_s > 4 else 0.06) < true.std()


@pytest.mark.parametrize("plan", PLANS)
def test_breathing_in_step_with_the_hops_is_mostly_gone_after_it_stops(plan):
    def in_step(time_s):
        return 0.15 * np.sin(2 * np.pi * 3 * time_s / 10.15) * (time_s < 98)

    left = last_window(hopping(in_step, frequencies=PLANS[plan]))[0].std()
    assert left < 0.4 * in_step(np.arange(0, 98, 0.1)).std()


def test_links_that_share_a_call_do_not_touch_each_other():
    alone, _ = last_window(hopping(breaths))
    together, _ = last_window(hopping(breaths), hopping(np.sin, seed=1, link=1))
    assert together[0] == pytest.approx(alone[0], abs=1e-6)


def test_one_wild_read_leaves_no_step_in_the_unwrapped_phase():
    ramp = np.linspace(0, 9, 300)
    wild = ramp + 1.57 * (np.arange(300) == 100)
    assert phase.unwrap(wild % np.pi)[101:] == pytest.approx(ramp[101:])


@pytest.mark.parametrize("speed", [0, 2, 8, 11])
def test_a_quick_turn_shows_its_speed_while_the_reader_stays_on_one_channel(speed):
    rng, time_s, zeros = np.random.default_rng(0), np.arange(32) / 32, np.zeros(32, int)
    measured = speed * time_s + rng.normal(0, 0.03, 32) + np.pi * rng.integers(2, size=32)
    reads = LinkReads(
        time_s=time_s,
        link=zeros,
        channel=zeros,
        frequency_mhz=zeros + 915.0,
        phase_rad=measured,
        rssi_dbm=zeros - 50.0,
    )
    assert speeds_rad_per_s(reads, np.array([0.03])) == pytest.approx([speed], abs=0.3)


def still(seed=0, **sleeper):
    return Scene((Sleeper("a", Breathing.absent(30), **sleeper),), 30, seed)


def test_the_simulator_is_seeded_and_hops_at_the_asked_read_rate():
    reads = reads_of(still())
    assert list(reads.rows()) == list(reads_of(still()).rows())
    assert list(reads.rows()) != list(reads_of(still(seed=1)).rows())
    assert len(reads) / 30 == pytest.approx(70, rel=0.05)
    assert sorted(set(reads.frequency_mhz)) == MHZ.tolist()


def test_simulated_noise_grows_as_the_signal_weakens():
    def noise(rssi_dbm):
        reads = reads_of(still(rssi_dbm=rssi_dbm))
        reads = reads[reads.epc == epc_of(0)]
        return phase.wrap(np.diff(reads.phase_rad))[np.diff(reads.channel) == 0].std()

    assert noise(-62) / noise(-48) == pytest.approx(11**0.5, rel=0.15)


def test_a_survey_takes_reads_that_come_seconds_late():
    waiting = reads_of(Scene((Sleeper("a", Breathing.synthetic(45, 15)),), 45))
    survey = Survey()
    for t in range(1, 45):
        second, waiting = waiting.split(t - 3 * (20 <= t < 23))
        tags = survey.step(second, t)
    assert [tag.breathing for tag in tags] == [True, True]


def test_a_survey_groups_tags_by_their_breath():
    sleepers = (
        Sleeper("a", Breathing.synthetic(60, 14)),
        Sleeper("b", Breathing.synthetic(60, 17, 1)),
    )
    waiting, survey = reads_of(Scene(sleepers, 60, reads_per_s=120, foreign_tags=1)), Survey()
    for t in range(1, 60):
        second, waiting = waiting.split(t)
        tags = survey.step(second, t)
    assert [tag.breath for tag in sorted(tags, key=lambda tag: tag.epc)] == [1, 1, 2, 2, None]


@pytest.mark.parametrize("late_s", np.arange(0, 2, 0.25))
def test_a_survey_takes_one_sleeper_for_one_from_any_point_of_a_breath(late_s):
    waiting = reads_of(Scene((Sleeper("a", Breathing.synthetic(40, 14, 1)),), 40, seed=1))
    waiting = waiting.split(late_s)[1]
    waiting = replace(waiting, time_s=waiting.time_s - late_s)
    survey = Survey()
    for t in range(1, 34):
        second, waiting = waiting.split(t)
        tags = survey.step(second, t)
        assert {tag.breath for tag in tags} <= {1, None}
    assert [tag.breath for tag in tags] == [1, 1]


@pytest.mark.parametrize("bpm", [3 * 60 / 10.15, 20])
def test_a_small_rhythm_that_repeats_with_the_hops_may_be_their_ripple(bpm):
    def wave(time_s):
        return np.sin(2 * np.pi * bpm / 60 * time_s)

    time_s = np.arange(120) / 10
    change = wave(time_s) - wave(time_s - 10.15) + np.random.default_rng(0).normal(0, 0.1, 120)
    assert Repetition().step(0.015 * wave(time_s), 0.015 * change) == (bpm != 20)
    assert not Repetition().step(0.05 * wave(time_s), 0.05 * change)


@pytest.mark.parametrize("shape", [(130,), (3, 130), (2, 9), (0, 20)])
def test_the_filters_agree_with_scipy(shape):
    values = np.random.default_rng(0).random(shape)
    assert grid.smooth(values, 1.5) == pytest.approx(
        ndimage.gaussian_filter1d(values, 15, truncate=3)
    )
    ahead = ndimage.uniform_filter1d(values, 80, origin=-30)
    assert grid.moving_sum(values, 80, behind=10) == pytest.approx(80 * ahead)
    assert (grid.bridged(values > 0.95, 2) == ndimage.maximum_filter1d(values > 0.95, 20)).all()
