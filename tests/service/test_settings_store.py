"""One set of settings, whichever side changes it, and nights that outlast every restore."""

import itertools
import os
import random
import shutil
import signal
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest
import tomli_w
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from firmware_agent.alarms.summaries import Tally
from firmware_agent.config.file import in_force, load_settings
from firmware_agent.errors import SettingsError
from firmware_agent.outputs.messages import Message
from firmware_agent.outputs.store import backup
from firmware_agent.outputs.store.database import Batch, Database
from firmware_agent.records import as_json_object
from firmware_agent.service import form, people, restoring
from firmware_agent.service.settings_store import SettingsStore

CARD = {
    "storage": {"directory": "."},
    "reader": {"url": "llrp://reader.local", "region": "etsi"},
    "subjects": [{"name": "Ada"}],
}
VALUES = {
    "alarms.apnea_after_s": [15, 25, 40],
    "alarms.away_after_s": [60, 300],
    "reader.power_dbm": [18, 24.5],
    "heartbeat.url": ["https://example.org/a", "https://example.org/b"],
    "network.time_zone": ["Europe/Berlin", "Asia/Calcutta"],
}
CHANGE = st.sampled_from([(key, value) for key, values in VALUES.items() for value in values])


def save(store, edit):
    store.save(store.propose(edit))


class Card(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.config, self.file = self.folder / "unit.toml", {k: v.copy() for k, v in CARD.items()}
        self.config.write_text(tomli_w.dumps(self.file))
        self.store, self.wanted, self.names, self.nights = (
            SettingsStore(self.config),
            {},
            {"Ada"},
            set(),
        )
        self.backed_up = None

    def teardown(self):
        shutil.rmtree(self.folder)

    @rule(change=CHANGE)
    def edit_the_file(self, change):
        """An edit is in force from the next start."""
        (table, key), value = change[0].split("."), change[1]
        if self.file.setdefault(table, {}).get(key) != value:
            self.file[table][key] = self.wanted[change[0]] = value
            self.config.write_text(tomli_w.dumps(self.file))
            self.power_cut()

    @precondition(lambda self: len(self.names) < 4)
    @rule(on_the_page=st.booleans())
    def add_a_person(self, on_the_page):
        name = f"person {len(self.file['subjects'])} {len(self.names)} {on_the_page}"
        if on_the_page:
            save(self.store, lambda document: people.put(document, None, {"name": name}))
        else:  # while the unit runs
            self.file["subjects"] = [*self.file["subjects"], {"name": name}]
            self.config.write_text(tomli_w.dumps(self.file))
        self.names.add(name)

    @rule(change=CHANGE)
    def save_on_the_page(self, change):
        save(self.store, lambda document: form.apply(document, dict([change])))
        self.wanted[change[0]] = change[1]

    @rule()
    def power_cut(self):
        self.store = SettingsStore(self.config)

    @rule()
    def sleep_a_night(self):
        boot = f"boot{len(self.nights)}"
        stamp = {"type": "night", "start_t": 1, "boot": boot, "id": boot, "clock_synced": False}
        with closing(Database(self.folder)) as database:
            database.write(
                Batch([Message(as_json_object(Tally("Ada").summary()) | stamp, 0)]), 1, False
            )
        self.nights.add(boot)

    @rule()
    def back_up(self):
        document, of_file, _ = in_force(self.config)
        backup.write_backup(
            restoring.backup_texts(document, of_file, {}), self.folder, self.folder / "b.zip"
        )
        self.backed_up = dict(self.wanted), set(self.names)

    @precondition(lambda self: self.backed_up)
    @rule()
    def restore(self):
        (transfer := self.folder / "transfer").mkdir(exist_ok=True)
        texts, theirs = backup.unpack_backup(self.folder / "b.zip", transfer)
        save(self.store, lambda document: restoring.restore(document, texts, self.folder))
        if theirs:
            backup.add_nights(theirs, self.folder)
        network = {key: value for key, value in self.wanted.items() if key.startswith("network")}
        self.wanted, self.names = self.backed_up[0] | network, set(self.backed_up[1])

    @invariant()
    def nothing_is_lost(self):
        document = in_force(self.config).document
        found = {
            f"{name}.{key}": x
            for name, table in document.items()
            if isinstance(table, dict)
            for key, x in table.items()
        }
        assert {key: value for key, value in found.items() if key in VALUES} == self.wanted
        assert {subject["name"] for subject in document["subjects"]} == self.names
        if self.nights:
            with closing(Database(self.folder, read_only=True)) as database:
                assert sorted(night["boot"] for night in database.periods()) == sorted(self.nights)


TestCard = Card.TestCase
TestCard.settings = settings(max_examples=40, stateful_step_count=16)


@pytest.fixture
def store(tmp_path):
    (tmp_path / "unit.toml").write_text(tomli_w.dumps(CARD))
    return SettingsStore(tmp_path / "unit.toml")


@pytest.mark.parametrize(
    "text", ["a\N{NO-BREAK SPACE}long key", "a \N{REPLACEMENT CHARACTER} key", ' \'a\\ "key" ']
)
def test_what_is_saved_comes_back_exactly(store, text):
    save(
        store,
        lambda d: form.apply(
            d, {"uplink.url": "mqtt://b", "uplink.username": "u", "uplink.password": text}
        ),
    )
    assert load_settings(store.config).uplink.password.get_secret_value() == text


@pytest.mark.parametrize("text", ["x" * 70_000, "half a pair \ud800"], ids=["too long", "no text"])
def test_what_could_not_be_read_back_is_not_saved(store, text):
    with pytest.raises(SettingsError):
        save(
            store,
            lambda d: form.apply(
                d, {"uplink.url": "mqtt://b", "uplink.username": "u", "uplink.password": text}
            ),
        )
    assert load_settings(store.config).uplink is None


def test_a_damaged_copy_of_the_pages_changes_leaves_the_file_in_force_and_is_said(store):
    (store.config.parent / "page-settings.toml").write_bytes(b"\xff\0")
    assert "enter it again" in SettingsStore(store.config).problem
    assert load_settings(store.config).subjects[0].name == "Ada"


def test_a_cut_while_settings_are_saved_leaves_the_old_or_the_new(store):
    rng, seen = random.Random(0), set()
    proposals = [
        store.propose(lambda d, s=s: form.apply(d, {"alarms.apnea_after_s": s})) for s in (30, 40)
    ]
    for _ in range(30):
        if not (child := os.fork()):
            for proposal in itertools.cycle(proposals):
                store.save(proposal)
        time.sleep(rng.uniform(0, 0.05))
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        seen.add(load_settings(store.config).alarms.apnea_after_s)
    assert {30, 40} <= seen <= {20, 30, 40}


def test_a_backup_brings_certificates_and_baselines_but_not_a_strangers_wifi_password(tmp_path):
    (tmp_path / "ca.crt").write_text("the authority")
    network = {"wifi_name": "Home", "wifi_password": "the card's key", "wifi_country": "DE"}
    uplink = {"url": "mqtts://broker.local", "ca_file": str(tmp_path / "ca.crt")}
    texts = restoring.backup_texts(
        CARD | {"network": network, "uplink": uplink}, {"network": network}, {"Kim": (17.0,)}
    )
    assert "the card's key" not in str(texts)
    restoring.restore(document := {}, texts, tmp_path / "new")
    restoring.write_files(texts, tmp_path / "new")
    assert Path(document["uplink"]["ca_file"]).read_text() == "the authority"
    assert restoring.baselines_of(texts) == {"Kim": (17.0,)}
