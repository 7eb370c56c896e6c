import gzip
import io
import math
import zipfile
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from helpers import read_file, shared
from hypothesis import given
from hypothesis import strategies as st

from firmware_agent.errors import RecordingError
from firmware_agent.readers.census import Census
from firmware_agent.readers.recordings.recording import Recording
from firmware_agent.readers.recordings.writer import RecordingWriter
from firmware_agent.records import Read, Reads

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


def logged(header, time=lambda s: s, frequency=lambda mhz: mhz, phase=lambda rad: rad):
    """Eight seconds of a hopping reader, as some logger would write them."""
    rows = (
        (time(k / 50), EPC, 1, frequency(902.75 + k // 10 % 50 / 2), phase(k % 60 / 10), -50)
        for k in range(400)
    )
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def workbook(text):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([cell if cell[0].isalpha() else float(cell) for cell in line.split(",")])
    book.save(data := io.BytesIO())
    return data.getvalue()


def zipped(text, *names):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, text)
    return data.getvalue()


NAMES = HEADER.strip()
START = datetime(2025, 3, 1, 22, tzinfo=UTC)
LOGGED = {
    "ms by name": logged(NAMES.replace("time_s", "time_ms"), lambda s: round(1e3 * s)),
    "us by value": logged(NAMES.replace("time_s", "time"), lambda s: round(1.7e15 + 1e6 * s)),
    "iso": logged(NAMES.replace("time_s", "time"), lambda s: (START + timedelta(0, s)).isoformat()),
    "degrees": logged(NAMES.replace("_rad", "_deg"), phase=math.degrees),
    "khz": logged(NAMES.replace("_mhz", ""), frequency=lambda mhz: round(1e3 * mhz)),
    "hz": logged(NAMES.replace("_mhz", "_hz"), frequency=lambda mhz: round(1e6 * mhz)),
    "xlsx": workbook(logged(NAMES)),
    "zip": zipped(logged(NAMES), "night.csv"),
}


@pytest.mark.parametrize("form", LOGGED)
def test_other_units_and_wrappings_give_the_same_reads(tmp_path, form):
    got, clean = (load(tmp_path, content)[0] for content in (LOGGED[form], logged(NAMES)))
    for read, wanted in zip(got, clean, strict=True):
        assert read[:7] == pytest.approx(wanted[:7], abs=1e-4)


def test_milliseconds_under_the_name_of_seconds_are_never_taken_for_hours(tmp_path):
    reads, notes = load(tmp_path, logged(NAMES, lambda s: round(1e3 * s)))
    assert reads[-1].time_s == pytest.approx(7.98)
    assert "millisecond" in notes


def test_a_sheet_may_have_an_empty_last_column_but_must_come_first(tmp_path):
    def saved(*sheets):
        book = openpyxl.Workbook(write_only=True)
        for text in sheets:
            sheet = book.create_sheet()
            for line in text.splitlines():
                sheet.append(line.split(","))
        book.save(data := io.BytesIO())
        return data.getvalue()

    table = logged(NAMES).replace(NAMES, f"{NAMES},channel")
    assert load(tmp_path, saved(table))[0] == load(tmp_path, logged(NAMES))[0]
    with pytest.raises(RecordingError, match="its first sheet has no header"):
        load(tmp_path, saved("Notes", table))


def test_a_zip_of_two_recordings_is_refused(tmp_path):
    with pytest.raises(RecordingError, match=r"night\.dat: .*(one|2)"):
        load(tmp_path, zipped(CLEAN, "a.csv", "b.csv"))


def test_rows_that_come_seconds_late_are_no_clock_change(tmp_path):
    header, *rows = logged(NAMES).splitlines()
    late = "\n".join([header, *rows[:50], *rows[80:330], *rows[50:80], *rows[330:]])
    assert load(tmp_path, late)[0][-1].time_s == pytest.approx(7.98)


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
        (CLEAN.replace(EPC, "1E+23"), "spreadsheet has turned the EPCs into numbers"),
        (gzip.compress(HEADER.encode() + b"\n" * 10**8), "empty"),
        (CLEAN.replace(".", ","), "line 2: .*separate columns by semicolons"),
        (CLEAN.replace("915.25", "91.525"), "frequency"),
        (HEADER + f"0.1,{EPC},1,915.25,187,-50\n", "phase"),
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


@pytest.mark.parametrize(
    "header",
    [
        "Timestamp,EPC,AntennaPort,Frequency(MHz),PhaseAngle(Radian),RSS(dbm)",
        "Last Seen Time [s],Tag EPC,Ant. No,Channel Freq,RF phase in rad,PeakRssi",
    ],
)
def test_columns_are_known_by_their_words(tmp_path, header):
    rows = (f"{k / 40},E28011600000020900000001,{1 + k % 2},865.7,1.5,-50\n" for k in range(99))
    (tmp_path / "log.csv").write_text(f"{header}\n{''.join(rows)}")
    reads = read_file(tmp_path / "log.csv")
    assert list(reads.rows())[1][2:7] == (2, 0, 865.7, 1.5, -50)


def test_a_recording_keeps_its_date_to_the_millisecond(tmp_path):
    with closing(RecordingWriter(tmp_path / "dated.csv")) as writer:
        writer.zero = datetime(2026, 3, 29, 0, 59, 59, tzinfo=UTC)
        writer.write(Reads.of(Read(0.25 + k / 40, "E280", 1, 1, 865.7, 1, -50) for k in range(99)))
    with Recording(tmp_path / "dated.csv") as recording:
        assert sum(map(len, recording)) == 99
        assert recording.started == writer.zero + timedelta(seconds=0.25)


def test_too_many_channels_are_named_as_the_cause():
    census = Census()
    census.add(Reads.of(Read(k / 30, "E280", 1, k + 1, np.nan, 1, -50) for k in range(1000)))
    assert "over 128 radio channels" in census.obstacles(["E280"])[0]
