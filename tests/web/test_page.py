"""The page as a bedside monitor, in Chromium."""

import signal
import socket
from contextlib import ExitStack
from threading import Event

import pytest
from browsing import fill, look, press, shows, sounds
from helpers import alarms, breathwatch, of_type, wait_for
from household import PASSWORD, Household
from playwright.sync_api import expect
from unit import Unit

from firmware_agent.records import Alarm, Answer
from firmware_agent.service import page_process
from firmware_agent.service.agent import Agent

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"


def card(tab, name):
    return tab.locator("article", has=tab.get_by_role("heading", name=name, exact=True))


def test_four_people_fit_a_phone_with_the_worst_first_and_names_as_text(tmp_path, phones):
    tab, asked = phones(), []
    tab.on("request", lambda request: asked.append(request.url))
    tab.add_init_script("delete Array.prototype.toSorted; delete AbortSignal.timeout;")
    with Household(tmp_path, "Ada", "Ben", "Cy", MARKUP) as home:
        home.bodies[1].rssi_dbm = -61
        home.open(tab)
        expect(tab.locator("article.breathing")).to_have_count(4)
        expect(card(tab, "Ada").locator(".rate b")).to_have_text("13")
        look(tab, "four-breathing")
        home.bodies[3].breathes = False
        shows(tab.locator("#alarms"), f"{MARKUP}: not breathing for 2")
        shows(tab.locator("#alarms"), "Go at once")
        sounds(tab)
        look(tab, "four-with-an-apnea")
        expect(tab.locator("article h2").first).to_have_text(MARKUP)
        expect(tab.locator("article .state").last).to_be_in_viewport(ratio=1)
        expect(tab.locator(".tags", has_text="Move the antenna closer")).to_have_count(1)
        assert "not breathing" in tab.title()

        press(tab, "Standby for everyone")
        shows(tab.locator(".said"), "Standby was refused")
        assert "standby" not in home.states()
        home.bodies[3].breathes = True
        expect(tab.locator("#alarms")).to_be_empty()
        expect(tab.locator(".said")).to_have_count(0)
    assert tab.locator("img").count() == 0
    assert all(url.startswith(home.home) for url in asked)


def test_two_phones_show_the_truth_through_everything(tmp_path, phones, monkeypatch):
    thawed, step = Event(), Agent.step
    thawed.set()
    monkeypatch.setattr(Agent, "step", lambda *given: thawed.wait() and step(*given))
    with Household(tmp_path, "Ada", "Ben") as home:
        both = one, other = home.open(phones()), home.open(phones())
        home.until_all_breathe()

        assert home.change(alarms__apnea_after_s=15)[0] == 200
        assert home.ask("/people", {"name": "Ben", "person": {"name": "Benedikt"}})[0] == 200
        for tab in both:
            expect(tab.locator("article h2")).to_have_text(["Ada", "Benedikt"])
            expect(tab.locator("article.breathing")).to_have_count(2)

        press(one, "Settings")
        fill(one, page__password=(password := "a better one"))
        press(one, "Save")
        shows(one, "Saved.")
        home.password = password
        shows(other, "This page is not watching. Log in again.")
        sounds(other)
        look(other, "logged-out")
        fill(other, password=password)
        press(other, "Log in")
        fill(other, carer="Mira")

        home.bodies[0].breathes = False
        for tab in both:  # also on the settings page
            shows(tab.locator("#alarms"), "Ada: not breathing")
        press(other, "I am coming")
        shows(one.locator("#coming"), "Mira is coming")
        beeps = len(home.pins.pulses())
        wait_for(lambda: len(home.pins.pulses()) > beeps + 10)
        home.pins.pressed = True
        wait_for(lambda: len(of_type(Answer, home.records)) == 2)
        home.pins.pressed = False
        shows(other.locator("#alarms"), "The button has paused the buzzer. Silent for at most")
        look(other, "answered")
        assert [(a.by, a.who) for a in of_type(Answer, home.records)] == [
            ("page", "Mira"),
            ("button", None),
        ]

        thawed.clear()
        shows(other.locator("#alarms"), "Last heard: Ada: not breathing")
        expect(other.locator("article .state")).to_have_text(["No news"] * 2)
        expect(other.locator("#stale")).to_be_in_viewport()
        look(other, "frozen")
        thawed.set()

        home.stop()
        home.start()
        for tab in both:
            expect(tab.locator("#stale")).to_have_count(0)
            shows(tab.locator("#alarms"), "Ada: not breathing for")
        assert home.ask("/state.json")[1]["unit"]["alarms"][0]["lasted_s"] > 25


