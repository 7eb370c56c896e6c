"""What real readers do, by their makers' sources and their users' reports."""

import math
import ssl
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from broker import free_port
from helpers import wait_for
from served import endless, served

from firmware_agent.clock import Clock
from firmware_agent.config import Reader
from firmware_agent.errors import ReaderError
from firmware_agent.readers.connect import driver_for
from firmware_agent.readers.feed import Feed
from firmware_agent.readers.serial import m100, mercury
from firmware_agent.readers.serial.cooling import COOL_S, Cooling
from firmware_agent.regions import ETSI, FCC
from firmware_agent.simulation.devices import llrp
from firmware_agent.simulation.devices.modules import Ex10Module, M100Module, MercuryModule
from firmware_agent.simulation.devices.r700 import R700Server
from firmware_agent.web.certificate import own_certificate


def with_habits(make, **habits):
    def device():
        vars(made := make()).update(habits)
        return made

    return device


def thingmagic(tmp_path, clock, **habits):
    device = with_habits(partial(MercuryModule, {}), **habits)
    return served("mercury", tmp_path, endless(), clock, device=device)


@pytest.mark.parametrize(("status", "words"), [(0x0505, "reflects"), (0x050A, "warm")])
def test_a_notice_is_shown_and_the_stream_goes_on(tmp_path, status, words):
    with thingmagic(tmp_path, Clock(speed=5), cycle_status=status) as (_, driver, _):
        driver.open()
        wait_for(lambda: driver.poll() and driver.notice)
        assert words in driver.notice
        assert wait_for(driver.poll)


def test_a_hot_spell_costs_one_step_which_comes_back_when_cool():
    cooling = Cooling()
    for now_s in range(30):
        cooling.too_hot(now_s)
    assert (cooling.regains(COOL_S), cooling.backed_off_db) == (False, 2)
    assert (cooling.regains(COOL_S + 30), cooling.backed_off_db) == (True, 0)


@pytest.mark.parametrize("knows_rests", [True, False])
@pytest.mark.parametrize("model", [0x18, 0x20, mercury.NANO, mercury.M7E])
def test_each_model_starts_and_only_the_nanos_phase_is_dropped(tmp_path, model, knows_rests):
    with thingmagic(tmp_path, Clock(), model=model, knows_rests=knows_rests) as (_, driver, _):
        driver.open()
        read = wait_for(driver.poll)[0]
    assert (read.antenna, math.isnan(read.phase_rad)) == (1, model == mercury.NANO)


def test_a_module_that_browns_out_is_never_called_working(tmp_path, caplog):
    clock = Clock()
    with (
        thingmagic(tmp_path, clock, browns_out=True) as (_, driver, _),
        Feed(driver, clock) as feed,
    ):
        assert "supply" in wait_for(lambda: feed.problem)
        assert not feed.has_worked
    assert "working again" not in caplog.text


def test_an_r200_is_read_in_its_own_frames(tmp_path):
    device = partial(M100Module, {}, m100.R200_HEAD)
    with served("m100", tmp_path, endless(), Clock(), device=device) as (_, driver, _):
        driver.open()
        assert wait_for(driver.poll)[0].rssi_dbm == -50


def test_an_inventory_that_ends_by_itself_is_started_again(tmp_path):
    clock = Clock()
    with (
        served("llrp", tmp_path, endless(), clock) as (server, driver, _),
        Feed(driver, clock) as feed,
    ):
        wait_for(lambda: len(feed.take()))
        server.send((first := server.device).end_inventory())
        wait_for(lambda: server.device is not first and server.device.transmitting)
    assert llrp.CLOSE in first.heard


def test_a_port_without_an_antenna_is_named(tmp_path):
    with served("llrp", tmp_path, endless(), Clock(), antennas=(1, 2)) as (_, driver, _):
        driver.open()
        assert "port 2" in wait_for(lambda: driver.poll() and driver.notice)


def test_impinjs_extensions_are_tried_once_on_another_make(tmp_path):
    heard = []
    make = partial(llrp.LlrpReader, {}, FCC.frequencies_mhz)
    device = with_habits(make, impinj=False, heard=heard)
    with served("llrp", tmp_path, endless(), Clock(), device=device) as (_, driver, _):
        for _ in range(3):
            driver.open()
            driver.close()
    assert heard.count(llrp.CUSTOM) == 1


def test_a_closed_llrp_port_points_to_the_r700s_own_interface():
    driver = driver_for(Reader(url=f"llrp://127.0.0.1:{free_port()}", region="fcc"), Clock())
    with pytest.raises(ReaderError, match="r700://"):
        driver.open()


def test_an_r700_names_a_wrong_password_without_showing_it(tmp_path):
    with (
        served("r700+http", tmp_path, endless(), Clock(), password="hunter2") as (_, driver, _),
        pytest.raises(ReaderError, match=r"reader\.password") as refusal,
    ):
        driver.open()
    assert "hunter2" not in str(refusal.value)


def some_reads(driver, count=30):
    reads = []
    wait_for(lambda: reads.extend(driver.poll() or ()) or len(reads) >= count)
    return reads


def test_an_r700_gives_each_reads_own_time_and_names_a_bare_port(tmp_path):
    with served("r700+http", tmp_path, endless(), Clock()) as (server, driver, _):
        driver.open()
        assert np.diff([read.time_s for read in some_reads(driver)]) == pytest.approx(
            0.01, abs=1e-4
        )
        server.unplugged_ports.append(1)
        assert "no antenna on port 1" in wait_for(lambda: some_reads(driver, 1) and driver.notice)


def test_an_r700_is_trusted_on_first_use_and_gets_no_password_once_it_has_changed(tmp_path):
    def connect(name, **more):
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(own_certificate([str(tmp_path / name)]))
        reader = Reader(url=f"r700://127.0.0.1:{port}", region="fcc", **more)
        with (
            R700Server(endless(), Clock(), port, tls),
            closing(driver_for(reader, Clock(), store=tmp_path)) as driver,
        ):
            driver.open()
            return some_reads(driver)

    port = free_port()
    assert connect("first.pem")
    with pytest.raises(ReaderError, match="certificate has changed") as refusal:
        connect("other.pem")
    assert connect("first.pem")
    assert connect("other.pem", fingerprint=str(refusal.value).split('"')[1])


def test_an_e710_is_taken_out_of_real_time_mode_and_keeps_to_europes_four_channels(tmp_path):
    module = with_habits(lambda: Ex10Module({}), real_time=True, transmitting=True)
    with served("ex10", tmp_path, endless(mhz=865.7), Clock(), ETSI, module) as (server, driver, _):
        driver.open()
        assert some_reads(driver)
        assert server.device.band == (9, 0, 3)


def test_a_power_that_the_reader_cannot_give_is_said(tmp_path):
    with served("llrp", tmp_path, endless(), Clock(), power_dbm=33) as (_, driver, _):
        driver.open()
        assert "gives at most" in driver.notice
