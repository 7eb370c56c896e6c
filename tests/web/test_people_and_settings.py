"""Second thoughts, on a unit that is watching."""

import re

import pytest
from browsing import fill, look, press, shows
from helpers import alarms, of_type, readings, wait_for
from household import Household
from playwright.sync_api import expect

from firmware_agent.config.file import load_settings
from firmware_agent.records import Night
from firmware_agent.simulation.scene import epc_of

pytestmark = pytest.mark.slow


def row(tab, name):
    return tab.locator("#listed li", has=tab.get_by_text(name, exact=True))


def assert_always_watched(home, name):
    own = [r for r in readings(home.records) if r.subject == name]
    assert re.fullmatch("w+b+", "".join(reading.state[0] for reading in own))
    assert (name, "no_signal", True) not in alarms(home.records)


def test_people_are_added_changed_and_removed_while_the_others_are_watched(tmp_path, phones):
    with Household(tmp_path, "Ada", bodies=2) as home:
        tab, other = home.open(phones()), home.open(phones())
        press(tab, "People")
        press(tab, "Add a person")
        fill(tab, name="ada")
        press(tab, "Find their tags")
        shows(tab.locator(".mistake"), "Someone else has this name")
        fill(tab, name="Ben")
        tab.click("summary")
        fill(tab, alarms__apnea_after_s=5)
        press(tab, "Find their tags")
        shows(tab.locator(".mistake"), "5 is too low")
        look(tab, "person")
        fill(tab, alarms__apnea_after_s="12,5")
        press(tab, "Find their tags")
        expect(tab.locator(".tag input:checked")).to_have_count(2)
        expect(tab.locator(".tag")).to_have_count(2)  # Ada's are not offered
        tab.get_by_label("Clothes").first.fill("blue pyjamas")
        tab.reload()
        expect(tab.get_by_label("Clothes").first).to_have_value("blue pyjamas")
        expect(tab.locator(".tag input:checked")).to_have_count(2)
        look(tab, "tags")
        press(tab, "Save")
        expect(tab.locator("article.breathing")).to_be_visible()
        home.bodies[1].breathes = False
        shows(tab.locator("#proven"), "Ben")
        expect(tab.locator("article")).to_have_class("apnea")
        look(tab, "proof")
        home.bodies[1].breathes = True
        expect(tab.locator("#alarms")).to_be_empty()
        ben = load_settings(home.config).subjects[1]
        assert (ben.alarms.apnea_after_s, ben.tags[0].epc, ben.tags[0].set) == (
            12.5,
            epc_of(2),
            "blue pyjamas",
        )

        press(other, "People")
        press(row(other, "Ben"), "Name and limits")
        press(tab, "‹ Back")
        press(row(tab, "Ben"), "Name and limits")
        fill(tab, name="Benedikt")
        press(tab, "Save")
        shows(other, "renamed or removed")
        look(tab, "people")
        assert wait_for(
            lambda: {n["who"] for n in home.ask("/history.json")[1]} == {"Ada", "Benedikt"}
        )

        press(row(tab, "Benedikt"), "Remove")
        press(tab, "Keep Benedikt")
        press(row(tab, "Benedikt"), "Remove")
        press(tab, "Remove Benedikt")
        expect(tab.locator("#listed li")).to_have_count(1)
    assert_always_watched(home, "Ada")


