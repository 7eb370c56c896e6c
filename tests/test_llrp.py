import math
from contextlib import closing
from itertools import count

import pytest
from broker import free_port
from helpers import wait_for
from llrp_peer import HOP_TABLE_KHZ, Peer

from firmware_agent.config import Reader
from firmware_agent.errors import ReaderError
from firmware_agent.readers.llrp import LlrpDriver
from firmware_agent.records import Read

EPC = "E28011600000020900000001"
SCRIPT = [Read(1 + k / 100, EPC, 1, k + 1, math.nan, k / 10, -55.25) for k in range(50)]


def opened(peer, **settings):
    driver = LlrpDriver(peer.settings(**settings))
    try:
        driver.open()
    except ReaderError:
        driver.close()
        raise
    return closing(driver)


def collect(driver, wanted):
    reads = []
    wait_for(lambda: reads.extend(driver.poll() or []) or len(reads) >= wanted)
    return reads


def antenna_setup(peer):
    (rospec,) = peer.rospecs
    return rospec.spec_parameters[0].inventory_parameter_specs[0].antenna_configurations


def test_reads_arrive_whole_with_frequencies_from_the_shuffled_hop_table():
    with Peer(SCRIPT, count().__next__) as peer, opened(peer) as driver:
        reads = collect(driver, len(SCRIPT))
    assert [round(r.frequency_mhz * 1000) for r in reads] == HOP_TABLE_KHZ
    assert [r.phase_rad for r in reads] == pytest.approx([r.phase_rad for r in SCRIPT], abs=1e-3)
    assert {(r.epc, r.rssi_dbm) for r in reads} == {(EPC, -55.25)}
    assert reads[-1].time_s - reads[0].time_s == pytest.approx(0.49)


def test_it_asks_for_one_report_a_read_in_a_fixed_mode():
    with Peer() as peer, opened(peer):
        assert peer.rospecs[0].ro_report_spec.n == 1
        command = antenna_setup(peer)[0].air_protocol_inventory_command_settings[0]
    assert command.c1_g2_rf_control.mode_index == 2
    assert command.c1_g2_singulation_control.session == 0


@pytest.mark.parametrize(("limit_dbm", "sent_dbm"), [(10, 10), (20.9, 20), (30, 30), (33, 30)])
def test_power_never_exceeds_the_setting(limit_dbm, sent_dbm):
    with Peer() as peer, opened(peer, power_dbm=limit_dbm, antennas=(1, 3)):
        sent = {a.antenna_id: a.rf_transmitter.transmit_power + 9 for a in antenna_setup(peer)}
    assert sent == {1: sent_dbm, 3: sent_dbm}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"power_dbm": 5}, "lowest power is 10 dBm"),
        ({"region": "etsi"}, 'outside region "etsi"'),
        ({"antennas": (5,)}, "4 antenna ports"),
    ],
)
def test_a_reader_that_does_not_fit_the_settings_never_transmits(settings, message):
    with Peer() as peer, pytest.raises(ReaderError, match=message):
        opened(peer, **settings)
    assert peer.rospecs == []


def test_closing_stops_the_transmitter():
    with Peer() as peer:
        with opened(peer):
            wait_for(lambda: peer.transmitting)
        assert not peer.transmitting


def test_a_reader_without_impinj_extensions_gives_rssi():
    with Peer(SCRIPT, count().__next__, impinj=False) as peer, opened(peer) as driver:
        read = collect(driver, 1)[0]
    assert read.rssi_dbm == -55
    assert math.isnan(read.phase_rad)


def test_a_busy_reader_is_named_as_such():
    with Peer() as peer, opened(peer), pytest.raises(ReaderError, match="busy"):
        opened(peer)


def test_a_missing_reader_is_named_as_such():
    driver = LlrpDriver(Reader(url=f"llrp://127.0.0.1:{free_port()}", region="fcc"))
    with pytest.raises(ReaderError, match=r"cannot reach 127\.0\.0\.1"):
        driver.open()