def test_standby_a_dead_reader_and_a_phone_call(tmp_path, phones):
    tab = phones()
    tab.add_init_script(
        "AudioContext = class extends AudioContext {"
        " constructor() { super(); window.audio = this; } };"
    )
    with Household(tmp_path, "Ada") as home:
        home.open(tab)
        home.until_all_breathe()
        press(tab, "Standby")
        shows(tab.locator("article.standby"), "Silent for at most 04:")
        look(tab, "standby")
        assert breathwatch("standby", "--off", "--config", home.config).returncode == 0
        expect(tab.locator("article button")).to_have_text("Standby")

        tab.evaluate("audio.suspend()")
        home.plugged_in = False
        shows(tab.locator("#alarms"), "Check the reader's power and cable")
        expect(tab.locator(".tags")).not_to_contain_text("Uncover")
        sounds(tab)
        look(tab, "dead-reader")
        home.plugged_in = True
        expect(tab.locator("#alarms")).to_be_empty()

        home.pins.problem = lambda: "its line is busy"
        shows(tab.locator("header #mute"), "The buzzer may not sound: its line is busy")


def test_a_page_that_is_loaded_while_the_process_is_frozen_says_so_and_recovers(tmp_path, phones):
    tab = phones()
    with Unit(tmp_path) as unit:
        tab.goto(unit.home)
        fill(tab, password=PASSWORD)
        press(tab, "Log in")
        shows(tab, "bed1")
        unit.process.send_signal(signal.SIGSTOP)
        tab.reload()
        shows(tab.locator("#stale"), "No news from the unit")
        unit.process.send_signal(signal.SIGCONT)
        shows(tab.locator("article"), "bed1")


def test_clients_that_hog_the_page_do_not_hold_up_an_alarm(tmp_path):
    with Household(tmp_path, "Ada") as home, ExitStack() as hogs:
        home.until_all_breathe()
        for _ in range(200):
            hogs.enter_context(socket.create_connection(("127.0.0.1", home.port))).send(b"GET /")
        home.bodies[0].breathes = False
        stopped_s = home.clock.now()
        beeps = wait_for(lambda: [on_s for on_s, _ in home.pins.pulses() if on_s > stopped_s])
    (alarm,) = of_type(Alarm, home.records)
    # On the unit's own clock, so that a slow machine does not matter much.
    assert alarm.t - stopped_s < 24
    assert beeps[0] - alarm.t < 4


def test_a_port_that_is_taken_is_tried_again_while_the_watch_goes_on(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(page_process, "RETRY_S", 0.2)
    home = Household(tmp_path, "Ada")
    with socket.create_server(("127.0.0.1", home.port)):
        home.start(awaited=False)
        wait_for(lambda: home.records and "cannot serve on" in caplog.text)
    try:
        home.until_all_breathe()
    finally:
        home.stop()
    assert alarms(home.records) == []


def test_a_reading_that_is_old_refused_or_from_the_future_is_never_live(tmp_path, phones):
    tab = phones()
    with Household(tmp_path) as home:
        tab.goto(home.home)
        seen = tab.evaluate("""async () => {
            const { current, noNews, withAnswer, withRefusal } = await import("/news.js");
            const told = withAnswer(noNews(0), "well", 1, 5000);
            const cases = [[told, 6000], [told, 7000], [told, 15000], [told, -9000],
              [noNews(0), 1], [withRefusal(told, { status: 401 }), 5000],
              [withAnswer(told, null, 0, 5000), 5000]];
            return cases.map((each) => current(...each)).map(({ live, lost }) => [live, lost]);
        }""")
    assert seen == [
        ["well", False],
        [None, False],
        [None, True],
        [None, True],
        *[[None, False]] * 3,
    ]
