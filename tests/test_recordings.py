import gzip
import math

import pytest
from helpers import read_file, shared
from hypothesis import given
from hypothesis import strategies as st

from firmware_agent.errors import RecordingError
from firmware_agent.readers.recording import Recording

EPC = "E28011600000020900000001"
HEADER = "time_s,epc,antenna,frequency_mhz,phase_rad,rssi_dbm\n"
ROWS = [f"{k / 8 + 100},{EPC},1,915.25,{k / 10},-50.5\n" for k in range(40)]
CLEAN = HEADER + "".join(ROWS)


def load(tmp_path, content):
    path = tmp_path / "night.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with Recording(path) as recording:
        return [read for batch in recording for read in batch.rows()], " ".join(recording.notes())


def test_a_clean_file(tmp_path):
    reads, notes = load(tmp_path, CLEAN)
    assert reads == [(k / 8, EPC, 1, 0, 915.25, k / 10, -50.5, None) for k in range(40)]
    assert notes == ""


def quoted(line):
    return ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(","))


SAVED_AS = {
    "gzip": gzip.compress(CLEAN.encode()),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(map(quoted, CLEAN.splitlines())),
    "other case": CLEAN.swapcase(),
    "title": f"Nuit d'été\n\n{CLEAN}".encode("cp1252"),
    "empty rows": CLEAN.replace("\n", "\n,,,,,\n\n"),
    "padding": CLEAN.replace(",", " , ").replace("\n", ",,\n"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, form):
    assert load(tmp_path, SAVED_AS[form]) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ([row for row in ROWS for _ in range(2)], "Duplicate rows dropped: 40"),
        ([ROWS[1], ROWS[0], *ROWS[2:]], "put back in time order: 1"),
        ([*ROWS, ROWS[-1][:20]], "skipped: 1 (line 42: it is cut off"),
        ([*ROWS[:9], '101.1,"E28\n', *ROWS[9:]], "skipped: 1 (line 11"),
        ([*ROWS[:9], f"5000,{EPC},1,915.25,1,-50\n", *ROWS[9:]], "stray time dropped: 1"),
        ([*ROWS, "\0" * 50_000], ""),
    ],
)
def test_damage_is_mended_and_counted(tmp_path, rows, note):
    reads, notes = load(tmp_path, HEADER + "".join(rows))
    assert reads == load(tmp_path, CLEAN)[0]
    assert note in notes


@pytest.mark.parametrize("jump_s", [-100, 1e9])
def test_a_clock_jump_is_closed_up(tmp_path, jump_s):
    later = [f"{k / 8 + 105 + jump_s},{EPC},1,915.25,1,-50\n" for k in range(40)]
    reads, notes = load(tmp_path, CLEAN + "".join(later))
    assert len(reads) == 80
    assert reads[-1].time_s == pytest.approx(9.76)
    assert "closed up: 1" in notes


def test_a_cut_off_gzip_is_read_as_far_as_it_goes(tmp_path):
    rows = (f"{k / 50},{EPC},1,915.25,{k * k % 600 / 100},-50\n" for k in range(5000))
    packed = gzip.compress((HEADER + "".join(rows)).encode())
    reads, notes = load(tmp_path, packed[: len(packed) // 2])
    assert 2000 < len(reads) < 3000
    assert "cut off" in notes


def test_thousands_marks_in_a_raw_phase_are_no_decimals(tmp_path):
    (read,), _ = load(tmp_path, f"timestamp;epc;channel_index;phase_angle\n0,5;{EPC};7;1.024\n")
    assert read.phase_rad == pytest.approx(math.pi / 2)


def test_channel_numbers_alone_and_no_phase(tmp_path):
    (read,), _ = load(tmp_path, f"epc,time_s,channel,rssi_dbm\n{EPC},0.5,7,-50\n")
    assert (read.channel, read.rssi_dbm) == (7, -50)
    assert math.isnan(read.phase_rad)
    assert math.isnan(read.frequency_mhz)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header of a known format"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "no header of a known format"),
        ("x" * 100_000, "line 1 is over 16384 characters"),
        (HEADER, "no reads under the header"),
        ("time_s,epc\n", "no phase_rad or rssi_dbm column"),
        (HEADER + "".join(reversed(ROWS)), "sort them by time"),
        (CLEAN.replace(EPC, "1E+23"), r"line 2: epc cannot be '1E\+23'"),
        (CLEAN.replace(".", ","), "line 2: .*separate columns by semicolons"),
        (CLEAN.replace("915.25", "915250"), "line 2: frequency_mhz 915250 is not .* in MHz"),
        (HEADER + f"0.1,{EPC},1,915.25,187,-50\n", "line 2: phase_rad 187 is not in radians"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_an_unusable_file_says_why(tmp_path, content, message):
    with pytest.raises(RecordingError, match=rf"night\.dat: .*{message}"):
        load(tmp_path, content)


@given(st.integers(0, len(CLEAN)), st.integers(0, 60), st.binary(max_size=30))
def test_any_damage_gives_ordered_reads_or_a_message(tmp_path_factory, at, lost, junk):
    content = CLEAN[:at].encode() + junk + CLEAN[at + lost :].encode()
    try:
        reads, _ = load(tmp_path_factory.getbasetemp(), content)
    except RecordingError:
        return
    times_s = [read.time_s for read in reads]
    assert times_s == sorted(times_s)
    assert times_s[0] == 0


@pytest.mark.parametrize(
    ("file", "first"),
    [
        ("data/itemtest/2_3s_2_2024-06-13_14-53-27.csv", ("A2000000", 1, 0, 865.7, 4.3442, -63)),
        ("data/itemtest/Sample_ItemTest.csv", ("331A5952", 3, 0, 918.75, math.nan, -53)),
        ("cases/real-still-1-0/reads.csv.gz", ("E2806995", 1, 6, math.nan, 1.5953, -26)),
        ("cases/real-garment-0/reads.csv.gz", ("00E20060", 1, 16, math.nan, 5.731, -49)),
        ("cases/real-garment-10/reads.csv.gz", ("E2801160", 1, 39, math.nan, 2.6569, -46)),
    ],
)
def test_real_files_of_each_format(file, first):
    with Recording(shared(file)) as recording:
        read, *_ = (read for batch in recording for read in batch.rows())
    assert (read.epc[:8], *read[2:7]) == pytest.approx(first, abs=1e-3, nan_ok=True)
    assert recording.bad_rows == 0


def test_a_real_file_with_every_row_twice():
    path = shared("data/unscored/30_15_handmovement.csv.gz")
    rows = len(gzip.decompress(path.read_bytes()).splitlines()) - 1
    assert len(read_file(path)) == pytest.approx(rows / 2, abs=2)
