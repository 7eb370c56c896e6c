"""The station with a real broker, a real unit and Chromium."""

import csv
import json
import signal
import subprocess
from contextlib import closing

import pytest
from broker import Broker, free_port
from browsing import fill, look, press, shows, sounds
from helpers import COMMAND, wait_for
from household import Household, ask
from paho.mqtt import publish
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families
from receiver import receiver
from ward import APNEA, Station, record, send, state

from firmware_agent.outputs.store.database import Database

pytestmark = pytest.mark.slow

TRIP = {"start_t": 1, "moving_s": 600, "judged_s": 150, "baseline_bpm": 17, "lowest_bpm": 16}
TRIP |= {"warnings": 0, "highest_level": 0, "subject": "=Kim"}


def tile(tab, device):
    return tab.locator(f'[data-device="{device}"]')


def screen(tab, station):
    tab.goto(station.home)
    tab.click("#listen")
    return tab


def test_a_late_start_two_screens_an_answer_and_a_dead_unit(tmp_path, broker, phones):
    uplink = f'[uplink]\nurl = "{broker.url}"\ndevice = "bed-1"\n'
    home = Household(tmp_path, "Ada", more=uplink)
    with home:
        home.until_all_breathe()
        home.bodies[0].breathes = False
        wait_for(lambda: home.states() == ["apnea"])
        with Station(broker, tmp_path / "station") as station:
            wall, phone = screen(phones(1280, 720), station), screen(phones(), station)
            shows(tile(wall, "bed-1"), "Ada: not breathing for")
            sounds(wall)
            press(phone, "I am coming")
            shows(phone, "Write your name")
            fill(phone, carer="Mira")
            look(phone, "station-phone")
            press(phone, "I am coming")
            shows(tile(wall, "bed-1"), "Mira is coming")
            expect(wall).to_have_title("breathwatch station")
            beeps = len(home.pins.pulses())
            wait_for(lambda: len(home.pins.pulses()) > beeps + 10)
            home.pins.pressed = True
            shows(tile(wall, "bed-1"), "The button was pressed")
            home.pins.pressed = False
            home.bodies[0].breathes = True
            wait_for(lambda: home.ask("/standby", {"on": False})[0] == 200)  # the press was long
            shows(tile(wall, "bed-1"), "Breathing, 13/min")

            home.stop()
            shows(tile(wall, "bed-1"), "no news from the unit")
            shows(tile(wall, "bed-1"), "Ada")
            sounds(wall)
            press(phone, "Nights and trips")
            press(phone, "Report")
            expect(phone.locator("h1")).to_have_text("Ada (bed-1)")
            press(wall, "Units")
            press(wall, "Retire")
            press(wall, "Retire bed-1")
            expect(tile(wall, "bed-1")).to_have_count(0)
        shows(wall.locator("#stale"), "No news from the station")
        with station:
            expect(wall.locator("#stale")).to_have_count(0)
            assert station.units() == {}


