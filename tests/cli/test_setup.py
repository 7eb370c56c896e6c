"""A new user's first run, in a terminal, against `breathwatch simulate`."""

import subprocess
import tomllib
from contextlib import contextmanager

import pexpect
import pytest
from broker import free_port
from click.testing import CliRunner
from helpers import COMMAND
from zeroconf import ServiceInfo, Zeroconf

from firmware_agent.cli import setup
from firmware_agent.cli.main import main
from firmware_agent.config.file import load_settings
from firmware_agent.files import write_file
from firmware_agent.service import finding

# The tests stay on loopback.
WITHOUT_MDNS = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
from firmware_agent.service import finding
from firmware_agent.__main__ import main
finding.announced_readers = list
main()
"""


@contextmanager
def simulator(kind):
    """Yields the settings that are right for it."""
    command = [*COMMAND, "simulate", "--serve", kind, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = "".join(iter(process.stdout.readline, 'region = "fcc"\n'))
            yield tomllib.loads(printed)
        finally:
            process.terminate()


def converse(folder, *turns):
    terminal = pexpect.spawn(
        COMMAND[0], ["-c", WITHOUT_MDNS, "setup"], cwd=folder, encoding="utf-8", timeout=90
    )
    for question, answer in turns:
        terminal.expect_exact(question)
        terminal.sendline(answer)
    return terminal


@pytest.mark.slow
def test_it_finds_the_tags_that_breathe_and_keeps_an_existing_file(tmp_path):
    (tmp_path / "breathwatch.toml").write_text("mine")
    with simulator("llrp") as right:
        terminal = converse(
            tmp_path,
            ("Replace it?", ""),
            ("Write to", "new.toml"),
            ("Where is the unit", ""),
            ("Radio region", "FCC"),
            ("address or serial port", f"127.0.0.1:{free_port()}"),
            ("That did not work", right["reader"]["url"].removeprefix("llrp://")),
            ("name", 'Zoë "Z"'),
            ("How are the tags used", ""),
            ("breathe normally", ""),
            ("shows no breathing", "9"),
            ("Give numbers", ""),
            ("another person", ""),
            ("buzzer", "y"),
            ("on disk", ""),
        )
        terminal.expect_exact("breathwatch run --config new.toml")
        assert terminal.wait() == 0
    settings = load_settings(tmp_path / "new.toml")
    assert (tmp_path / "breathwatch.toml").read_text() == "mine"
    assert (settings.reader.url, settings.subjects[0].name) == (right["reader"]["url"], 'Zoë "Z"')
    assert [t.epc for t in settings.subjects[0].tags] == [
        t["epc"] for t in right["subjects"][0]["tags"]
    ]
    assert settings.gpio.buzzer == 17


def test_it_offers_a_serial_port_and_finds_the_kind_of_module(tmp_path, monkeypatch):
    monkeypatch.setattr(finding, "SERIAL_PORTS", tmp_path)
    monkeypatch.setattr(finding, "announced_readers", list)
    monkeypatch.setattr(setup, "LISTEN_S", 2)
    with simulator("r2000") as right:
        (port := tmp_path / "usb-reader").symlink_to(right["reader"]["url"].partition("://")[2])
        answers = "\nfcc\n\n\n\n\n1\nn\nn\nn\n"
        result = CliRunner().invoke(main, ["setup", "--output", str(tmp_path / "a.toml")], answers)
    assert "No tag showed breathing" in result.output
    assert load_settings(tmp_path / "a.toml").reader.url == f"r2000://{port}"


def test_a_reader_that_announces_itself_is_found():
    service, address = finding.LLRP_SERVICE, ["127.0.0.1"]
    info = ServiceInfo(
        service, f"r420.{service}", 5084, server="r420.local.", parsed_addresses=address
    )
    with Zeroconf(address) as reader:
        reader.register_service(info)
        assert finding.announced_readers(address) == ["llrp://r420.local:5084"]


def test_giving_up_writes_nothing(tmp_path):
    terminal = converse(tmp_path, ("Where is the unit", ""))
    terminal.expect_exact("Radio region")
    terminal.sendintr()
    terminal.expect_exact("Aborted")
    assert list(tmp_path.iterdir()) == []


def test_a_replaced_file_stays_as_private_as_it_was(tmp_path):
    (settings := tmp_path / "breathwatch.toml").write_text("old")
    settings.chmod(0o640)
    write_file(settings, b"new")
    assert (settings.read_text(), settings.stat().st_mode & 0o777) == ("new", 0o640)
