"""What the image does at boot, on folders. `scripts/test-image` boots the real thing."""

import re
import tomllib

import pytest
from click.testing import CliRunner
from helpers import PROJECT
from packaging.requirements import Requirement

from firmware_agent.config import Network, Subject
from firmware_agent.config.file import load_settings
from firmware_agent.config.saved import changes_between, saved_text
from firmware_agent.readers.census import RollCall
from firmware_agent.records import Read, Reads
from firmware_agent.service.image import boot
from firmware_agent.service.image.network import TIME_SERVER_FILE, WIFI_FILE, system_files
from firmware_agent.service.wiring import salvage_gpio

SHIPPED = (PROJECT / "board/breathwatch.toml").read_text()
EDITED = re.sub(r"(?m)^# (?=\[reader|url = .llrp|region|\[\[subjects|name =)", "", SHIPPED)


class Unit:
    def __init__(self, folder):
        self.card, self.run, self.names = folder / "card", folder / "run", []
        self.card.mkdir()
        self.run.mkdir()
        self.problems = self.card / "PROBLEMS.txt"

    def boot(self, settings, encoding="utf-8"):
        """Whether the agent may start."""
        (self.run / boot.REFUSED_FILE).unlink(missing_ok=True)
        if settings is not None:
            (self.card / "breathwatch.toml").write_text(settings, encoding, newline="\r\n")
        CliRunner().invoke(boot.main, ["apply"], catch_exceptions=False)
        return not (self.run / boot.REFUSED_FILE).exists()


@pytest.fixture
def unit(tmp_path, monkeypatch):
    unit = Unit(tmp_path)
    monkeypatch.setattr(boot, "CARD", unit.card)
    monkeypatch.setattr(boot, "RUN", unit.run)
    monkeypatch.setattr(boot, "find_chip", lambda label: ("/dev/gpiochip0", 54))
    monkeypatch.setattr(boot.socket, "sethostname", unit.names.append)
    return unit


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_shipped_file_works_in_any_of_notepads_encodings(unit, encoding):
    name = "Cafe" if encoding == "cp1252" else "Café"
    edited = EDITED.replace("# wifi_", "wifi_").replace("'Home'", f"'{name}' # Zoë's")
    assert unit.boot(edited, encoding)
    assert unit.names == ["breathwatch"]
    assert f"ssid={name.encode().hex()}\n" in (unit.run / WIFI_FILE).read_text()
    assert (unit.run / WIFI_FILE).stat().st_mode & 0o077 == 0
    assert not unit.problems.exists()


def test_every_commented_line_of_the_shipped_file_is_valid(tmp_path):
    uncommented = re.sub(r"(?m)^# (?=\w+ = |\[|\]|  \{)", "", SHIPPED)
    (tmp_path / "all.toml").write_text(uncommented)
    settings = load_settings(tmp_path / "all.toml")
    assert settings.uplink.password.get_secret_value() == "its password"
    assert "its password" not in repr(settings)
    assert len(system_files(settings.network)) == 4
    assert salvage_gpio(SHIPPED)["buzzer"] == 17


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (EDITED.replace("\nregion", "\n# region"), "region is missing"),
        (None, ".txt"),
        (re.sub(r"(?s)\[gpio].*?\n\n", "", EDITED), "no alarm could sound"),
        (EDITED.replace("buzzer = 17", "buzzer = 170"), "gpio.buzzer: the chip has no line 170"),
        (EDITED.replace("llrp://reader.local", "file:night.csv"), "copy it to the card"),
        (EDITED.replace('"breathwatch"', '"bed 1"'), "network.hostname"),
        (EDITED.replace("# wifi_name", "wifi_name"), "add wifi_country"),
    ],
    ids=range(7),
)
def test_a_mistake_stops_the_agent_and_is_explained_until_mended(unit, settings, said):
    assert not unit.boot(settings)
    assert said in unit.problems.read_text()
    written = unit.problems.stat().st_mtime_ns
    unit.boot(settings)
    assert unit.problems.stat().st_mtime_ns == written
    assert unit.boot(EDITED)
    assert not unit.problems.exists()


def test_a_mistake_elsewhere_leaves_ssh_working(unit):
    assert not unit.boot(
        EDITED.replace("# ssh_key", "ssh_key")
        .replace("AAAAC3Nz", "AAAAB3 me")
        .replace("= 20", "= 2")
    )
    assert (unit.run / "breathwatch-boot/authorized_keys").read_text() == "ssh-ed25519 AAAAB3\n"


@pytest.fixture
def system(unit, monkeypatch):
    """Stands in for the programs that are called. Its keys are words of a command line."""
    answers, unit.called = {}, []

    def output(*command):
        unit.called.append(" ".join(command))
        return next((answers[word] for word in command if word in answers), "")

    (unit.run / "breathwatch").mkdir()
    monkeypatch.setattr(boot, "_output", output)
    monkeypatch.setattr(boot, "WIFI_DEVICE", unit.card)
    monkeypatch.setattr(boot.time, "sleep", lambda seconds: None)
    return answers


