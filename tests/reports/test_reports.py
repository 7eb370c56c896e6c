import csv
import re
import shutil
from contextlib import closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyedflib
import pytest
from flask import Flask
from helpers import breathwatch, read_file, reads_of, report_through, save

from firmware_agent.config.file import load_settings
from firmware_agent.monitor import Monitor
from firmware_agent.outputs.messages import Message
from firmware_agent.outputs.store.database import Batch, Database
from firmware_agent.records import Alarm, Event, Kind, Reading, State, Trip
from firmware_agent.reports import page, sources, table
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper
from firmware_agent.simulation.stories import drowsy_drive
from firmware_agent.web import nights

NAME = "=Zoë<script>alert(1)</script>"
BREATHING = Breathing.synthetic(300, 14).with_pause(100, 35)
SCENE = Scene((Sleeper(NAME, BREATHING, away=((200, 240),)),), 300)
SOURCES = pytest.mark.parametrize("stored", [False, True], ids=["recording", "store"])


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A recording, its settings, and the store that the unit would have kept of it."""
    recording, config = save(
        SCENE, tmp_path_factory.mktemp("night"), '[storage]\ndirectory = "s"\n'
    )
    report_through(load_settings(config), read_file(recording), 299, finish=True)
    return recording, config


def make(command, night, stored, output):
    recording, config = night
    result = breathwatch(
        command, *[recording] * (not stored), "--config", config, "--output", output
    )
    assert result.returncode == 0, result.stderr
    return output


@pytest.fixture(params=[390, 1280], ids=["phone", "desktop"])
def tab(request, phones):
    return phones(request.param)


def figures(tab):
    names, values = (tab.locator(part).all_inner_texts() for part in ("dt", "dd"))
    return dict(zip(names, values, strict=True))


@SOURCES
def test_a_nights_page(night, stored, tab, tmp_path):
    asked = []
    tab.on("request", lambda request: asked.append(request.url))
    tab.goto(url := make("report", night, stored, tmp_path / "night.html").as_uri())
    shown = figures(tab)
    assert tab.locator("h1").inner_text() == NAME
    assert tab.locator("canvas").count() >= 2
    assert asked == [url]
    assert float(shown["Mean rate"].removesuffix("/min")) == pytest.approx(14, abs=0.5)
    apnea, blind = tab.locator("figure").all()
    assert "not breathing" in apnea.text_content()
    assert "cannot see" in blind.text_content()
    x, y = np.array(
        re.findall(r"([\d.]+),(\d+)", apnea.locator("path").get_attribute("d")), float
    ).T
    assert np.ptp(y[(x > 520) & (x < 700)]) < 0.25 * min(np.ptp(y[x < 400]), np.ptp(y[x > 850]))
    whole = tab.locator("canvas").last.evaluate("canvas => canvas.toDataURL()")
    tab.locator("ol button").first.click()
    tab.wait_for_function(
        "whole => [...document.querySelectorAll('canvas')].pop().toDataURL() != whole", arg=whole
    )


@pytest.mark.slow
def test_the_page_the_list_the_report_and_both_exports_agree(night, tmp_path):
    config, told = night[1], {}
    for stored in (False, True):
        html = make("report", night, stored, tmp_path / f"{stored}.html").read_text()
        tiles = dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", html))
        with make("export", night, stored, tmp_path / f"{stored}.csv").open() as file:
            rows = list(csv.DictReader(file))
        with pyedflib.EdfReader(str(make("export", night, stored, tmp_path / "a.edf"))) as edf:
            _, lengths, texts = edf.readAnnotations()
        (pause_s,) = lengths[texts == "Pause in breathing (1)"]
        assert (tiles["Pauses"], tiles["Longest pause"]) == ("1", f"{pause_s:.0f} s")
        assert sum(row["event"] == "pause" for row in rows) == pytest.approx(pause_s, abs=1)
        assert sum(text.startswith("Alarm") for text in texts) == int(tiles["Alarms"]) == 2
        told[stored] = tiles
    assert told[True] == told[False]
    (listed,) = map(nights.listed, nights.stored(load_settings(config).storage.directory, {}))
    assert listed["text"] in breathwatch("report", "--config", config, "--list").stdout
    assert told[True]["Monitored"] in listed["text"]
    assert "pauses 1, alarms 2" in listed["text"]


def test_a_recordings_date_reaches_the_edf(night, tmp_path):
    header, *rows = night[0].read_text().splitlines()[:2000]
    dated = (f"{1_740_000_000 + float(t):.4f},{r}" for t, r in (row.split(",", 1) for row in rows))
    (recording := tmp_path / "dated.csv").write_text("\n".join([header, *dated]))
    path = make("export", (recording, night[1]), False, tmp_path / "dated.edf")
    with pyedflib.EdfReader(str(path)) as edf:
        assert edf.getStartdatetime().timestamp() == pytest.approx(1_740_000_000, abs=1)


def test_local_times_across_daylight_saving_invent_no_hour(night, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    began = datetime(2026, 3, 29, 0, 59, 30, tzinfo=UTC)
    header, *rows = night[0].read_text().splitlines()
    lines = [header.replace("time_s", "timestamp")]
    for time_s, rest in (row.split(",", 1) for row in rows):
        if float(time_s) < 60:
            local = (began + timedelta(seconds=float(time_s))).astimezone(ZoneInfo("Europe/Berlin"))
            lines.append(f"{local:%Y-%m-%d %H:%M:%S.%f},{rest}")
    (recording := tmp_path / "local.csv").write_text("\n".join(lines))
    exported = make("export", (recording, night[1]), False, tmp_path / "out.csv").read_text()
    assert len(exported.splitlines()) < 65
    assert set(re.findall(r"(\d\d:\d\d):\d\d", exported)) == {"01:59", "03:00"}


def test_the_page_reaches_every_night_and_names_its_export_by_person_and_date(night, tmp_path):
    shutil.copytree(load_settings(night[1]).storage.directory, tmp_path, dirs_exist_ok=True)
    with closing(Database(tmp_path)) as database:
        (tonight,) = database.records("night")
        first = datetime(2025, 1, 1, 12, tzinfo=UTC)
        for day in range(40):
            time = (first + timedelta(days=day)).isoformat()
            stamp = {"id": f"b{day}-1", "boot": f"b{day}", "time": time, "clock_synced": True}
            database.write(Batch([Message(tonight | stamp | {"subject": "Ada"}, 0)]), 0, False)
    app = Flask(__name__)
    app.register_blueprint(nights.routes(tmp_path, dict))
    listed = [row for row in app.test_client().get("/history.json").json if row["who"] == "Ada"]
    assert len(listed) == 40
    export = app.test_client().get("/nights/b0-1.csv")
    assert "Ada 2025-01-01" in export.headers["Content-Disposition"]


def test_a_trips_page_has_the_baseline_and_the_warnings(tab, tmp_path):
    records = [
        Reading(t, "driver", State.BREATHING, 17 - t // 400 * 2, 0.9) for t in range(1, 1200)
    ]
    records += [Alarm(900 + 60 * n, "driver", Kind.DROWSINESS, True, n) for n in (1, 2)]
    records.append(Trip(1200, "driver", 20, 1100, 800, 17.0, 13.0, 1, 2))
    tab.set_content(
        page.render(sources.from_records(drowsy_drive().settings(), records), "a").decode()
    )
    assert (figures(tab)["Baseline (dashed)"], figures(tab)["Warnings"]) == ("17.0/min", "1")
    assert "apnea" not in tab.locator("body").inner_text()
    assert "up to level 2" in tab.locator("figcaption").text_content()


def test_ten_hours_with_an_alarm_a_minute_stay_under_5_mb():
    rng, records = np.random.default_rng(0), []
    for t in range(1, 36_001):
        state = State.APNEA if t % 60 > 45 else State.BREATHING
        records.append(
            Reading(t, NAME, state, rng.uniform(10, 20), 0.9, motion=rng.normal(size=(3, 10)))
        )
        if t % 60 in (45, 59):
            records += [
                Alarm(t, NAME, Kind.APNEA, t % 60 == 45),
                Event(t, NAME, "pause", t - 30, 30),
            ]
    html = page.render(sources.from_records(SCENE.settings(), records), "a")
    assert html.count(b"<figure") == 600
    assert len(html) < 5e6


def test_the_time_without_sight_after_an_apnea_is_no_pause():
    sleeper = Sleeper("bed1", Breathing.synthetic(45, 18).with_pause(40, 300), away=((75, 300),))
    scene = Scene((sleeper,), 300)
    records = Monitor(scene.settings()).advance(reads_of(scene), 300)
    (timeline,) = sources.from_records(scene.settings(), records)
    assert timeline.totals["pauses"] == 1
    assert timeline.totals["longest_pause_s"] < 45


@SOURCES
def test_csv_keeps_a_name_as_text(night, stored, tmp_path):
    with make("export", night, stored, tmp_path / "night.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["subject"] for row in rows} == {f"'{NAME}"}
    assert len(rows) == pytest.approx(299, abs=30 * stored)
    assert {row["alarms"] for row in rows} == {"", "apnea", "no_signal"}


@pytest.mark.parametrize("name", ["+1", "-1", "@x", "a;=1"])
def test_no_cell_starts_a_formula(name):
    assert not re.search(r"(^|;)[=+\-@]", table._as_text(name))


@SOURCES
def test_another_library_reads_the_edf_back(night, stored, tmp_path):
    with pyedflib.EdfReader(str(make("export", night, stored, tmp_path / "night.edf"))) as edf:
        assert edf.filetype == pyedflib.FILETYPE_EDFPLUS
        assert edf.getSignalLabels() == [
            "Resp effort 1",
            "Resp rate 1",
            "Resp chest 1",
            "Resp abdomen 1",
        ]
        effort, rate = edf.readSignal(0), edf.readSignal(1)
        events = {
            text: (at, length) for at, length, text in zip(*edf.readAnnotations(), strict=True)
        }
    start_s, length_s = events["Pause in breathing (1)"]
    assert length_s == pytest.approx(35, abs=3)
    assert f"Person 1 is {NAME}" in events
    assert events["Alarm: apnea (1)"][0] - start_s == pytest.approx(20, abs=3)
    assert np.median(rate[rate > 1]) == pytest.approx(14, abs=0.5)
    # The waveform is the true one, in its right place. Which way is up cannot always be told.
    before = np.arange(-300, 0) / 10
    true = BREATHING.at(BREATHING.pauses[0][0] + before)
    fits = [
        np.corrcoef(true, effort[round(10 * start_s) + k - 300 :][:300])[0, 1]
        for k in range(-15, 15)
    ]
    assert np.abs(fits).max() > 0.9


def test_a_stored_night_is_chosen_by_its_id(night, tmp_path):
    config = ("--config", night[1])
    night_id = breathwatch("report", *config, "--list").stdout.split()[0]
    output = ("--output", tmp_path / "night.html")
    assert "see --list" in breathwatch("report", *config, "--id", "other", *output).stderr
    assert breathwatch("report", *config, "--id", night_id, *output).returncode == 0


def test_an_export_never_replaces_a_recording(night, tmp_path):
    recording, config = night
    (other := tmp_path / "other.csv").write_text("time_s,epc\n")
    for output in (recording, other):
        before = output.read_bytes()
        assert (
            breathwatch("export", recording, "--config", config, "--output", output).returncode == 1
        )
        assert output.read_bytes() == before
