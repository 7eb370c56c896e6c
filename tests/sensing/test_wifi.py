from dataclasses import replace

import numpy as np
import pytest
from helpers import alarm_times, alarms, always_breathing, readings

from firmware_agent.config import Settings
from firmware_agent.monitor import Monitor
from firmware_agent.records import Reads
from firmware_agent.sensing.breathing import detector
from firmware_agent.sensing.published import published_pipeline
from firmware_agent.sensing.wifi import csi
from firmware_agent.sensing.wifi.periodicity import breathing_path, is_periodic
from firmware_agent.sensing.wifi.sine_filter import SineFilter
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.wifi import SWEEP_MHZ, TONES_MHZ, WifiRoom, simulate_wifi

SETTINGS = Settings(subjects=[{"name": "bed1", "sensing": "wifi"}])
BANDS = pytest.mark.parametrize("channels", [SWEEP_MHZ, SWEEP_MHZ[:1]], ids=["sweep", "one"])
STEADY = Breathing.synthetic(100, 15, variation=0.02)


def watch(room, pipeline=None):
    return list(Monitor(SETTINGS, pipeline).replay(simulate_wifi(room)))


@BANDS
def test_a_pause_alarms_in_time_while_someone_walks_about(channels):
    breathing = STEADY.with_pause(50, 30)
    records = watch(WifiRoom(breathing, 101, 1, channels, walker=((0, 101),)))
    assert [r.rate_bpm for r in readings(records, 40, 50)] == pytest.approx([15] * 11, abs=0.4)
    assert alarms(records) == [("bed1", "apnea", True), ("bed1", "apnea", False)]
    assert alarm_times(records)[0] <= breathing.pauses[0][0] + 23


@BANDS
def test_an_empty_room_shows_no_rate_and_sounds(channels):
    records = watch(WifiRoom(None, 70, 2, channels, walker=((10, 50),)))
    assert not any(r.rate_bpm or r.state == "breathing" for r in readings(records))
    assert alarms(records) == [("bed1", "no_signal", True)]


@BANDS
def test_turning_over_is_movement_and_the_breath_is_found_again(channels):
    records = watch(WifiRoom(STEADY, 90, 3, channels, turns=((40, 47),)))
    assert "moving" in {r.state for r in readings(records, 41, 50)}
    assert readings(records)[-1].rate_bpm == pytest.approx(15, abs=0.5)
    assert alarms(records) == []


@pytest.mark.parametrize("bpm", [28, 36])
def test_quick_breathing_in_a_sweep_is_not_taken_for_noise(bpm):
    records = watch(WifiRoom(Breathing.synthetic(60, bpm), 50, 1, SWEEP_MHZ))
    assert alarms(records) == []
    assert readings(records)[-1].rate_bpm == pytest.approx(bpm, abs=2)


def test_the_backstop_sounds_on_a_flat_sweep_whatever_the_model_says(monkeypatch):
    monkeypatch.setattr(detector, "Network", lambda _: always_breathing)
    breathing = STEADY.with_pause(40, 40)
    records = watch(WifiRoom(breathing, 78, 1, SWEEP_MHZ))
    assert alarms(records) == [("bed1", "apnea", True)]
    assert 20 < alarm_times(records)[0] - breathing.pauses[0][0] <= 30


def test_packets_that_stop_end_in_no_signal():
    monitor = Monitor(SETTINGS)
    reads = Reads.join(list(simulate_wifi(WifiRoom(STEADY, 30))))
    assert alarms(monitor.advance(reads, 40)) == [("bed1", "no_signal", True)]


def from_sender(room, address, rssi_dbm, heard=lambda time_s: True):
    rows = (read for reads in simulate_wifi(room) for read in reads.rows() if heard(read.time_s))
    return [r._replace(rssi_dbm=rssi_dbm, state=replace(r.state, source=address)) for r in rows]


OURS, NEXT_DOOR = "02:00:00:00:00:01", "02:00:00:00:00:02"


@pytest.mark.parametrize(
    ("heard", "sender"),
    [(lambda t: not 45 < t < 51, None), (lambda t: t > 25, None), (lambda t: t > 25, OURS.lower())],
    ids=["a rest", "a late start", "named"],
)
def test_it_keeps_to_the_beds_sender(heard, sender):
    options = {"channels_mhz": SWEEP_MHZ[:1], "packets_per_s": 30}
    ours = from_sender(WifiRoom(STEADY.with_pause(85, 60), 115, 1, **options), OURS, -45, heard)
    theirs = from_sender(WifiRoom(Breathing.synthetic(120, 11), 115, 2, **options), NEXT_DOOR, -70)
    settings = Settings(
        subjects=[{"name": "bed1", "sensing": "wifi"} | ({"sender": sender} if sender else {})]
    )
    records = list(
        Monitor(settings).replay([Reads.of(sorted(ours + theirs, key=lambda r: r.time_s))])
    )
    assert readings(records, 84)[0].rate_bpm == pytest.approx(15, abs=1)
    assert readings(records)[-1].state == "apnea"


