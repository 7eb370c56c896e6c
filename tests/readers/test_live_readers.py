"""Every driver, through a real socket or pty, against the simulated readers."""

import json
import math
import os
import subprocess
import threading
import tomllib
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    COMMAND,
    agent,
    alarm_times,
    alarms,
    breathwatch,
    read_file,
    readings,
    reads_of,
    wait_for,
)
from served import endless, served

from firmware_agent.clock import Clock
from firmware_agent.config import Alarms, Reader, Settings
from firmware_agent.errors import ReaderError
from firmware_agent.identity import written_epc
from firmware_agent.monitor import Monitor
from firmware_agent.readers import feed as feed_module
from firmware_agent.readers.connect import driver_for
from firmware_agent.readers.feed import Feed
from firmware_agent.readers.recordings.writer import RecordingWriter
from firmware_agent.readers.serial import mercury, transport
from firmware_agent.records import Reads
from firmware_agent.regions import FCC, FIXED
from firmware_agent.sensing.survey import Survey
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper, epc_of

SERIAL = ["mercury", "r2000", "m100", "ex10"]
ALL = ["llrp", "r700+http", *SERIAL]


def as_reported(scheme, reads):
    unknown = np.full(len(reads), np.nan)
    if scheme in SERIAL:
        reads = replace(reads, rssi_dbm=np.round(reads.rssi_dbm))
    if scheme == "mercury":
        return replace(reads, phase_rad=np.radians(np.round(np.degrees(reads.phase_rad)) % 180))
    if scheme == "m100":
        return replace(reads, phase_rad=unknown, frequency_mhz=unknown, channel=0 * reads.channel)
    return reads


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ALL)
def test_a_recording_gives_the_same_alarms_live_as_in_replay(scheme, tmp_path, monkeypatch):
    monkeypatch.setattr(transport, "HELLO_S", 1.0)  # the module shares this busy process
    breathing = Breathing.synthetic(55, 20).with_pause(32, 22)
    sleeper = Sleeper("bed1", breathing, stretch_db=4 * (scheme == "m100"))
    scene = Scene((sleeper,), 72, plan=FIXED if scheme == "m100" else FCC)
    settings, reads = scene.settings(Alarms(apnea_after_s=12)), reads_of(scene)
    replayed = list(Monitor(settings).replay([as_reported(scheme, reads)]))
    clock = Clock(speed=4)
    with (
        served(scheme, tmp_path, reads.rows(), clock, scene.plan) as (_, driver, _),
        agent(settings, driver, clock) as live,
    ):
        wait_for(lambda: readings(live, 70))
    assert alarms(live) == alarms(replayed) == [("bed1", "apnea", on) for on in (True, False)]
    assert alarm_times(live) == pytest.approx(alarm_times(replayed), abs=2)
    (got,), (wanted,) = (readings(records, 32, 32) for records in (live, replayed))
    assert got.rate_bpm == pytest.approx(wanted.rate_bpm, abs=0.8)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ALL)
def test_100_cuts_leak_no_thread_or_descriptor(scheme, tmp_path, monkeypatch):
    monkeypatch.setattr(feed_module, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(feed_module, "LAST_RETRY_S", 0.01)
    monkeypatch.setattr(transport, "POLL_S", 0.015)
    clock, in_use = Clock(), []
    with (
        served(scheme, tmp_path, endless(), clock) as (server, driver, _),
        Feed(driver, clock) as feed,
    ):
        for _ in range(100):
            wait_for(lambda: len(feed.take()) and not feed.problem)
            in_use.append((len(os.listdir("/proc/self/fd")), threading.active_count()))  # noqa: PTH208
            server.unplug()
            wait_for(lambda: feed.problem)
            server.plug()
    assert np.all(np.max(in_use, axis=0) <= in_use[0])


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["llrp", "mercury"])
def test_an_outage_is_a_reader_fault_within_10_s_and_never_an_apnea(scheme, tmp_path):
    scene = Scene((Sleeper("bed1", Breathing.synthetic(110, 18)),), 110)
    clock = Clock(speed=5)
    with (
        served(scheme, tmp_path, reads_of(scene).rows(), clock) as (server, driver, _),
        agent(scene.settings(), driver, clock) as records,
    ):
        wait_for(lambda: clock.now() > 25)
        server.unplug()
        cut_s = clock.now()
        wait_for(lambda: clock.now() > 50)
        server.plug()
        wait_for(lambda: len(alarms(records)) == 4 and readings(records, 85))
    assert sorted(alarms(records), key=lambda alarm: alarm[1]) == [
        *(("bed1", "no_signal", on) for on in (True, False)),
        *((None, "reader_fault", on) for on in (True, False)),
    ]
    assert max(alarm_times(records)[:2]) <= cut_s + 10
    assert readings(records)[-1].rate_bpm == pytest.approx(18, abs=1.5)