def test_the_roster_and_every_record_outlast_restarts_of_both(tmp_path, phones):
    options = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    alarm = record(1, kind="apnea", active=True)
    with Broker(tmp_path, options) as broker:
        station = Station(broker, tmp_path / "station", speed=10)
        with station:
            tab = screen(phones(1280, 720), station)
            press(tab, "Units")
            fill(tab, device="bed 9", name="Ben")
            press(tab, "Expect it")
            shows(tab.locator(".mistake"), "letters, digits")
            fill(tab, device="bed-9")
            press(tab, "Expect it")
            shows(tab, "It is on the board")
            send(broker, "bed-1", state(alarms=[APNEA]))
            wait_for(lambda: send(broker, "bed-1", alarm) or station.ask("/alarms.json")[1])
            wait_for(lambda: station.ask("/answer", {"device": "bed-1", "who": "Mira"})[0] == 200)
            broker.stop()
            shows(tab.locator("header"), "The station cannot hear any unit")
            sounds(tab)
            look(tab, "station-no-broker")
            broker.start()
            expect(tab.locator("header")).not_to_contain_text("cannot hear")
        for message in (
            alarm,
            alarm | {"id": "b-2", "active": False},
            record(601, "trip", **TRIP),
        ) * 2:
            send(broker, "bed-1" if message["type"] == "alarm" else "van-1", message)
        broker.stop()
        broker.start()
        with station:
            shows(tile(tab, "bed-9"), "no news from the unit")
            shows(tile(tab, "bed-1"), "Ada")
            wait_for(lambda: station.ask("/history.json")[1])
            press(tab, "‹ Back")
            press(tab, "Handover")
            shows(
                tab.locator("#episodes li", has_text="Ada (bed-1): not breathing"),
                "Mira is coming, after",
            )
            tab.emulate_media(media="print")
            look(tab, "handover")
            assert "25% judged" in station.ask("/history.json")[1][0]["text"]
            (trip,) = csv.DictReader(
                station.ask("/periods.csv")[1].decode("utf-8-sig").splitlines()
            )
            assert (trip["subject"], trip["judged_s"]) == ("'=Kim (van-1)", "150")
    with closing(Database(tmp_path / "station", read_only=True)) as database:
        ids = [each["id"] for each in database.records("alarm", "trip") if each["subject"]]
    assert sorted(ids) == ["bed-1.b-1", "bed-1.b-2", "van-1.b-601"]


def test_an_alarm_that_nobody_answers_reaches_the_contacts_and_prometheus(tmp_path, broker):
    contacts, page = (
        [{"url": f"json://127.0.0.1:{(port := free_port())}"}],
        {"password": "a long password"},
    )
    with (
        receiver(port) as heard,
        Station(broker, tmp_path, speed=20, notify=contacts, page=page) as station,
    ):
        wait_for(lambda: send(broker, "bed-1", state(alarms=[APNEA])) or heard)
        assert heard[0][1]["title"] == "Ada (bed-1): not breathing"
        families = text_string_to_metric_families(station.ask("/metrics")[1].decode())
        samples = [(s.name, s.labels, s.value) for family in families for s in family.samples]
        assert ("breathwatch_alarms", {"device": "bed-1", "kind": "apnea"}, 1) in samples
        assert {
            ask(station.port, path)[0]
            for path in ("/state.json", "/metrics", "/history.json", "/alarms.csv")
        } == {401}


@pytest.mark.parametrize("beds", [12, 200])
def test_a_whole_ward_fits_a_wall_screen_with_the_worst_first(tmp_path, broker, phones, beds):
    states = {n: state(f"Resident {n}") for n in range(beds)}
    states[7] = state(state="apnea", alarms=[APNEA])
    states[3] = state("<i>Ben", "no_signal", [{"subject": "<i>Ben", "kind": "no_signal"}])
    states[5], states[6] = state("Cy", "standby"), state("Di", "away")
    with Station(broker, tmp_path) as station:
        tab = screen(phones(1920, 1080), station)
        messages = [
            (f"breathwatch/bed-{n:03}/state", json.dumps(each), 1) for n, each in states.items()
        ]
        publish.multiple(messages, "127.0.0.1", broker.port)
        expect(tab.locator("#troubled h2")).to_have_text(["bed-007", "bed-003"])
        expect(tab.locator(".tile")).to_have_count(beds)
        expect(tab.locator(".tile").last).to_be_in_viewport(ratio=1)
        shows(tile(tab, "bed-005"), "Standby: not watching, ")
        assert tab.locator("i").count() == 0
        look(tab, f"station-{beds}")


def test_one_command_shows_a_simulated_ward(broker):
    port = free_port()
    with subprocess.Popen([*COMMAND, "demo", "--ward", "--port", str(port)]) as demo:
        try:
            wait_for(
                lambda: (
                    [u["link"] for u in (ask(port, "/state.json")[1] or {"units": []})["units"]]
                    == ["online"] * 3
                ),
                90,
            )
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
