"""What the station makes of messages and of silence."""

import json
from datetime import UTC, datetime

import pytest
from ward import APNEA, record, state

from firmware_agent.station import intake
from firmware_agent.station.board import QUIET_S, UNANSWERED_S, Board
from firmware_agent.station.intake import Intake

NOW = datetime(2026, 1, 5, 4, tzinfo=UTC)


@pytest.fixture
def board():
    board = Board(0)
    board.note_broker(None, 0)
    return board


def hear(board, device, message, now_s):
    board.fleet.hear(f"breathwatch/{device}/{message['type']}", json.dumps(message).encode(), now_s)


def sounding(board, now_s):
    board.step(now_s)
    shown = board.as_json(now_s)
    alarms = [(u["device"], a) for u in shown["units"] for a in u["alarms"]] + [
        (None, a) for a in shown["alarms"]
    ]
    return [(device, alarm["kind"]) for device, alarm in alarms if alarm["sounding"]]


def test_an_alarm_from_before_the_start_sounds_with_its_age_and_needs_nothing_retained(board):
    hear(board, "bed-1", state(state="apnea", alarms=[APNEA]), 3)
    assert sounding(board, 5) == [("bed-1", "apnea")]
    assert board.as_json(5)["units"][0]["alarms"][0]["lasted_s"] == 42


def test_a_bedside_unit_that_falls_silent_is_missed_by_name_and_a_van_is_not(board):
    hear(board, "bed-1", state(), 0)
    hear(
        board,
        "van-1",
        state("Kim", alarms=[{"subject": "Kim", "kind": "drowsiness"}], drive={"moving": True}),
        0,
    )
    board.fleet.expect("bed-2", 0)
    assert sounding(board, 30) == [("van-1", "drowsiness")]
    assert sorted(sounding(board, 40)) == [("bed-1", "missing"), ("bed-2", "missing")]
    assert [u["people"] for u in board.as_json(40)["units"] if u["device"] == "bed-1"] == [
        [{"name": "Ada", "state": None}]
    ]


def test_an_answer_quiets_only_what_it_was_for_and_only_for_a_time(board):
    def at(now_s, *alarms):
        hear(board, "bed-1", state(alarms=alarms), now_s)
        return [kind for _, kind in sounding(board, now_s)]

    blind = {"subject": "Ada", "kind": "no_signal"}
    assert at(0, blind) == ["no_signal"]
    board.answer("bed-1", "Mira is coming", 1)
    assert at(2, blind, APNEA) == ["apnea"]
    assert at(QUIET_S + 2, blind) == ["no_signal"]


def test_only_an_alarm_that_nobody_answers_goes_to_the_contacts(board):
    def escalated(now_s):
        for device in ("bed-1", "bed-2"):
            hear(board, device, state(alarms=[APNEA]), now_s)
        return [key.device for key in board.step(now_s).escalated]

    assert escalated(0) == []
    board.answer("bed-2", "Mira is coming", 10)
    assert escalated(UNANSWERED_S) == ["bed-1"]
    assert escalated(10 + QUIET_S + UNANSWERED_S) == ["bed-2"]


def test_a_lost_broker_is_one_alarm_ends_no_other_and_shows_nobody_as_well(board):
    hear(board, "bed-1", state(alarms=[APNEA]), 0)
    hear(board, "bed-2", state("Ben"), 0)
    board.step(0)
    board.note_broker("it has gone", 1)
    assert sounding(board, 100) == [("bed-1", "apnea"), (None, "no_broker")]
    assert {p["state"] for unit in board.as_json(100)["units"] for p in unit["people"]} == {None}
    board.note_broker(None, 100)
    assert sounding(board, 101) == [("bed-1", "apnea")]
    assert ("bed-2", "missing") in sounding(board, 140)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"\xff",
        b"[" * 9999,
        json.dumps(state(alarms=[APNEA] * 99)).encode(),
        json.dumps(state("x" * 20_000)).encode(),
        json.dumps(state()).replace("14.0", "NaN").encode(),
    ],
    ids=["empty", "no text", "nested", "too many", "too long", "no number"],
)
def test_what_a_bad_unit_sends_touches_no_other(board, payload):
    hear(board, "bed-1", state(alarms=[APNEA]), 0)
    board.fleet.hear("breathwatch/bad/state", payload, 0)
    assert sounding(board, 1) == [("bed-1", "apnea")]
    assert len(json.dumps(board.as_json(1), allow_nan=False)) < 600


def checked(taker, device, message, now_s=0):
    return taker.checked(
        f"breathwatch/{device}/{message['type']}", json.dumps(message).encode(), now_s, NOW
    )


def test_a_record_is_dated_bounded_and_cannot_pass_for_another_units(monkeypatch):
    monkeypatch.setattr(intake, "BURST", 5)
    taker, alarm = Intake(), record(1, kind="apnea", active=True, device="bed-2", age_s=60)
    body = checked(taker, "bed-1", alarm).body
    assert (body["device"], body["id"], body["time"]) == (
        "bed-1",
        "bed-1.b-1",
        "2026-01-05T03:59:00Z",
    )
    assert (
        checked(taker, "bed-1", record(2, "event", start_t=-(10**8), duration_s=5, kind="pause"))
        is None
    )
    assert [bool(checked(taker, "bed-1", alarm)) for _ in range(5)] == [True] * 3 + [False] * 2
    assert checked(taker, "bed-2", alarm)
