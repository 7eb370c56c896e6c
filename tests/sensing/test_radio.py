import numpy as np
import pytest
from helpers import reads_of

from firmware_agent.sensing.radio import phase
from firmware_agent.sensing.radio.hop_offsets import fit_offsets
from firmware_agent.sensing.radio.offset_memory import OffsetMemory
from firmware_agent.sensing.radio.offset_priors import Hints
from firmware_agent.sensing.survey import Survey
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper, epc_of

MHZ = 902.75 + 0.5 * np.arange(50)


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


def fitted_after(earlier, motion_rad, **changes):
    """The offsets, and how far off they are."""
    time_s, channel, measured, true = hopping(motion_rad, **changes)
    hints = Hints(MHZ, earlier=earlier)
    fitted = fit_offsets(time_s, channel, measured, hints, noise_sd=0.02, scale=0.1, circular=True)
    return fitted, spread(fitted.values - true)


def breaths(seed):
    return lambda t: 0.3 * Breathing.synthetic(61, 14, seed, variation=0.2).at(t)


def remembered(minutes):
    memory, names, errors = OffsetMemory(), np.arange(50), []
    for minute in range(1, minutes + 1):
        earlier = memory.recall(0, names, 60 * minute)
        fitted, error = fitted_after(earlier, breaths(minute), seed=minute)
        memory.keep(0, names, fitted, 60, 60 * minute)
        errors.append(error)
    return memory.recall(0, names, 60 * minutes + 30), errors


def test_offsets_grow_more_exact_over_minutes():
    afresh = [fitted_after(None, breaths(minute), seed=minute)[1] for minute in range(6, 11)]
    assert np.mean(remembered(10)[1][5:]) < 0.7 * np.mean(afresh)


@pytest.mark.parametrize(
    "moved_rad",
    [0.3 * np.sin(MHZ / 7), np.random.default_rng(2).normal(0, 0.03, 50)],
    ids=["a new echo", "another reader"],
)
def test_remembered_offsets_give_way_when_they_no_longer_hold(moved_rad):
    fitted, error = fitted_after(remembered(5)[0], lambda t: 0 * t, seed=9, moved_rad=moved_rad)
    assert not fitted.confirmed
    assert error < 0.008


def test_offsets_are_not_kept_while_the_breath_keeps_step_with_the_hops():
    assert not fitted_after(None, lambda t: 0.1 * np.sin(2 * np.pi * 3 * t / 10.15))[0].lasting
    assert fitted_after(None, lambda t: 0.1 * np.sin(2 * np.pi * 2.6 * t / 10.15))[0].lasting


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