@pytest.mark.parametrize("change", ["channel", "streams", "frozen"])
def test_a_change_of_the_link_in_a_pause_does_not_delay_the_alarm(change):
    breathing = STEADY.with_pause(50, 60)
    rows = from_sender(WifiRoom(breathing, 80, 1, SWEEP_MHZ[:1], packets_per_s=30), OURS, -45)
    changed = {
        "channel": lambda read: read._replace(frequency_mhz=read.frequency_mhz + 20),
        "streams": lambda r: r._replace(
            state=replace(r.state, values=r.state.values.repeat(2, 0), streams=2)
        ),
        "frozen": lambda read: read._replace(state=rows[0].state),
    }[change]
    reads = Reads.of(changed(read) if read.time_s > 60 else read for read in rows)
    assert alarm_times(list(Monitor(SETTINGS).replay([reads])))[0] <= breathing.pauses[0][0] + 23


def test_batching_changes_no_record():
    room = WifiRoom(STEADY, 30, packets_per_s=100)
    whole = Reads.join(list(simulate_wifi(room)))
    pieces = (whole[i : i + 37] for i in range(0, len(whole), 37))
    assert list(Monitor(SETTINGS).replay(pieces)) == watch(room)


def test_the_published_chain_finds_the_rate():
    records = watch(replace(WifiRoom(STEADY, 60), seed=1), published_pipeline)
    assert readings(records)[-1].rate_bpm == pytest.approx(15, abs=0.5)


def echoes(mhz, delays_us=(0.0, 0.03, 0.07), sizes=(1, 0.5j, -0.3)):
    return np.exp(-2j * np.pi * np.outer(mhz, delays_us)) @ np.array(sizes)


def test_a_packets_own_errors_are_removed():
    reference = echoes(TONES_MHZ)[None]
    reference /= np.sqrt(np.mean(np.abs(reference) ** 2))
    spoilt = 7 * np.exp(2j - 2j * np.pi * 0.1234 * TONES_MHZ) * reference
    assert np.abs(csi.aligned(spoilt[None], reference, TONES_MHZ) - reference).max() < 0.002


def test_stitched_channels_make_one_band():
    rng, tones = np.random.default_rng(0), [TONES_MHZ + 20 * i for i in range(5)]
    errors = [np.exp(2j * np.pi * (rng.random() + rng.uniform(-0.1, 0.1) * t)) for t in tones]
    parts = [(echoes(t) * error)[None] for t, error in zip(tones, errors, strict=True)]
    turns, band = csi.stitching(parts, tones), np.concatenate(tones)
    stitched = np.concatenate([part[0] * turn for part, turn in zip(parts, turns, strict=True)])
    # One delay and one phase for the whole band remain unknown.
    shifts = np.exp(2j * np.pi * np.outer(np.arange(-0.05, 0.05, 0.0005), band))
    match = np.abs(shifts @ (stitched * echoes(band).conj())) / np.sum(np.abs(stitched) ** 2)
    assert match.max() > 0.97


def test_the_permutation_test_tells_a_rhythm_from_noise():
    noise = np.random.default_rng(0).normal(size=(3, 300))
    assert is_periodic(noise + np.sin(np.arange(300) / 6))
    assert not is_periodic(noise)


def test_a_faint_breath_is_found_under_the_jumps_of_an_antennas_gain():
    rng = np.random.default_rng(0)
    breath = 0.004 * np.sin(np.arange(300) * 2 * np.pi / 50)
    of_breath, of_gain = np.linalg.qr(rng.normal(size=(24, 2)))[0].T
    rows = rng.normal(0, 0.002, (24, 300)) + np.outer(of_gain, rng.choice([0, 0.25], 300))
    assert breathing_path(rows, 1) is None
    rows += np.outer(of_breath, breath)
    shown = breathing_path(rows, 1).weights @ rows
    assert abs(np.corrcoef(shown, breath)[0, 1]) > 0.7
    assert abs(shown @ breath / (breath @ breath)) == pytest.approx(1, abs=0.3)


def test_the_kalman_filter_follows_a_step_in_rate():
    wave = 0.5 * np.sin(np.cumsum(np.repeat([14, 16], 400)) * 2 * np.pi / 600)
    follower = SineFilter(14, 0.1, wave[:100])
    follower.take(wave[100:550])
    assert follower.present_bpm == pytest.approx(16, abs=0.3)
