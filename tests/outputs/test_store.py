import json
import random
import sqlite3
import tempfile
import time
from contextlib import closing
from threading import Event

import pytest
from helpers import (
    PROJECT,
    agent,
    alarm_times,
    alarms,
    breathwatch,
    readings,
    reads_of,
    report_through,
    save,
    wait_for,
)
from recording_pins import RecordingPins

from firmware_agent.alarms.summaries import Nights, Tally
from firmware_agent.clock import Clock
from firmware_agent.config import Settings, Storage
from firmware_agent.outputs.messages import Message
from firmware_agent.outputs.reporter import Reporter
from firmware_agent.outputs.store.database import FILE_NAME, Batch, Database
from firmware_agent.outputs.store.journal import Entry, Journal
from firmware_agent.outputs.store.periods import joined
from firmware_agent.readers.playback import Playback
from firmware_agent.records import Reading, State, as_json_object
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper, epc_of

SCENE = Scene(
    (Sleeper("bed1", Breathing.synthetic(75, 18).with_pause(40, 30)),), 100, foreign_tags=1
)


def stored(folder, *types):
    with closing(Database(folder, read_only=True)) as database:
        return database.records(*types)


def with_store(folder):
    return SCENE.settings().model_copy(update={"storage": Storage(directory=folder)})


def live_through(folder, each_second=lambda t: None):
    """The scene, reported as the agent does it, up to a power cut."""
    return report_through(with_store(folder), reads_of(SCENE), 99, each_second)


def message(number, kind="alarm", **fields):
    return Message({"type": kind, "id": f"b-{number}", "subject": "a", **fields}, 0)


def journal_in(folder, **settings):
    journal = Journal(Storage(directory=folder, **settings), None)
    journal.start()
    return closing(journal)


def test_an_alarm_can_be_listed_extracted_and_replayed(tmp_path):
    live = live_through(tmp_path)
    config = tmp_path / "unit.toml"
    config.write_text(SCENE.settings_file() + '[storage]\ndirectory = "."')
    listed = map(
        json.loads, breathwatch("alarms", "--config", config, "--json").stdout.splitlines()
    )
    raised, _ = listed
    breathwatch("alarms", "--config", config, "--extract", raised["id"], tmp_path / "clip.csv")
    replayed = breathwatch("replay", tmp_path / "clip.csv", "--config", config, "--json").stdout
    again = [r["t"] for r in map(json.loads, replayed.splitlines()) if r["type"] == "alarm"]
    assert again == pytest.approx(alarm_times(live), abs=2)
    assert epc_of(2) not in (tmp_path / "clip.csv").read_text()
    assert [r["type"] for r in stored(tmp_path, "event", "summary")] == ["summary", "event"]


def test_a_night_that_the_power_ended_is_kept_as_interrupted(tmp_path):
    live_through(tmp_path)
    assert stored(tmp_path, "night") == []
    for _ in range(2):
        with journal_in(tmp_path):
            pass
    (night,) = stored(tmp_path, "night")
    assert (night["interrupted"], night["alarms"], night["pauses"]) == (True, 1, 1)


def test_a_wall_clock_step_of_a_year_changes_no_alarm_and_expires_nothing(tmp_path, monkeypatch):
    steady, real_time = live_through(tmp_path / "steady"), time.time

    def step(t):
        years = {45: 1, 70: -1}.get(t)
        if years:
            monkeypatch.setattr(time, "time", lambda: real_time() + years * 365 * 86_400)

    assert live_through(tmp_path / "stepped", step) == steady
    raised, ended = stored(tmp_path / "stepped", "alarm")
    assert [raised["t"], ended["t"]] == alarm_times(steady)
    assert int(raised["time"][:4]) - int(ended["time"][:4]) == 2


def test_only_stamps_and_the_standby_hours_read_the_wall_clock():
    source = PROJECT / "firmware_agent"
    calls = ("time.time()", "time_ns(", "datetime.now(", "today(")
    of_the_unit = (p for p in source.rglob("*.py") if p.parent.name not in ("station", "cli"))
    readers = [p.name for p in of_the_unit if any(c in p.read_text() for c in calls)]
    assert sorted(readers) == ["agent.py", "messages.py"]


def test_a_night_ends_after_two_hours_away_and_leaves_them_out():
    nights, ended = Nights("a"), []
    script = [("no_signal", 100), ("breathing", 3000), ("no_signal", 600), ("breathing", 400)]
    states = [
        State(state) for state, seconds in [*script, ("no_signal", 9000)] for _ in range(seconds)
    ]
    for t, state in enumerate(states, 1):
        ended += filter(None, [nights.step([Reading(t, "a", state, None, 0)], state, t)])
    (night,) = ended
    assert (night.start_t, night.seconds, night.t) == (101, 4000, 4100 + 7200)
    assert night.state_s["no_signal"] == 600


def piece(boot, time, t, synced=True, service_s=0, **more):
    """Of a night that had lasted ten minutes when its start of the agent ended at `t`."""
    totals = as_json_object(Tally("Ada").summary()) | {"seconds": 600, "pauses": 1}
    stamp = {"boot": boot, "id": boot, "time": f"2026-03-{time}:00Z", "clock_synced": synced}
    return (
        totals
        | stamp
        | {"type": "night", "t": t, "start_t": t - 599, "service_s": service_s}
        | more
    )