@pytest.mark.parametrize("scheme", ALL)
def test_power_stays_within_the_setting_and_closing_stops_the_transmitter(scheme, tmp_path):
    with served(scheme, tmp_path, endless(), Clock(), power_dbm=17.5) as (server, driver, _):
        driver.open()
        wait_for(driver.poll)
        device = server.device
        driver.close()
        assert 17 <= device.power_dbm <= 17.5
        assert not device.transmitting


def test_an_m100_that_cannot_go_low_enough_never_transmits(tmp_path):
    with served("m100", tmp_path, endless(), Clock(), power_dbm=10) as (server, driver, _):
        with pytest.raises(ReaderError, match="lowest power is 15 dBm"):
            driver.open()
        assert not server.device.transmitting


@pytest.mark.parametrize("scheme", ["mercury", "m100"])
def test_a_module_left_streaming_at_another_baud_rate_is_taken_over(scheme, tmp_path):
    with served(scheme, tmp_path, endless(), Clock()) as (server, driver, _):
        server.device.baud, server.device.transmitting = 38_400, True
        driver.open()
        assert wait_for(driver.poll)[0].rssi_dbm == -50


@pytest.mark.parametrize("scheme", SERIAL)
def test_garbage_on_the_line_costs_no_reconnection(scheme, tmp_path):
    with served(scheme, tmp_path, endless(), Clock()) as (server, driver, _):
        driver.open()
        server.send(np.random.default_rng(0).bytes(500) + b"\xff\xf0\xa0\x40\xbb\x02\x22\0\x70")
        reads = []
        wait_for(lambda: reads.extend(driver.poll() or []) or len(reads) > 50)
    assert {read.epc for read in reads} == {epc_of(0), epc_of(1)}


def test_an_overheated_module_comes_back_at_lower_power(tmp_path):
    clock = Clock()
    with (
        served("mercury", tmp_path, endless(), clock) as (server, driver, _),
        Feed(driver, clock) as feed,
    ):
        wait_for(lambda: len(feed.take()))
        server.send(mercury.frame_of(mercury.READ, b"", b"\x05\x04"))
        assert "too hot" in wait_for(lambda: feed.problem)
        wait_for(lambda: feed.problem is None)
        assert server.device.power_dbm == 18


def test_a_module_that_leaves_its_region_is_stopped(tmp_path):
    with served("r2000", tmp_path, endless(mhz=866), Clock()) as (_, driver, _):
        driver.open()
        with pytest.raises(ReaderError, match='outside region "fcc"'):
            wait_for(driver.poll)


def test_a_missing_or_busy_port_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(transport, "BY_ID", tmp_path)
    with served("mercury", tmp_path, endless(), Clock()) as (_, driver, reader):
        driver.open()
        with pytest.raises(ReaderError, match="close other programs"):
            driver_for(reader, Clock()).open()
        with pytest.raises(ReaderError, match=r"use one of these: .*/port"):
            driver_for(Reader(url=f"m100://{tmp_path}/absent", region="fcc"), Clock()).open()


@pytest.mark.parametrize(
    ("scheme", "notice"), [("mercury", "phase never changes"), ("m100", "reports no phase")]
)
def test_a_constant_or_absent_phase_is_reported_once(scheme, notice, tmp_path, caplog):
    clock = Clock(speed=4)
    with (
        served(scheme, tmp_path, endless(math.nan), clock) as (_, driver, _),
        Feed(driver, clock) as feed,
    ):
        wait_for(lambda: notice in caplog.text)
        wait_for(lambda: len(reads := feed.take()) and np.isnan(reads.phase_rad).all())
    assert caplog.text.count(notice) == 1


def test_the_phase_scale_and_modulus_are_settings(tmp_path, caplog):
    scale = {"phase_deg_per_count": -1.0, "phase_modulus": 360}
    with served("r2000", tmp_path, endless(phase=math.pi / 2), Clock(), **scale) as (_, driver, _):
        driver.open()
        assert wait_for(driver.poll)[0].phase_rad == pytest.approx(-math.radians(1024 % 360))
    assert "past reader.phase_modulus" in caplog.text


