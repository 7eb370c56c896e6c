"""First set-up on a phone, with wrong turns."""

import os
import re

import pytest
from browsing import fill, look, press, shows
from helpers import wait_for
from household import PASSWORD, READER, Household, ask
from playwright.sync_api import expect
from unit import Unit

from firmware_agent.config.file import load_settings
from firmware_agent.simulation.scene import epc_of
from image.phone import Wizard

pytestmark = pytest.mark.slow


def step(tab, number, title):
    expect(tab.locator("h1")).to_have_text(title)
    shows(tab.locator("nav.top"), f"Step {number} of")


def first_step(tab, home):
    tab.goto(home.home)
    tab.select_option('[name="network.wifi_country"]', "DE")
    fill(tab, page__password=PASSWORD)


def test_from_no_settings_to_an_apnea_on_the_buzzer_with_only_a_phone(tmp_path, phones):
    tab = phones()
    with Unit(tmp_path, configured=False) as unit:
        wizard = Wizard(tab, os.environ.get("SCREENSHOTS"))
        tab.goto(unit.home)
        wizard.unit(PASSWORD)
        wizard.reader_and_person(f"127.0.0.1:{unit.reader.where}")
        before = unit.beeps()
        wizard.prove(unit.volunteer)
        wait_for(lambda: unit.beeps() >= before + 10)
        assert ask(unit.port, "/settings", {"changes": {}}, PASSWORD)[0] == 409  # not in an apnea
        wizard.finish()
        shows(tab.locator("#alarms"), "Sam: not breathing")
        assert ask(unit.port, "/state.json")[0] == 401
    assert len(load_settings(unit.config).subjects[0].tags) == 2


def test_every_step_can_be_mended_gone_back_to_and_reloaded(tmp_path, phones):
    tab, second = phones(), phones()
    with Household(tmp_path, bodies=2) as home:
        first_step(tab, home)
        fill(tab, network__time_zone="Europe/Berln", network__wifi_name="Home")
        fill(tab, network__wifi_password="a wrong key")
        tab.get_by_text("Show it").first.click()
        expect(tab.locator('[name="page.password"]')).to_have_attribute("type", "text")
        press(tab, "Next")
        expect(tab.locator('[name="network.time_zone"]')).to_have_attribute("aria-invalid", "true")
        look(tab, "set-up-mistake")
        fill(tab, network__time_zone="Asia/Calcutta")
        press(tab, "Next")
        step(tab, 2, "The reader")

        press(tab, "‹ Back")
        fill(tab, network__wifi_password="the right key")
        press(tab, "Next")
        fill(tab, answer="not a reader!")
        press(tab, "Connect")
        shows(tab.locator(".mistake"), "no reader's address")
        fill(tab, answer=READER)
        press(tab, "Connect")
        fill(tab, name="Ada")
        tab.reload()
        expect(tab.locator("[name=name]")).to_have_value("Ada")
        press(tab, "Find their tags")
        step(tab, 4, "Ada’s tags")

        second.goto(home.home)
        fill(second, password=PASSWORD)  # which the change of Wi-Fi has left alone
        press(second, "Log in")
        step(second, 2, "The reader")

        shows(tab, "More than one person breathes")
        expect(tab.locator(".tag input:checked")).to_have_count(0)
        look(tab, "set-up-two-people")
        press(tab, "Start watching")
        shows(tab.locator(".said"), "No tag is ticked")
        home.bodies[1].in_range = False
        expect(tab.locator(".tag input:checked")).to_have_count(2)
        tab.go_back()
        step(tab, 3, "The first person")
        tab.go_forward()
        expect(tab.locator(".tag input:checked")).to_have_count(2)
        press(tab, "Start watching")
        step(tab, 5, "Prove it for Ada")
        expect(tab.locator("article.breathing")).to_be_visible()
        shows(second, "Ada")

        press(tab, "‹ Back")
        press(tab, "‹ Back")
        fill(tab, name="Adele")
        press(tab, "Find their tags")
        press(tab, "Start watching")
        step(tab, 5, "Prove it for Adele")
        home.stop()
        expect(tab.locator("article.breathing")).to_have_count(0)
        home.start()
        press(tab, "Next")
        fill(tab, notify__0__url="jsno://127.0.0.1:1")
        press(tab, "Finish")
        expect(tab.locator(".said")).to_have_class(re.compile("warning"))
        fill(tab, notify__0__url="")
        press(tab, "Finish")
        expect(tab.locator("article h2")).to_have_text(["Adele"])
    settings = load_settings(home.config)
    assert [tag.epc for tag in settings.subjects[0].tags] == [epc_of(0), epc_of(1)]
    assert settings.network.wifi_password.get_secret_value() == "the right key"


def test_a_car_has_its_own_words_steps_and_page(tmp_path, phones):
    tab = phones()
    with Household(tmp_path, bodies=2) as home:
        first_step(tab, home)
        tab.select_option("[name=profile]", "seatbelt")
        press(tab, "Next")
        fill(tab, answer=READER)
        press(tab, "Connect")
        step(tab, 3, "The driver")
        fill(tab, name="Kim")
        press(tab, "Find their tags")
        expect(tab.locator(".tag input:checked")).to_have_count(4)
        assert not re.search("bed|side|lie |carer", tab.inner_text("main"))
        press(tab, "Start watching")
        shows(tab.locator("nav.top"), "Step 5 of 5")
        press(tab, "Finish")
        home.pins.moving = True
        shows(tab.locator("#drive"), "moving")
        shows(tab.locator("#drive"), "Learning the usual pace")
        shows(tab.locator(".menu"), "Trips")
        press(tab, "New driver, or rested")
        shows(tab.locator(".said"), "Stop first")
        look(tab, "car")
        home.pins.moving = False
        shows(tab.locator("#drive"), "parked")
        press(tab, "New driver, or rested")
        shows(tab.locator("#drive"), "At the wheel0 s")