def test_the_pieces_of_a_night_are_joined_and_two_nights_are_not():
    pieces = [piece("a", "01T23:00", 600), piece("b", "01T23:30", 620), piece("c", "02T22:00", 600)]
    first, second = joined(pieces, {})
    assert (first.totals["pauses"], first.totals["seconds"], second.totals["pauses"]) == (
        2,
        1200,
        1,
    )
    assert first.end_t - first.start_t == 40 * 60


def test_nights_follow_a_new_name_and_are_joined_without_a_clock():
    pieces = [
        piece("a", "01T23:00", 600, False, 600),
        piece("b", "01T22:50", 620, False, 1220, subject="Adele"),
    ]
    (night,) = joined(pieces, {"Ada": "Adele"})
    assert (night.subject, night.started) == ("Adele", None)


def test_a_full_store_gives_up_its_oldest_and_keeps_tonight(tmp_path):
    noise = random.Random(0).randbytes
    with closing(Database(tmp_path)) as database:
        for day in range(40):
            strips = [("b", "a", day, noise(30_000))]
            batch = Batch([message(day, "summary")], clips={f"b-{day}": noise(9000)}, strips=strips)
            database.write(batch, 86_400 * day, False)
            database.trim(0, 500_000)
        days = [day for day, _ in database.strips("b", "a", 0, 99)]
        assert days == list(range(days[0], 40))
        assert 20 < days[0] < 35
        assert database.clip_ids() == {summary["id"] for summary in database.records("summary")}


def test_a_store_from_a_later_release_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as sql:
        sql.execute("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with journal_in(tmp_path) as journal:
        journal.add(Entry(1, [message(1)]))
    assert "later release" in journal.problem
    assert (tmp_path / FILE_NAME).read_bytes() == before


@pytest.mark.parametrize("spoilt_from", [0, 4096])
def test_a_corrupt_file_is_set_aside_and_a_new_one_begun(tmp_path, spoilt_from):
    with journal_in(tmp_path) as journal:
        journal.add(Entry(1, [message(1)]))
    spoilt = (tmp_path / FILE_NAME).read_bytes()[:spoilt_from].ljust(30_000, b"\xa5")
    (tmp_path / FILE_NAME).write_bytes(spoilt)
    with journal_in(tmp_path) as journal:
        journal.add(Entry(1, [message(2)]))
    assert "set aside as corrupt-1.sqlite" in journal.problem
    assert (tmp_path / "corrupt-1.sqlite").read_bytes() == spoilt
    assert [alarm["id"] for alarm in stored(tmp_path, "alarm")] == ["b-2"]


@pytest.mark.parametrize(
    ("fault", "words"), [("max_page_count = 1", "full"), ("query_only = 1", "readonly")]
)
def test_a_full_or_read_only_disk_is_reported_and_caught_up_with(
    tmp_path, monkeypatch, fault, words
):
    write = Database.write

    def failing(self, *arguments):
        self._sql.execute(f"PRAGMA {fault}")
        write(self, *arguments)

    monkeypatch.setattr(Database, "write", failing)
    with journal_in(tmp_path) as journal:
        journal.add(Entry(1, [message(1, padding="x" * 9000)]))
        assert words in wait_for(lambda: journal.problem)
        monkeypatch.undo()
        journal.add(Entry(2, [message(2)]))
        wait_for(lambda: journal.problem is None)
    assert [alarm["id"] for alarm in stored(tmp_path, "alarm")] == ["b-1", "b-2"]


def test_a_blocked_disk_never_touches_the_buzzer(tmp_path, monkeypatch):
    freed = Event()
    monkeypatch.setattr(Database, "write", lambda *_: freed.wait())
    clock = Clock(speed=10)
    pins, driver = RecordingPins(clock.now), Playback(save(SCENE, tmp_path)[0], clock)
    with agent(with_store(tmp_path), driver, clock, pins) as records:
        wait_for(lambda: readings(records, 68))
        freed.set()
    assert alarms(records) == [("bed1", "apnea", True)]
    assert len(pins.pulses()) > 5


def test_the_cap_takes_clips_and_then_summaries_before_alarms(tmp_path):
    with closing(Database(tmp_path)) as database:
        summaries = [message(k, "summary", padding="x" * 400) for k in range(1, 3000)]
        database.write(Batch([message(0), *summaries], clips={"b-0": bytes(500_000)}), 1, False)
        database.trim(0, max_bytes=1_000_000)
        left = [record["id"] for record in database.records("alarm", "summary")]
        assert database.clip_ids() == set()
    assert (left[0], left[-1]) == ("b-0", "b-2999")
    assert 1000 < len(left) < 2200


def test_retention_counts_days_of_running_over_all_starts(tmp_path):
    for start in range(3):
        with journal_in(tmp_path, keep_days=1) as journal:
            journal.add(Entry(60_000, [message(start)]))
    assert [alarm["id"] for alarm in stored(tmp_path, "alarm")] == ["b-1", "b-2"]


def test_a_store_that_is_only_in_memory_says_so():
    with (
        tempfile.TemporaryDirectory(dir="/dev/shm") as folder,
        Reporter(
            Settings(subjects=[{"name": "a"}], storage={"directory": folder}), Clock()
        ) as unit,
    ):
        assert "is in memory" in wait_for(lambda: unit.problems().get("store"))
