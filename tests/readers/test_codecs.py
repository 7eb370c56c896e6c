"""The serial codecs against frames from the makers' documents and from owners' logs."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_agent.config import Reader
from firmware_agent.errors import ReaderError
from firmware_agent.readers.serial import m100, mercury, r2000
from firmware_agent.readers.serial.dialect import Event, Reply, RoundOver, Sighting
from firmware_agent.readers.serial.framing import Deframer

SETTINGS = Reader(url="mercury:///dev/null", region="fcc")
MERCURY, R2000, M100 = mercury.Mercury(SETTINGS), r2000.R2000(SETTINGS), m100.M100(SETTINGS)
NAN = math.nan

FRAMES = [
    (
        MERCURY,
        "FF 28 22 0000 10 001B 01FF 01 01 C4 11 0E1640 00000127 0000 05 0000 0F 0080 3000"
        " 000000000000000000001545 E94A 561D",
        Sighting("000000000000000000001545", -60, 1, 923.2, 0, 0.295),
    ),
    (
        MERCURY,
        "FF 21 22 0000 88 10 051B 0057 01 01 CA 11 00000053 05 0080 3000 E200001B6909019816906BBB"
        " 5E5E 2071",
        Sighting("E200001B6909019816906BBB", -54, 1, NAN, NAN, 0.083),
    ),
    (
        MERCURY,
        "FF 28 22 0000 10 001B 01FF 01 01 C9 11 0DF732 000001F4 007B 05 0000 00 0080 3000"
        " E28011606000020900000001 26FF 2224",
        Sighting("E28011606000020900000001", -55, 1, 915.25, 123, 0.5),
    ),
    (MERCURY, "FF 0B 22 0400 88 10 051F 0010 01 000003F8 9187", RoundOver()),
    (MERCURY, "FF 0B 22 0000 88 00 051F 02 8200 8200 01 2B DA19", RoundOver()),
    (MERCURY, "FF 00 22 0400 84E0", RoundOver()),
    (MERCURY, "FF 00 22 0504 85E4", mercury.STATUSES[0x0504]),
    (MERCURY, "FF 00 91 0000 1758", Reply(0x91, True)),
    (R2000, "A0 05 01 72 01 09 DE", Reply(0x72, True, b"\x01\x09")),
    (
        R2000,
        "A0 13 01 8B 10 3000 3009663781DB02974876FC6A 67 2B",
        Sighting("3009663781DB02974876FC6A", -26, 1, 867.0),
    ),
    (
        R2000,
        "A0 15 01 8B 1C 3000 E28011606000020900000001 50 0A3C 9E",
        Sighting("E28011606000020900000001", -49, 1, 902.0, 0x0A3C),
    ),
    (R2000, "A0 0A 01 8B 00 0019 00000001 B0", RoundOver()),
    (
        M100,
        "BB 02 22 0011 C9 3400 30751FEB705C5904E3D50D70 3A76 EF 7E",
        Sighting("30751FEB705C5904E3D50D70", -55),
    ),
    (M100, "BB 01 FF 0001 15 16 7E", RoundOver()),
]


@pytest.mark.parametrize(("dialect", "text", "meaning"), FRAMES)
def test_reference_frames_a_byte_at_a_time(dialect, text, meaning):
    deframer = Deframer(dialect.framing)
    (frame,) = (f for byte in bytes.fromhex(text) for f in deframer.feed(bytes([byte])))
    expected = pytest.approx(meaning, nan_ok=True) if isinstance(meaning, Sighting) else meaning
    assert dialect.decode(frame) == [expected]


def sent_during(dialect, action, answers):
    sent = []

    def ask(opcode, data):
        sent.append(dialect.command(opcode, data).hex(" ").upper())
        return Reply(opcode, True, answers.get(opcode, b""))

    action(ask)
    return sent


def test_mercury_commands_match_the_reference_frames():
    sent = sent_during(MERCURY, lambda ask: MERCURY.set_up(ask, 20), {0x71: b"\x0d\x08"})
    assert {
        "FF 01 97 0D 4B B0",
        "FF 02 93 00 05 51 7D",
        "FF 02 91 01 01 70 3B",
        "FF 03 91 02 01 01 42 C5",
        "FF 02 92 07 D0 46 89",
        "FF 03 9B 05 00 00 DC E8",
        "FF 04 9B 05 01 00 00 A3 FD",
        "FF 03 9B 05 02 02 DE EA",
        "FF 03 9A 01 0C 00 A3 5D",
    } <= set(sent)
    assert MERCURY.stop == bytes.fromhex("FF 03 2F 00 00 02 5E 86")
    assert MERCURY.start()[:-2] == bytes.fromhex(
        "FF122F 0000 01 22 0000 05 09 22 10 041B 01A9 004B 01FF"
    )
    assert mercury.frame_of(mercury.STREAM, mercury.START_STREAM) == bytes.fromhex(
        "FF102F 0000 01 22 0000 05 07 22 10 001B 03E8 01FF DD2B"
    )


def test_an_m7e_gets_its_own_rf_mode_and_a_boot_loader_is_booted():
    answers = {0x71: b"\x01", 0x03: bytes(4) + b"\x38" + bytes(15)}
    sent = sent_during(MERCURY, lambda ask: MERCURY.set_up(ask, 20), answers)
    assert "FF 04 9B 05 18 00 F4 20 11" in sent
    assert [frame[6:-6] for frame in sent if frame[6:8] == "91"] == ["91 01", "91 82 01"]
    assert "FF 00 04 1D 0B" in sent_during(MERCURY, MERCURY.speed_up, answers)


def test_a_mercury_module_for_another_region_is_refused():
    with pytest.raises(ReaderError, match='not made for region "fcc"'):
        sent_during(MERCURY, lambda ask: MERCURY.set_up(ask, 20), {0x71: b"\x08"})


def test_m100_commands_match_the_reference_frames():
    dialect = m100.M100(SETTINGS)
    dialect.decode(bytes.fromhex("BB 01 FF 0001 15 16 7E"))  # which tells it the kind of frame
    sent = sent_during(dialect, lambda ask: dialect.set_up(ask, 20), {0xB7: b"\x07\xd0"})
    assert {"BB 00 B6 00 02 07 D0 8F 7E", "BB 00 AD 00 01 FF AD 7E"} <= set(sent)
    assert dialect.start() + dialect.stop == bytes.fromhex("BB00270003222710837E BB00280000287E")
    old, new = bytes.fromhex("30751FEB705C5904E3D50D70"), bytes(12)
    select = sent_during(dialect, lambda ask: dialect.write_epc(ask, old, new), {})[0]
    assert bytes.fromhex(select) == bytes.fromhex(f"BB000C0013 01 00000020 6000 {old.hex()} AD7E")


def test_m100_polling_is_renewed_before_it_runs_out():
    dialect = m100.M100(SETTINGS)
    assert any(dialect.keep_going(RoundOver()) for _ in range(m100.ROUNDS - 1))


def test_r2000_commands_match_the_reference_frames():
    assert R2000.command(*R2000.hello) == bytes.fromhex("A0 03 FF 72 EC")
    assert r2000.frame_of(0x8B, b"\0\0\0\x01\x01", 1) == bytes.fromhex("A008018B0000000101CA")


def test_an_r2000_takes_its_antennas_in_turn_and_drops_phase_if_it_must():
    dialect = r2000.R2000(SETTINGS.model_copy(update={"antennas": (1, 3)}))
    assert [dialect.keep_going(RoundOver())[3:5] for _ in range(3)] == [b"t\0", b"t\2", b"t\0"]
    assert dialect.keep_going(Reply(r2000.ANTENNA, True))[3] == 0x8B
    assert dialect.keep_going(*dialect.decode(r2000.frame_of(0x8B, b"\x41")))[3] == 0x89
    assert "antenna" in dialect.decode(r2000.frame_of(0x89, b"\x22"))[0].message


GARBAGE = st.lists(
    st.binary(max_size=40) | st.sampled_from([b"\xff", b"\xa0\x50", b"\xbb\x02\x22\0\x70", b""]),
    max_size=20,
)


@given(st.sampled_from(FRAMES), GARBAGE)
def test_no_garbage_crashes_or_stalls_a_codec(sample, chunks):
    dialect, text, _ = sample
    deframer, frame = Deframer(dialect.framing), bytes.fromhex(text)
    for chunk in chunks:
        for found in deframer.feed(chunk):
            dialect.decode(found)
    # A false header can hold back at most one longest frame's worth of bytes.
    repeats = 2 + 255 // len(frame)
    assert frame in deframer.feed(frame * repeats)
    deframer.feed(b"")
    assert deframer.feed(frame) == [frame]


@given(st.sampled_from(FRAMES), st.integers(0, 60), st.integers(0, 60), st.binary(max_size=30))
def test_an_intact_frame_with_any_contents_decodes_to_an_event_or_nothing(sample, at, lost, junk):
    dialect, text, _ = sample
    frame = bytes.fromhex(text)
    data = frame[4:-1] if dialect is R2000 else frame[5:-2]
    data = data[:at] + junk + data[at + lost :]
    rebuilt = {
        MERCURY: mercury.frame_of(frame[2], data, frame[3:5]),
        R2000: r2000.frame_of(frame[3], data),
        M100: m100.frame_of(frame[2], data, m100.NOTICE),
    }[dialect]
    assert all(isinstance(event, Event) for event in dialect.decode(rebuilt))
