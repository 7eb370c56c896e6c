"""The support bundle, and a night's raw reads."""

import gzip
import io
import json
import logging
import zipfile

import pytest
from helpers import breathwatch, readings, wait_for
from household import PASSWORD, Household

from firmware_agent.simulation.scene import epc_of

PRIVATE = {
    "name": "Zoë Quist",
    "wifi": "Quist family",
    "key": "the wifi key",
    "user": "quist-user",
    "device": "quist-cot",
    "topic": "secret-topic",
}
TABLES = """
[network]
wifi_name = "{wifi}"
wifi_password = "{key}"
wifi_country = "DE"
[uplink]
url = "mqtt://127.0.0.1:1"
username = "{user}"
password = "{key}"
device = "{device}"
[[notify]]
url = "json://127.0.0.1:1/{topic}"
""".format(**PRIVATE)


@pytest.mark.slow
def test_a_bundle_tells_nothing_of_the_household_and_replays_as_it_is(tmp_path):
    home = Household(tmp_path, PRIVATE["name"], more=TABLES, speed=8)
    home.config.write_text(
        home.config.read_text().replace("[storage]\n", "[storage]\nraw_reads = true\n")
    )
    with home:
        logging.getLogger("firmware_agent.any").warning(
            "%s at 192.0.2.7", ", ".join(PRIVATE.values())
        )
        wait_for(lambda: readings(home.records, 35))
        home.bodies[0].breathes = False
        wait_for(lambda: readings(home.records, 125))
        (night,) = home.ask("/history.json")[1]
        assert night["has_reads"]
        (tmp_path / "night.csv.gz").write_bytes(home.ask(f"/nights/{night['id']}/reads")[1])
        without = zipfile.ZipFile(io.BytesIO(home.ask("/bundle.zip")[1]))
        assert "reads.csv" not in without.namelist()
        running = breathwatch(
            "bundle", tmp_path / "bundle.zip", "--config", home.config, "--with-reads"
        )
    stopped = breathwatch("bundle", tmp_path / "later.zip", "--config", home.config, "--seconds", 1)
    assert running.returncode == stopped.returncode == 0, running.stderr + stopped.stderr

    for name in ("bundle.zip", "later.zip"):
        with zipfile.ZipFile(tmp_path / name) as bundle:
            texts = {name: bundle.read(name).decode() for name in bundle.namelist()}
        assert "uplink: cannot reach" in texts["warnings.log"]
        assert "numpy" in json.loads(texts["versions.json"])
        everything = "".join(texts.values())
        for secret in (*PRIVATE.values(), PASSWORD, "Quist", "127.0.0.1", "192.0.2.7"):
            assert secret not in everything
            assert json.dumps(secret)[1:-1] not in everything

    assert (
        '"kind":"apnea","active":true'
        in breathwatch("replay", tmp_path / "bundle.zip", "--json").stdout
    )
    assert "holds no reads" in breathwatch("replay", tmp_path / "later.zip").stderr
    assert (
        gzip.decompress((tmp_path / "night.csv.gz").read_bytes()).count(epc_of(0).encode()) > 2500
    )
    replayed = breathwatch("replay", tmp_path / "night.csv.gz", "--config", home.config)
    assert ("not breathing" in replayed.stdout, replayed.stderr) == (True, "")