def test_mistakes_stand_at_their_fields_and_a_save_leaves_no_gap(tmp_path, phones):
    contacts = "".join(f'[[notify]]\nurl = "json://127.0.0.1:{port}"\n' for port in (1, 2))
    contacts += "after_s = 300\n"
    with Household(tmp_path, "Ada", more=contacts) as home:
        tab, other = home.open(phones()), home.open(phones())
        press(tab, "Settings")
        press(other, "Settings")
        for key, text in {
            "alarms.apnea_after_s": "twenty",
            "alarms.rate_low_bpm": "2",
            "standby.start": "07:00",
            "notify.2.url": "jsno://127.0.0.1:1",
            "notify.2.after_s": "60",
            "heartbeat.url": "hc-ping",
            "uplink.url": "broker.local",
            "uplink.username": "cot",
            "reader.power_dbm": "99",
            "network.wifi_password": "a password alone",
            "network.time_zone": "Berlin",
        }.items():
            tab.fill(f'[name="{key}"]', text)
            press(tab, "Save")
            expect(tab.locator(".mistake")).to_have_count(1)
            assert not re.search(r"_|\[|--|\bkey\b|[{}]", tab.inner_text(".mistake")), key
            press(tab, "Undo what I typed")
            press(tab, "Save")
            shows(tab, "Nothing has been changed")

        fill(tab, reader__url="llrp://127.0.0.1:2")
        tab.reload()
        expect(tab.locator('[name="reader.url"]')).to_have_value("llrp://127.0.0.1:2")
        press(tab, "Undo what I typed")
        fill(other, alarms__apnea_after_s=30)
        tab.get_by_text("Remove contact 1").click()
        fill(tab, uplink__url=" mqtt://127.0.0.1:1 ")
        for each in (tab, other):
            press(each, "Save")
            shows(each, "Saved.")
        expect(tab.locator('[name="alarms.apnea_after_s"]')).to_have_value("30")
        look(tab, "settings")
        fill(tab, uplink__url="")
        press(tab, "Save")
        shows(tab, "Saved.")
        press(tab, "Send a test to every contact")
        shows(tab.locator(".said.warning"), "Contact 1")
    settings = load_settings(home.config)
    assert ([contact.after_s for contact in settings.notify], settings.uplink) == ([0], None)
    assert_always_watched(home, "Ada")
    assert len(of_type(Night, home.records)) == 1


def test_a_reader_that_does_not_answer_is_not_saved_and_a_dead_one_is_said(tmp_path, phones):
    with Household(tmp_path, "Ada") as home:
        press(tab := home.open(phones()), "Settings")
        fill(tab, reader__url="llrp://127.0.0.1:2")
        press(tab, "Save")
        shows(tab.locator(".said"), "Nothing was changed, as the reader did not answer")
        assert load_settings(home.config).reader.url.endswith(":1")
        press(tab, "Undo what I typed")
        home.plugged_in = False
        fill(tab, alarms__apnea_after_s=25)
        shows(tab.locator("#alarms"), "reader")
        press(tab, "Save")
        shows(tab.locator(".said"), "Saved, but there is trouble with the reader")


def test_a_restore_asks_first_adds_nights_and_keeps_the_network(tmp_path, phones):
    (old := tmp_path / "old").mkdir()
    wifi = '[network]\nwifi_name = "{}"\nwifi_password = "a long key"\nwifi_country = "DE"\n'
    with Household(old, "Ada", more=wifi.format("Old flat"), speed=8) as first:
        wait_for(lambda: first.ask("/history.json")[1])
        (tmp_path / "backup.zip").write_bytes(first.ask("/backup.zip")[1])
    (tmp_path / "holiday.zip").write_bytes(b"no backup")
    with Household(tmp_path, "Ben", more=wifi.format("New flat"), speed=8) as home:
        wait_for(lambda: home.ask("/history.json")[1])
        press(tab := home.open(phones()), "Settings")
        tab.set_input_files("[type=file]", tmp_path / "holiday.zip")
        shows(tab.locator("main .warning"), "backup")
        tab.set_input_files("[type=file]", tmp_path / "backup.zip")
        shows(tab.locator(".question"), "replaces: the people and their tags")
        look(tab, "restore")
        press(tab, "Cancel")
        assert load_settings(home.config).subjects[0].name == "Ben"
        for added in (1, 0):
            tab.set_input_files("[type=file]", tmp_path / "backup.zip")
            shows(tab.locator(".question"), f"added: {added}.")
            press(tab, "Restore it")
            shows(tab, "The backup is restored")
            expect(tab.locator("article h2")).to_have_text(["Ada"])
            assert home.ask("/backup.zip")[0] == 200
            press(tab, "Settings")
        press(tab, "‹ Back")
        press(tab, "Nights")
        tab.get_by_label("Who").select_option("Ben")
        expect(tab.locator("#history li")).to_have_count(1)
        look(tab, "nights")
        press(tab, "Report")
        look(tab, "report")
        tab.get_by_text("Back").click()
        shows(tab.locator("#history"), "Ben")
    assert load_settings(home.config).network.wifi_name == "New flat"