@pytest.mark.parametrize("scheme", ["llrp", *SERIAL])
def test_tag_write_on_every_reader_that_can(scheme, tmp_path):
    with served(scheme, tmp_path, endless(), Clock()) as (server, _, reader):
        options = (
            "--reader",
            reader.url,
            "--region",
            "FCC",
            "--person",
            "Zoë",
            "--site",
            "abdomen",
        )
        done = breathwatch("tag", "write", "--epc", epc_of(1).lower(), *options)
    assert done.returncode == 0, done.stderr
    assert server.device.renamed == {epc_of(1): written_epc("Zoë", "abdomen", epc_of(1))}


def test_tag_write_leaves_other_tags_alone_when_its_own_is_absent(tmp_path):
    with served("m100", tmp_path, endless(), Clock()) as (server, _, reader):
        options = ("--reader", reader.url, "--region", "fcc", "--person", "Al", "--site", "chest")
        done = breathwatch("tag", "write", "--epc", epc_of(7), *options)
    assert (done.returncode, server.device.renamed) == (1, {})
    assert "nothing was written" in done.stderr


def test_written_tags_need_no_list_and_belong_to_one_person():
    reads = reads_of(Scene((Sleeper("x", Breathing.synthetic(30, 18)),), 30))
    names = {
        epc_of(k): written_epc("zoë", site, epc_of(k))
        for k, site in enumerate(["chest", "abdomen"])
    }
    written = Reads.of(read._replace(epc=names[read.epc]) for read in reads.rows())
    settings = Settings(subjects=[{"name": "Zoë"}, {"name": "Al"}])
    records = list(Monitor(settings).replay([written]))
    assert [r.state for r in readings(records, 29)] == ["breathing", "no_signal"]
    assert settings.epc_prefix == "BEA7"


@pytest.mark.parametrize("name", ["night.csv", "night.csv.gz"])
def test_a_recording_cut_at_any_byte_keeps_its_finished_seconds(name, tmp_path):
    reads, path = reads_of(Scene((Sleeper("x", Breathing.absent(3)),), 3)), tmp_path / name
    first, second = reads.split(2)
    with closing(RecordingWriter(path)) as writer:
        writer.write(first)
        safe = path.stat().st_size
        writer.write(second)
    whole = path.read_bytes()
    for size in range(safe, len(whole), 37):
        path.write_bytes(whole[:size])
        assert read_file(path).phase_rad[: len(first)] == pytest.approx(first.phase_rad, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["llrp", "mercury"])
def test_simulate_serves_a_reader_that_scan_and_record_can_use(scheme, tmp_path):
    call = [*COMMAND, "simulate", "--serve", scheme, "--port", "0", "--seconds", "60"]
    config, output = tmp_path / "unit.toml", tmp_path / "out.csv"
    with subprocess.Popen(
        call, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as server:
        server.stderr.readline()
        config.write_text(os.read(server.stdout.fileno(), 9999).decode())
        scanned = breathwatch("scan", "--config", config, "--seconds", 3, "--json")
        recorded = breathwatch("record", output, "--config", config, "--seconds", 3)
        again = breathwatch("record", output, "--config", config, "--seconds", 3)
        server.terminate()
    last = json.loads(scanned.stdout.splitlines()[-1])
    assert last["reads_per_s"] > 3
    assert 0 < last["phase_noise_rad"] < 0.2
    assert f"Wrote {len(read_file(output))} reads" in recorded.stdout
    assert "File exists" in again.stderr


def test_simulate_writes_a_recording_and_its_settings(tmp_path):
    done = breathwatch("simulate", "--output", tmp_path / "a.csv.gz", "--seconds", 300)
    assert Settings(**tomllib.loads(done.stdout)).reader.recording == tmp_path / "a.csv.gz"
    assert read_file(tmp_path / "a.csv.gz").time_s[-1] == pytest.approx(300, abs=0.2)


def test_the_survey_tells_breathing_tags_from_others():
    reads = reads_of(Scene((Sleeper("x", Breathing.synthetic(40, 18)),), 40, foreign_tags=1))
    survey = Survey()
    for t in range(1, 41):
        second, reads = reads.split(t)
        views = {view.epc: view for view in survey.step(second, t)}
    assert [views[epc_of(k)].breathing for k in range(3)] == [True, True, False]
    assert views[epc_of(1)].rate_bpm == pytest.approx(18, abs=1)
