"""What a save, a restart, a power cut or a bad disk does to a night and its alarms."""

import os
from contextlib import closing
from threading import Event

import pytest
from helpers import alarms, of_type, readings, wait_for
from household import Household

from firmware_agent.alarms.person import Person, Standby
from firmware_agent.alarms.watch import Carryover
from firmware_agent.errors import OutputError
from firmware_agent.outputs.store.database import Database
from firmware_agent.records import Alarm
from firmware_agent.reports import sources
from firmware_agent.service import carryover, main
from firmware_agent.service.carryover import CarryoverStore, Saved

ON_STANDBY = Saved({"a": Carryover(Person(standby=Standby("button", departed=True)))})


def kept(folder, *each):
    with CarryoverStore(None, folder) as store:
        found = store.recall()
        for saved in each:
            store.keep(saved, saved)
    return found


def test_a_disk_that_cannot_be_written_brings_back_no_old_standby(tmp_path, monkeypatch):
    kept(tmp_path, ON_STANDBY)
    assert kept(tmp_path).people["a"].person.standby

    def full(*_):
        raise OutputError("No space left on device")

    monkeypatch.setattr(carryover, "write_file", full)
    assert kept(tmp_path).people["a"].person.standby is None


@pytest.mark.slow
def test_a_disk_that_blocks_at_the_start_is_heard(tmp_path, monkeypatch):
    free, real = Event(), main.SettingsStore
    monkeypatch.setattr(main, "SettingsStore", lambda config: free.wait() and real(config))
    home = Household(tmp_path, "Ada", speed=10)
    home.start(awaited=False)
    try:
        wait_for(lambda: any(off_s - on_s > 0.7 for on_s, off_s in home.pins.pulses()))
    finally:
        free.set()
        home.stop()


@pytest.mark.slow
def test_a_night_with_saves_and_restarts_is_one_night_and_every_alarm_gets_its_end(
    tmp_path, monkeypatch, broker
):
    heard = broker.listen("breathwatch/cot/alarm")
    uplink = f'[uplink]\nurl = "{broker.url}"\ndevice = "cot"\n'
    with Household(tmp_path, "Ada", more=uplink, speed=8) as home:
        for power_cut in (False, True):
            home.until_all_breathe()
            assert home.change(network__time_server=f"time{power_cut}.local")[0] == 200
            home.bodies[0].breathes = False
            wait_for(lambda: home.states() == ["apnea"])
            home.stop()
            if power_cut:
                monkeypatch.setenv("XDG_RUNTIME_DIR", os.fspath(tmp_path))
            home.start()
            wait_for(lambda: readings(home.records))
            assert of_type(Alarm, home.records)[0].t <= readings(home.records)[0].t
            home.bodies[0].breathes = True
            wait_for(lambda: ("Ada", "apnea", False) in alarms(home.records))
        wait_for(lambda: readings(home.records, 62))
        (night,) = home.ask("/history.json")[1]
    assert [a["active"] for _, a in heard if a["kind"] == "apnea"] == [True, True, False] * 2
    with closing(Database(tmp_path / "store", read_only=True)) as database:
        (timeline,) = sources.from_store(database, night["id"])
    assert len(timeline.events) >= 2
    assert timeline.totals["alarms"] >= 2
