"""What earlier releases stored opens whole. Those releases wrote the fixtures."""

import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest
from helpers import PROJECT

from firmware_agent.config.file import check_document, in_force, load_settings
from firmware_agent.outputs.store import backup
from firmware_agent.outputs.store.database import FILE_NAME, MIGRATIONS, Database
from firmware_agent.reports import edf, page, sources, table
from firmware_agent.service import restoring
from firmware_agent.service.carryover import parse_saved
from firmware_agent.service.settings_store import SettingsStore

FIXTURES = PROJECT / "tests/fixtures"


def store_of(version, folder):
    folder.mkdir(exist_ok=True)
    with closing(sqlite3.connect(folder / FILE_NAME)) as sql:
        sql.executescript((FIXTURES / version / "store.sql").read_text())
    return folder


def page_settings(folder):
    return (FIXTURES / "0.2/page-settings.toml").read_text().replace("@FOLDER@", str(folder))


def assert_whole(database):
    kinds = [r["type"] for r in database.records("alarm", "event", "pause", "summary", "night")]
    assert sorted(kinds) == ["alarm", "alarm", "event", "night", "summary"]
    assert database.clip(database.records("alarm")[0]["id"]).startswith(b"\x1f\x8b")
    (timeline,) = sources.from_store(database, None)
    assert [event.kind for event in timeline.events] == ["pause"]
    assert all(
        (page.render([timeline], "the store"), edf.render([timeline]), table.render([timeline]))
    )
    return timeline


@pytest.mark.parametrize("version", ["0.1", "0.2"])
def test_a_store_opens_whole(tmp_path, version):
    with closing(Database(store_of(version, tmp_path), read_only=True)) as untouched:
        assert len(untouched.periods()) == 1
    with closing(Database(tmp_path)) as database:
        database.adopt_drafts(unsent=True)
        timeline = assert_whole(database)
    assert (len(timeline.spans()) > 60) == (version == "0.2")
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as sql:
        assert sql.execute("PRAGMA user_version").fetchone() == (len(MIGRATIONS),)


def test_the_first_settings_file_loads():
    assert load_settings(FIXTURES / "0.1/breathwatch.toml").subjects[0].tags[1].site == "abdomen"


def assert_as_saved(settings):
    assert (settings.alarms.apnea_after_s, settings.subjects[0].name) == (25, "bed1")
    assert (len(settings.notify), settings.network.wifi_name) == (1, "Home")
    assert settings.page.password.get_secret_value() == "a page password"


def test_what_was_saved_on_the_page_stays_in_force_and_then_outlasts_an_edit(tmp_path):
    config = shutil.copy(FIXTURES / "0.2/breathwatch.toml", tmp_path / "breathwatch.toml")
    (tmp_path / "page-settings.toml").write_text(page_settings(tmp_path))
    assert_as_saved(load_settings(config))
    SettingsStore(config)
    config.write_text(config.read_text() + 'hostname = "cot"\n')
    assert_as_saved(load_settings(config))
    assert in_force(config).problem is None


def test_what_was_carried_over_is():
    people = parse_saved((FIXTURES / "0.2/carried.json").read_bytes()).people
    assert people["bed1"].person.phase == "apnea"
    assert people["bed2"].person.standby.waited_s == 60
    assert people["driver"].baselines_bpm == (17, 16.5)


def test_a_backup_restores_onto_a_blank_card(tmp_path):
    with zipfile.ZipFile(tmp_path / "backup.zip", "w") as archive:
        archive.writestr("breathwatch.toml", page_settings("/var/lib/breathwatch"))
        archive.write(store_of("0.2", tmp_path / "old") / FILE_NAME, FILE_NAME)
    texts, theirs = backup.unpack_backup(tmp_path / "backup.zip", tmp_path)
    restoring.restore(document := {}, texts, tmp_path)
    assert_as_saved(check_document(document))
    (new := tmp_path / "new").mkdir()
    backup.add_nights(theirs, new)
    with closing(Database(new)) as database:
        assert_whole(database)
