import gzip
import os
import socket
import struct
import tempfile
from contextlib import closing
from pathlib import Path
from threading import Event, Thread

import captures
import numpy as np
import pytest
from helpers import agent, alarms, breathwatch, read_file, readings, shared, wait_for
from hypothesis import given
from hypothesis import strategies as st

from firmware_agent.clock import Clock
from firmware_agent.config import Reader, Settings
from firmware_agent.errors import ReaderError, RecordingError
from firmware_agent.monitor import Monitor
from firmware_agent.readers.connect import driver_for
from firmware_agent.readers.csi.captures import Atheros, Intel, Nexmon
from firmware_agent.readers.csi.esp32 import Esp32
from firmware_agent.readers.csi.sweep import sweep
from firmware_agent.readers.recordings.recording import Recording
from firmware_agent.records import Reads
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.wifi import SWEEP_MHZ, WifiRoom, simulate_wifi

SETTINGS = Settings(subjects=[{"name": "bed1", "sensing": "wifi"}])
ROOM = WifiRoom(
    Breathing.synthetic(45, 15, variation=0.02), 45, 8, SWEEP_MHZ[:1], 20
)  # one antenna sees it
READS = Reads.join(list(simulate_wifi(ROOM)))
WRITERS = pytest.mark.parametrize("write", [captures.atheros, captures.nexmon, captures.esp32])


def saved(folder, data):
    (folder / "capture").write_bytes(data)
    return folder / "capture"


def values(reads):
    return np.array([state.values for state in reads.state])


@WRITERS
def test_each_format_replays_from_its_own_starter_settings(tmp_path, write):
    path = saved(tmp_path, write(READS))
    (tmp_path / "unit.toml").write_text(breathwatch("replay", path).stdout)
    result = breathwatch("replay", path, "--config", tmp_path / "unit.toml")
    assert result.returncode == 0
    assert "No breathing" not in result.stderr
    last = readings(list(Monitor(SETTINGS).replay([read_file(path)])))[-1]
    assert last.rate_bpm == pytest.approx(15, abs=0.5)


def test_intel_values_match_another_decoder():
    path = shared("data/csi/intel5300-breath-holds.dat")
    theirs = pytest.importorskip("csiread").Intel(str(path), 3, 3, if_report=False)
    theirs.read()
    assert np.array_equal(
        values(read_file(path)), theirs.csi.transpose(0, 2, 3, 1).reshape(-1, 9, 30)
    )


@pytest.mark.parametrize(("order", "endian"), [("<", "little"), (">", "big")])
def test_atheros_values_match_another_decoder(tmp_path, order, endian):
    path = saved(tmp_path, captures.atheros(READS[:40], order))
    theirs = pytest.importorskip("csiread").Atheros(str(path), 3, 1, if_report=False)
    theirs.read(endian=endian)
    assert np.array_equal(values(read_file(path)), theirs.csi[..., 0].transpose(0, 2, 1))


@pytest.mark.parametrize("chip", ["43455c0", "4366c0"])
def test_nexmon_values_match_another_decoder(tmp_path, chip):
    words = np.random.default_rng(0).integers(0, 2**24, (40, 64)) << 6 | 62
    path = saved(tmp_path, captures.nexmon(READS[:40], words if chip == "4366c0" else None))
    theirs = pytest.importorskip("csiread").Nexmon(str(path), chip, 20, if_report=False)
    theirs.read()
    ours, wanted = values(read_file(path))[:, 0], theirs.csi[:, [*range(-26, 0), *range(1, 27)]]
    size = np.linalg.norm(wanted, axis=1, keepdims=True) / np.linalg.norm(
        ours, axis=1, keepdims=True
    )
    assert np.abs(ours * size - wanted).max() < 2  # theirs are scaled and rounded


def test_a_real_esp32_export_gives_tones_that_are_all_in_use():
    reads = read_file(shared("data/csi/esp32.csv"))
    assert len(reads) == 609
    assert np.abs(values(reads)).mean(axis=0).min() > 5


def test_an_esp32_export_whose_column_names_have_spaces_reads_alike(tmp_path):
    header, rows = shared("data/csi/esp32.csv").read_bytes().split(b"\n", 1)
    reads = read_file(saved(tmp_path, header.replace(b"_", b" ").title() + b"\n" + rows))
    assert reads.time_s == pytest.approx(read_file(shared("data/csi/esp32.csv")).time_s)


@WRITERS
def test_a_cut_off_capture_is_read_up_to_the_cut_and_says_so(tmp_path, write):
    with Recording(saved(tmp_path, gzip.compress(write(READS[:50])[:-90]))) as recording:
        assert sum(map(len, recording)) == 49
        assert "cut" in " ".join(recording.notes()).lower()


