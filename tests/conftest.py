import logging
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from broker import Broker, require
from browsing import COUNT_TONES, look
from hypothesis import settings
from playwright.sync_api import expect, sync_playwright

from firmware_agent.sensing import guard

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_hidden_failure(request, caplog):
    """The monitor turns a failing pipeline into `no_signal`, which must not hide it here."""
    logging.getLogger("firmware_agent").setLevel(logging.NOTSET)  # a command may have quieted it
    yield
    if "sensing_fails" not in request.keywords:
        records = caplog.get_records("call")
        failures = [record for record in records if record.name == guard.log.name]
        assert not failures, failures[0].exc_text


@pytest.fixture(autouse=True)
def own_runtime_folder(tmp_path_factory, monkeypatch):
    """So that no test inherits the alarms of another's unit."""
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path_factory.mktemp("run")))


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture(scope="session")
def chromium():
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=require("chromium"))


@pytest.fixture
def phones(request, chromium):
    """Makes browsers that share nothing. A script error, or a page too wide, fails the test.

    Set SCREENSHOTS to a folder to keep what `look` sees, and each one's last view.
    """
    tabs, errors = [], []

    def phone(width=390, height=760):
        tab = chromium.new_page(
            viewport={"width": width, "height": height}, ignore_https_errors=True
        )
        tab.on("pageerror", errors.append)
        tab.add_init_script(COUNT_TONES)
        # mDNS would leave loopback.
        tab.route("**/readers.json", lambda route: route.fulfill(json=[]))
        tabs.append(tab)
        return tab

    yield phone
    for number, tab in enumerate(tabs):
        look(tab, f"{request.node.name}-{number}")
        tab.close()
    assert errors == []