@pytest.mark.parametrize(
    ("settings", "address", "button", "opens"),
    [
        (SHIPPED, "", False, True),
        (SHIPPED, "inet 10.0.0.2", False, False),
        (EDITED, "", False, False),
        (EDITED, "", True, True),
    ],
    ids=["blank", "blank, on a network", "configured", "the button was held"],
)
def test_when_the_hotspot_opens(unit, system, settings, address, button, opens):
    assert unit.boot(settings)
    system["address"] = address
    if button:
        (unit.run / "breathwatch/setup-opened").touch()
    CliRunner().invoke(boot.main, ["connect"], catch_exceptions=False)
    assert any("hotspot" in command for command in unit.called) == opens


def test_the_pages_settings_give_the_network_and_the_zone_but_never_root(unit, tmp_path):
    card = SHIPPED.replace("[storage]", f'[storage]\ndirectory = "{tmp_path}"')
    network = {"time_zone": "Asia/Tokyo", "time_server": "gw", "ssh_key": "ssh-ed25519 AAAAB3"}
    saved = saved_text(
        changes_between(tomllib.loads(card), tomllib.loads(card) | {"network": network})
    )
    (tmp_path / "page-settings.toml").write_text(saved)
    assert unit.boot(card)
    assert (unit.run / "breathwatch-boot/localtime").readlink().name == "Tokyo"
    assert "NTP=gw" in (unit.run / TIME_SERVER_FILE).read_text()
    assert not (unit.run / "breathwatch-boot/authorized_keys").exists()


@pytest.mark.parametrize(
    ("stop", "said"), [("watchdog", "stopped answering"), ("exit-code", "cannot claim line")]
)
def test_the_card_names_the_true_cause_of_a_stop(unit, system, stop, said):
    assert unit.boot(EDITED)
    system["err"] = "gpio.buzzer: cannot claim line 17"
    (unit.run / "breathwatch/last-stop").write_text(stop)
    CliRunner().invoke(boot.main, ["review"], catch_exceptions=False)
    assert said in unit.problems.read_text()
    assert "Mend this" not in unit.problems.read_text()


def test_the_wifi_key_matches_the_standards_own_example():
    network = Network(wifi_name="IEEE", wifi_password="password", wifi_country="us")
    key = "f42c6fc52df0ebef9ebb4b90b38a5f902e83fe1b135a70e23aed762e9710a12e"
    assert f"psk={key}\n" in system_files(network)[WIFI_FILE]


def test_the_roll_call_names_the_tags_in_range_until_the_sleeper_is_read():
    roll_call = RollCall([Subject(name="bed1", tags=[{"epc": "AAAA"}])])
    roll_call.add(Reads.of([Read(0, "BBBB", 1, 0, 915, 0, -50)]))
    assert "in range: BBBB" in roll_call.problems()[0]
    roll_call.add(Reads.of([Read(1, "AAAA", 1, 0, 915, 0, -50)]))
    assert roll_call.problems() == []


def test_no_service_starts_so_low_that_systemd_waits_until_the_watchdog_resets():
    units = [unit for top in ("board", "systemd") for unit in (PROJECT / top).rglob("*.service")]
    weights = re.findall(r"(?m)^CPUWeight=(.*)", "\n".join(unit.read_text() for unit in units))
    assert weights
    assert all(weight.isdecimal() and int(weight) >= 10 for weight in weights)


def test_the_lock_file_meets_the_projects_requirements():
    lock = (PROJECT / "board/requirements.lock").read_text().lower().replace("_", "-")
    locked = dict(re.findall(r"(?m)^(\S+)==(\S+) --hash", lock))
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    for requirement in map(Requirement, project["dependencies"]):
        assert locked[requirement.name] in requirement.specifier


def test_a_gpio_chip_that_appears_late_is_waited_for(unit, monkeypatch):
    looks = iter([None, None, ("/dev/gpiochip0", 54)])

    def find_chip(label):
        if found := next(looks):
            return found
        raise boot.PinError("gpio.chip: there is none")

    monkeypatch.setattr(boot, "find_chip", find_chip)
    monkeypatch.setattr(boot.time, "sleep", lambda _: None)
    assert unit.boot(EDITED)


def test_a_network_with_a_password_is_joined_by_wpa2_or_else_wpa3():
    network = Network(wifi_name="Home", wifi_password="a long key", wifi_country="DE")
    _, wpa2, wpa3 = system_files(network)[WIFI_FILE].split("network={")
    assert ("priority=1" in wpa2, f"sae_password={b'a long key'.hex()}" in wpa3) == (True, True)