def test_damage_in_the_middle_costs_only_those_packets(tmp_path):
    data = captures.atheros(READS[:50])
    with Recording(saved(tmp_path, data[:5000] + bytes(700) + data[5100:])) as recording:
        assert sum(map(len, recording)) >= 48
        assert "damaged packets" in recording.notes()[0]


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (captures.nexmon(READS[:1])[:100], "no whole packet"),
        (b"\x89PNG" + bytes(range(256)), "nor a WiFi"),
    ],
    ids=["cut", "foreign"],
)
def test_a_useless_file_is_refused_with_the_reason(tmp_path, data, said):
    with pytest.raises(RecordingError, match=said):
        read_file(saved(tmp_path, data))


@given(st.integers(0, 1200), st.binary(max_size=60), st.integers(1, 300))
def test_no_bytes_upset_a_decoder_and_pieces_change_nothing(at, junk, piece):
    for kind, write in (
        (Atheros, captures.atheros),
        (Nexmon, captures.nexmon),
        (Esp32, captures.esp32),
        (Intel, captures.atheros),
    ):
        data = write(READS[:4])
        data, decoder = data[:at] + junk + data[at + len(junk) :], kind()
        pieces = [
            r.time_s for i in range(0, len(data), piece) for r in decoder.feed(data[i : i + piece])
        ]
        assert pieces == [read.time_s for read in kind().feed(data)]


def drain(driver, count):
    found = []
    wait_for(lambda: found.extend(driver.poll() or ()) or len(found) >= count)
    return [round(read.time_s % 1000, 4) for read in found]


@WRITERS
def test_a_growing_file_gives_only_what_is_new(tmp_path, write):
    data = write(READS[:30])
    cut = len(write(READS[:20])) - 50
    path = saved(tmp_path, data[:cut])
    with closing(driver_for(Reader(url=f"csi:{path}"), Clock())) as driver, path.open("ab") as file:
        driver.open()
        assert driver.poll() is None
        file.write(data[cut:])
        file.flush()
        assert drain(driver, 10) == pytest.approx(READS.time_s[20:30], abs=1e-4)


def test_an_esp32_on_a_serial_port():
    board, port = os.openpty()
    with closing(driver_for(Reader(url=f"esp32://{os.ttyname(port)}"), Clock())) as driver:
        driver.open()
        os.write(board, b"I (312) boot: ESP-IDF\r\n" + captures.esp32(READS[:5]))
        assert len(drain(driver, 5)) == 5
    os.close(board)
    os.close(port)


@pytest.mark.slow
def test_the_agent_follows_a_pipe_and_sounds_when_it_runs_dry(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    clock = Clock(speed=4)
    with agent(SETTINGS, driver_for(Reader(url=f"csi:{pipe}"), clock), clock) as records:
        with pipe.open("wb", buffering=0) as tool:
            for first in range(0, 600, 4):
                clock.wait(Event(), READS.time_s[first] - clock.now())
                tool.write(captures.atheros(READS[first : first + 4]))
        wait_for(lambda: (None, "reader_fault", True) in alarms(records))
    assert readings(records, 28, 28)[0].rate_bpm == pytest.approx(15, abs=1.5)


@pytest.fixture
def hostapd():
    """Answers as hostapd's source does, and is busy once. Socket paths must be short."""
    heard, stop = [], Event()

    def serve():
        while not stop.is_set():
            command, sender = server.recvfrom(4096)
            heard.append(command.decode())
            refused = len(heard) == 3 or "5260" in heard[-1]
            server.sendto(
                b"PONG\n" if command == b"PING" else b"FAIL\n" if refused else b"OK\n", sender
            )
            if "5745" in heard[-1] and len(heard) > 2:
                stop.set()

    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as server,
    ):
        server.bind(path := f"{folder}/wlan0")
        Thread(target=serve, daemon=True).start()
        yield Path(path), heard, stop


def test_the_sweep_visits_every_channel_in_turn(hostapd):
    path, heard, stop = hostapd
    sweep(path, range(149, 166, 4), 0.01, stop)
    order = (5745, 5765, 5765, 5785, 5805, 5825, 5745)
    assert heard == ["PING", *(f"CHAN_SWITCH 1 {mhz} bandwidth=20 ht" for mhz in order)]


def test_a_channel_that_is_always_refused_is_named(hostapd):
    with pytest.raises(ReaderError, match="channel 52"):
        sweep(hostapd[0], [48, 52], 0.001, Event())


def test_a_missing_hostapd_is_explained(tmp_path):
    result = breathwatch("sweep", tmp_path / "wlan0")
    assert result.returncode == 1
    assert "ctrl_interface" in result.stderr


def test_the_short_rows_of_an_esp32_c6_need_no_header():
    row = f'CSI_DATA,7,02:00:00:00:00:01,-40,11,-96,32,4,11,350000,47,0,234,0,"{[3, 4] * 117}"\n'
    (read,) = Esp32().feed(row.encode())
    assert (read.time_s, read.frequency_mhz, read.rssi_dbm) == (0.35, 2462, -40)


def test_an_older_nexmon_capture_has_no_rssi():
    payload = (
        b"\x11" * 4 + bytes(6) + struct.pack("<HHHH", 0, 0, 0xD024, 0x65) + bytes([9, 0] * 128)
    )
    assert np.isnan(Nexmon().decode(bytes(Nexmon.UDP_START) + payload).rssi_dbm)
