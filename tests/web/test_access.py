"""Who may look at a unit, and who may change it."""

import io
import ssl
import stat
import time
import urllib.request
import zipfile

import pytest
from broker import free_port
from browsing import fill, look, press, shows
from cryptography import x509
from helpers import wait_for
from household import OWN, PASSWORD, Household

from firmware_agent.config import Page
from firmware_agent.config.file import from_options
from firmware_agent.errors import SettingsError
from firmware_agent.service import access
from firmware_agent.web import certificate
from firmware_agent.web.app import make_app
from firmware_agent.web.config import WebConfig
from firmware_agent.web.gate import PUBLIC
from firmware_agent.web.link import Link

ELSEWHERE = {"REMOTE_ADDR": "192.0.2.7"}


@pytest.fixture
def client(monkeypatch):
    def visitor(password=PASSWORD, is_open=False, https_port=None):
        told = {"password": password, "open": is_open, "recovering": False, "renamed": {}}
        monkeypatch.setattr(Link, "access", lambda _: told)
        return make_app(WebConfig("nobody", "127.0.0.1", 1, https_port)).test_client()

    return visitor


def guarded_routes(app):
    values = {"offset": 0, "size": 1, "period_id": "x", "form": "csv"}
    whats = {"changes.look_up": "settings", "changes.list_of": "people"}
    for rule in app.url_map.iter_rules():
        if rule.endpoint not in PUBLIC:
            named = values | {"what": whats.get(rule.endpoint, "buzzer")}
            yield min(rule.methods - {"OPTIONS"}), rule.build(named, append_unknown=False)[1]


def refused(visitor, status):
    routes = guarded_routes(visitor.application)
    answers = {
        path: visitor.open(path, method=method, headers=OWN, json={}) for method, path in routes
    }
    return {path for path, answer in answers.items() if answer.status_code == status}, set(answers)


def test_a_configured_unit_refuses_every_route_without_the_password(client):
    locked, every = refused(client(), 401)
    assert locked == every > {"/state.json", "/backup.zip", "/answer", "/people"}


def test_without_any_password_it_can_only_be_looked_at_and_only_from_itself(client):
    visitor = client(password=None)
    forbidden, every = refused(visitor, 403)
    assert every - forbidden == {"/state.json", "/history.json", "/nights/x.csv", "/nights/x/reads"}
    assert visitor.get("/history.json", headers={"Host": "elsewhere.example"}).status_code == 403
    assert visitor.get("/../app.py").status_code == 404
    with pytest.raises(SettingsError, match="add a password"):
        from_options(Page, {"host": "0.0.0.0"})


def test_a_visitor_to_a_blank_unit_can_set_it_up_and_nothing_more(client):
    visitor = client(password=None, is_open=True)
    visitor.environ_base |= ELSEWHERE
    forbidden, every = refused(visitor, 403)
    assert every - forbidden == {
        "/settings",
        "/settings.json",
        "/reader",
        "/restore",
        "/restore/0/1",
    }


def test_another_site_cannot_use_a_login(client):
    visitor = client()
    assert visitor.post("/login", json={"password": PASSWORD}, headers=OWN).status_code == 200
    for headers in ({}, OWN | {"Origin": "http://elsewhere.example"}):
        assert visitor.post("/standby", json={"on": True}, headers=headers).status_code == 403


def test_guessing_is_slowed_and_logged(client, caplog):
    visitor, guesses = client(), [*"abcdef", PASSWORD]
    answers = [visitor.post("/login", json={"password": each}, headers=OWN) for each in guesses]
    assert [answer.status_code for answer in answers] == [401] * 5 + [429] * 2
    assert "a wrong password" in caplog.text


def test_plain_http_from_another_computer_only_leads_to_https(client):
    visitor = client(https_port=8443)
    visitor.environ_base |= ELSEWHERE
    assert 'href="https://localhost:8443/"' in visitor.get("/").text
    assert visitor.post("/login", json={"password": PASSWORD}, headers=OWN).status_code == 426
    assert visitor.get("/state.json", auth=("", PASSWORD)).status_code == 426
    assert Page(host="0.0.0.0", password=PASSWORD).secure_port == 8443


def test_the_units_own_certificate_is_kept_private_and_fits_any_clock(tmp_path):
    path = certificate.own_certificate([str(tmp_path / "own.pem")])
    first = (tmp_path / "own.pem").read_bytes()
    assert certificate.own_certificate([path]) == path
    assert (tmp_path / "own.pem").read_bytes() == first
    assert stat.S_IMODE((tmp_path / "own.pem").stat().st_mode) == 0o600
    made = x509.load_pem_x509_certificate(first)
    assert made.not_valid_before_utc.year <= 2000 < 2060 < made.not_valid_after_utc.year


def test_set_up_closes_after_its_time_and_a_restart_does_not_open_it(monkeypatch):
    assert access.Access("unit", may_set_up=True).is_open({})
    monkeypatch.setattr(access, "OPEN_S", 0.05)
    time.sleep(0.05)
    again = access.Access("unit", may_set_up=True)
    again.button_was_held()
    assert (again.is_open({}), again.recovering) == (False, False)


@pytest.mark.slow
def test_it_serves_https_and_stores_no_password_in_the_clear(tmp_path):
    with Household(tmp_path, page=f"https_port = {(port := free_port())}") as home:
        assert home.change(page__password=PASSWORD)[0] == 200
        context = ssl.create_default_context(cafile=tmp_path / "store/page-certificate.pem")
        context.check_hostname = False
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
        )
        assert b'"open":false' in opener.open(f"https://127.0.0.1:{port}/door.json").read()
        with zipfile.ZipFile(io.BytesIO(home.ask("/backup.zip")[1])) as backup:
            assert not any(PASSWORD.encode() in backup.read(name) for name in backup.namelist())
    for path in (tmp_path / "store").iterdir():
        assert PASSWORD.encode() not in path.read_bytes()
        assert not path.stat().st_mode & 0o077


@pytest.mark.slow
@pytest.mark.parametrize("names", [["Ada"], []], ids=["set up", "half set up"])
def test_the_button_asks_for_a_new_password_once_and_ends_old_sessions(
    tmp_path, phones, monkeypatch, names
):
    old, new = phones(), phones()
    with Household(tmp_path, *names) as home:
        assert home.change(page__password=PASSWORD)[0] == 200
        old.goto(home.home)
        fill(old, password=PASSWORD)
        press(old, "Log in")
        old.wait_for_selector("[name=password]", state="detached")
        home.stop()
        monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))  # a power cut empties it
        home.start(button_held=True)
        new.goto(home.home)
        shows(new, "Choose a new password")
        assert home.ask("/backup.zip", password=None)[0] == 401
        fill(new, page__password="short")
        press(new, "Save")
        shows(new.locator(".mistake"), "8 characters")
        look(new, "recovery")
        fill(new, page__password="a new one\N{NO-BREAK SPACE}")
        press(new, "Save")
        shows(new, "Ada" if names else "The reader")
        shows(old, "Forgotten it?")
        assert home.ask("/recover", {"password": "an intruder's"})[0] == 409
        assert wait_for(
            lambda: home.ask("/state.json", password="a new one\N{NO-BREAK SPACE}")[0] == 200
        )
