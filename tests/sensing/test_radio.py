import numpy as np
import pytest
from helpers import reads_of

from firmware_agent.sensing.radio import phase
from firmware_agent.sensing.radio.hop_offsets import fit_offsets
from firmware_agent.sensing.radio.movement import speeds_rad_per_s
from firmware_agent.sensing.radio.offset_priors import Hints, KnownRipple
from firmware_agent.sensing.radio.read_log import LinkReads
from firmware_agent.sensing.radio.ripple_memory import RippleMemory
from firmware_agent.sensing.survey import Survey
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper, epc_of

MHZ = 902.75 + 0.5 * np.arange(50)
NAMES = np.arange(50)


def hopping(motion_rad, seconds=60, seed=0, moved_rad=0):
    """Times, channels, phases with pi flips, and the true offsets."""
    rng = np.random.default_rng(0)
    time_s = np.sort(rng.uniform(0, seconds, 30 * seconds))
    channel = rng.permutation(50)[(time_s / 0.203).astype(int) % 50]
    offsets = 0.3 * MHZ + 0.2 * np.sin(MHZ / 6) + rng.normal(0, 0.02, 50)
    offsets, rng = offsets + moved_rad, np.random.default_rng(seed) if seed else rng
    flips = np.pi * (rng.random(len(time_s)) < 0.3)
    measured = motion_rad(time_s) + offsets[channel] + flips + rng.normal(0, 0.02, len(time_s))
    return time_s, channel, measured % (2 * np.pi), offsets


def spread(errors):
    return phase.wrap(errors - errors[0]).std()


@pytest.mark.parametrize("frequencies", [MHZ, None], ids=["frequencies", "channel numbers"])
def test_the_joint_fit_keeps_hop_locked_breathing_out_of_the_offsets(frequencies):
    time_s, channel, measured, true = hopping(lambda t: 0.15 * np.sin(t * 3.1) * (t < 45))
    fitted = fit_offsets(
        time_s, channel, measured, Hints(frequencies), noise_sd=0.02, scale=0.1, circular=True
    )
    assert spread(phase.channel_means(channel, measured) - true) > 0.06
    assert spread(fitted.values - true) < 0.015
    assert fitted.smooth == (frequencies is not None)


def fitted_with(known, motion_rad, **changes):
    """The offsets, and how far off they are."""
    time_s, channel, measured, true = hopping(motion_rad, **changes)
    sizes = {"noise_sd": 0.02, "scale": 0.1, "circular": True}
    hints = Hints(MHZ, known=known)
    fitted = fit_offsets(time_s, channel, measured, hints, **sizes, with_ripple=True)
    return fitted, spread(fitted.values - true)


def breaths(seed):
    return lambda t: 0.3 * Breathing.synthetic(61, 14, seed, variation=0.2).at(t)


def in_step(time_s):
    return 0.1 * np.sin(2 * np.pi * 3 * time_s / 10.15)


def taught(minutes):
    memory = RippleMemory()
    for minute in range(1, minutes + 1):
        fitted, _ = fitted_with(memory.recall(NAMES), breaths(minute), seed=minute)
        memory.learn(0, NAMES, fitted, 60, 60 * minute)
    return memory


def test_the_ripple_learnt_in_one_posture_makes_the_offsets_of_another_more_exact():
    def mean_error(known):
        turned = {"moved_rad": 0.3 * np.sin(MHZ / 7)}
        return np.mean([fitted_with(known, breaths(n), seed=n, **turned)[1] for n in range(20, 25)])

    assert mean_error(taught(10).recall(NAMES)) < 0.6 * mean_error(None)


def test_the_known_ripple_gives_way_to_that_of_another_reader():
    moved_rad = np.random.default_rng(2).normal(0, 0.03, 50)
    fitted, error = fitted_with(taught(5).recall(NAMES), np.zeros_like, seed=9, moved_rad=moved_rad)
    assert not fitted.confirmed
    assert error < 0.008


def test_a_ripple_that_holds_a_breath_is_set_aside_in_a_pause():
    time_s, channel, *_ = hopping(np.zeros_like)
    breath = np.bincount(channel, in_step(time_s)) / np.bincount(channel) / 0.1
    right = taught(5).recall(NAMES)
    wrong = KnownRipple(right.values + 0.6 * breath, right.covariance)
    _, error = fitted_with(wrong, lambda t: 0.3 * breaths(3)(t) * (t < 20), seed=9)
    assert error < 0.008


def test_no_tag_teaches_the_ripple_while_one_keeps_step_with_the_hops():
    memory, (fitted, _) = RippleMemory(), fitted_with(None, in_step)
    assert memory.wants(1, 60, 100)
    memory.learn(0, NAMES, fitted, 60, 100)
    assert memory.recall(NAMES) is None
    assert [memory.wants(1, 60, now_s) for now_s in (150, 170)] == [False, True]


def test_breathing_just_out_of_step_still_teaches_the_ripple():
    fitted, _ = fitted_with(None, lambda t: in_step(t * 2.6 / 3))
    assert fitted.ripple is not None


def test_the_ripple_is_known_only_on_channels_that_were_read():
    memory = taught(1)
    assert memory.recall(NAMES[5:]).values == pytest.approx(memory.recall(NAMES).values[5:])
    assert memory.recall(NAMES + 1) is None


def test_the_smoothness_prior_gives_way_to_a_wrong_hop_table():
    time_s, channel, measured, true = hopping(lambda t: 0.15 * np.sin(t * 1.5))
    wrong = np.random.default_rng(1).permutation(MHZ)
    fitted = fit_offsets(
        time_s, channel, measured, Hints(wrong), noise_sd=0.02, scale=0.1, circular=True
    )
    assert not fitted.smooth
    assert spread(fitted.values - true) < 0.03


def test_one_wild_read_leaves_no_step_in_the_unwrapped_phase():
    ramp = np.linspace(0, 9, 300)
    wild = ramp + 1.57 * (np.arange(300) == 100)
    assert phase.unwrap(wild % np.pi)[101:] == pytest.approx(ramp[101:])


@pytest.mark.parametrize("speed", [0, 2, 8, 11])
def test_a_quick_turn_shows_its_speed_while_the_reader_stays_on_one_channel(speed):
    rng, time_s, zeros = np.random.default_rng(0), np.arange(32) / 32, np.zeros(32, int)
    measured = speed * time_s + rng.normal(0, 0.03, 32) + np.pi * rng.integers(2, size=32)
    reads = LinkReads(
        time_s=time_s, link=zeros, channel=zeros, phase_rad=measured, rssi_dbm=zeros - 50.0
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
