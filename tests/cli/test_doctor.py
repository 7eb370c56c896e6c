import json
import os
import re
import subprocess

import numpy as np
import pytest
from broker import Broker, free_port, require
from helpers import COMMAND, FAKE_KERNEL, breathwatch, save
from served import served

from firmware_agent.alarms.sounds import (
    CANNOT_SEE,
    CHIRP,
    GOING_ON_STANDBY,
    NOT_BREATHING,
    RATE_LIMIT,
)
from firmware_agent.clock import Clock
from firmware_agent.config import Settings, Storage, Uplink
from firmware_agent.outputs.store.database import FILE_NAME, Database
from firmware_agent.records import Read, Reads
from firmware_agent.regions import FIXED
from firmware_agent.service import checks
from firmware_agent.service.verdict import verdict
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.reader import simulate
from firmware_agent.simulation.scene import Scene, Sleeper

SCENE = Scene((Sleeper("bed1", Breathing.synthetic(45, 18)),), 45)
PINS = '[gpio]\nchip = "raspberry-pi"\nbuzzer = 17\n'


def on_a_pi(folder, *arguments, label="pinctrl-bcm2711"):
    (folder / "gpiochip0").touch()
    kernel = str(FAKE_KERNEL)
    env = os.environ | {"PYTHONPATH": kernel, "FAKE_KERNEL": str(folder), "FAKE_LABEL": label}
    return subprocess.run([*COMMAND, "doctor", *arguments], env=env, capture_output=True, text=True)


def findings(result):
    return {f["check"]: f for f in map(json.loads, result.stdout.splitlines())}


@pytest.mark.slow
def test_a_sound_unit_passes(tmp_path, broker):
    tables = f'[reader]\nurl = "file:reads.csv"\n[uplink]\nurl = "{broker.url}"\n'
    _, config = save(SCENE, tmp_path, f'{tables}{PINS}[storage]\ndirectory = "new/store"\n')
    result = on_a_pi(tmp_path, "--config", config, "--json")
    found = findings(result)
    assert result.returncode == 0
    for name in ("settings", "reader", "tags", "pins", "broker", "disk"):
        assert found[name]["result"] == "ok"
    assert "clock" in found


def test_each_fault_is_found_with_its_remedy(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    tables = (
        f'[reader]\nurl = "llrp://{address}"\nregion = "fcc"\n[uplink]\nurl = "mqtt://{address}"\n'
    )
    _, config = save(SCENE, tmp_path, f'{tables}{PINS}[storage]\ndirectory = "reads.csv"\n')
    result = on_a_pi(tmp_path, "--config", config, "--json", "--seconds", "2", label="other")
    failed = {name: f["text"] for name, f in findings(result).items() if f["result"] == "failed"}
    assert result.returncode == 1
    assert failed.keys() == {"reader", "pins", "broker", "disk"}
    assert "(other)" in failed["pins"]
    assert "check storage.directory" in failed["disk"]


def test_bad_settings_are_a_finding(tmp_path):
    result = breathwatch("doctor", "--config", save(SCENE, tmp_path, "[alarm]\n")[1])
    assert result.returncode == 1
    assert "did you mean alarms?" in result.stdout


def test_tags_that_are_never_read_fail():
    stranger = Settings(subjects=[{"name": "cot"}])
    reader, tags = checks.check_sensing(stranger, [(1, next(iter(simulate(SCENE))).split(1)[0])])
    assert (reader.result, tags.result) == ("ok", "failed")
    assert "check the EPCs" in tags.text


def test_a_damaged_store_fails(tmp_path):
    Database(tmp_path).close()
    assert checks.check_disk(Storage(directory=tmp_path)).result == "ok"
    with (tmp_path / FILE_NAME).open("r+b") as file:
        file.seek(4096)
        file.write(b"\xff" * 4096)
    assert checks.check_disk(Storage(directory=tmp_path)).result == "failed"


@pytest.mark.parametrize(("password", "result"), [("right one", "ok"), ("wrong", "failed")])
def test_a_password_in_the_settings_reaches_the_broker(tmp_path, password, result):
    users = tmp_path / "users"
    subprocess.run(
        [require("mosquitto_passwd"), "-c", "-b", users, "bed1", "right one"], check=True
    )
    with Broker(tmp_path, f"password_file {users}") as broker:
        uplink = Uplink(url=broker.url, username="bed1", password=password)
        settings = Settings(subjects=[{"name": "a"}], uplink=uplink)
        assert checks.check_broker(settings).result == result


def test_a_broker_that_would_refuse_the_unit_s_will_fails(tmp_path):
    with Broker(tmp_path, "allow_anonymous true\nretain_available false") as broker:
        settings = Settings(subjects=[{"name": "a"}], uplink=Uplink(url=broker.url))
        assert checks.check_broker(settings).result == "failed"


def test_a_unit_without_pins_fails_loudly(tmp_path):
    config = save(SCENE, tmp_path, '[reader]\nurl = "file:reads.csv"\n')[1]
    pins = findings(on_a_pi(tmp_path, "--config", config, "--json", "--seconds", "1"))["pins"]
    assert (pins["result"], pins["text"][:8]) == ("failed", "NO SOUND")


@pytest.mark.slow
def test_every_sound_is_played(tmp_path):
    result = on_a_pi(tmp_path, "--config", save(SCENE, tmp_path, PINS)[1], "--sounds")
    levels = [line.split()[2] for line in (tmp_path / "gpiochip0").read_text().splitlines()]
    patterns = (CHIRP, NOT_BREATHING, CANNOT_SEE, RATE_LIMIT, GOING_ON_STANDBY)
    assert result.stdout.splitlines() == [
        "Self-test",
        "Not breathing",
        "Cannot see",
        "Rate limit",
        "Standby",
    ]
    assert levels == ["0", *["1", "0"] * sum((len(p.burst_s) + 1) // 2 for p in patterns)]


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "worn"), [("llrp", "yes"), ("m100", "does not give")])
def test_a_reader_gets_its_verdict_without_settings(tmp_path, scheme, worn):
    scene = Scene((Sleeper("a", Breathing.absent(60)),), 60, plan=FIXED)
    reads = (read for batch in simulate(scene) for read in batch.rows())
    with served(scheme, tmp_path, reads, Clock(), FIXED) as (_, _, reader):
        found = findings(
            breathwatch(
                "doctor", "--reader", reader.url, "--region", "etsi", "--seconds", 8, "--json"
            )
        )
    assert worn in found["worn"]["text"]
    assert (found["garment"]["text"], found["belt"]["result"]) == ("yes", "warning")
    assert ("firmware" if scheme == "llrp" else "M100") in found["reader"]["text"]


def test_the_noise_of_a_read_and_of_a_visit_are_told_apart():
    rng, hop = np.random.default_rng(0), np.arange(4000) // 10
    phase_rad = hop % 50 + rng.normal(0, 0.05, 400)[hop] + rng.normal(0, 0.02, 4000)
    reads = Reads.of(
        Read(k / 50, "E280", 1, hop[k] % 50 + 1, np.nan, phase_rad[k], -50) for k in range(4000)
    )
    found = {each.check: each.text for each in verdict(reads, 80)}
    assert list(map(float, re.findall(r"0\.\d+", found["noise"]))) == pytest.approx(
        [0.02, 0.05], rel=0.2
    )
    assert (found["worn"], found["contactless"][:7]) == ("yes", "not yet")
