"""The uplink and `watch`, against a real mosquitto on loopback."""

import json
import os
import random
import signal
import socketserver
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from threading import Thread

import pexpect
import pytest
from broker import Broker, free_port, require
from helpers import COMMAND, PROJECT, breathwatch, reads_of, report_through, wait_for

from firmware_agent.alarms.situation import Situation
from firmware_agent.alarms.summaries import Tally
from firmware_agent.clock import Clock
from firmware_agent.config import Settings, Storage, Uplink
from firmware_agent.errors import UplinkError
from firmware_agent.outputs.messages import Message
from firmware_agent.outputs.reporter import DRIVING_DRAFT_S, Reporter
from firmware_agent.outputs.store.database import Database
from firmware_agent.outputs.uplink import connection, health, names, outbox
from firmware_agent.outputs.uplink.connection import Connection
from firmware_agent.outputs.uplink.fleet import Fleet
from firmware_agent.records import Alarm, Reading, Reads
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.car import Driver
from firmware_agent.simulation.scene import Scene

EXAMPLE = PROJECT / "docs/mosquitto"
SUMMARY = Tally("Zoë").summary()


@contextmanager
def unit(url, clock=None, store=None, device="cot", **uplink):
    """Yields a function that reports records, as the agent does each second."""
    settings = Settings(
        subjects=[{"name": "Zoë"}],
        uplink={"url": url, "device": device, **uplink},
        storage=store and {"directory": store},
    )
    situation = Situation()

    def report(*records):
        nonlocal situation
        situation = situation.after(records)
        reporter.report(Reads.of(), records, situation, list)

    with Reporter(settings, clock or Clock()) as reporter:
        report.reporter = reporter
        yield report


def on(heard, topic):
    return [payload for name, payload in heard if name.endswith(topic)]


def apnea(t, active=True):
    return Alarm(t, "Zoë", "apnea", active)


def test_every_message_says_who_sent_it_when_and_how_late(broker):
    heard = broker.listen("breathwatch/#")
    with unit(broker.url) as report:
        report(Reading(5, "Zoë", "apnea", None, 0.9), apnea(5), SUMMARY)
        wait_for(lambda: on(heard, "summary") and on(heard, "state"))
    wait_for(lambda: on(heard, "status")[-1]["online"] is False)
    (alarm,), bodies = on(heard, "alarm"), [payload for _, payload in heard]
    assert (alarm["kind"], alarm["active"], alarm["late"]) == ("apnea", True, False)
    assert alarm["id"] == f"{alarm['boot']}-{alarm['seq']}"
    assert {(b["device"], b["boot"], type(b["clock_synced"])) for b in bodies} == {
        ("cot", alarm["boot"], bool)
    }
    assert len({body["seq"] for body in bodies}) == len(bodies)
    status = on(heard, "status")[-2]
    assert status["alarms"] == [
        {"subject": "Zoë", "kind": "apnea", "level": None, "cause": None, "since_t": 5}
    ]
    assert {"version", "reads_per_s", "temperature_c", "under_voltage"} <= set(status["health"])
    late_comer = broker.listen("breathwatch/#")
    assert [payload["online"] for _, payload in wait_for(lambda: late_comer)] == [False]


def test_a_backlog_from_an_earlier_start_goes_alarms_first_in_order_and_late(broker, tmp_path):
    with unit(f"mqtt://127.0.0.1:{free_port()}", store=tmp_path) as report:
        report(SUMMARY, apnea(1), SUMMARY, apnea(2, False))
    heard = broker.listen("breathwatch/#")
    with unit(broker.url, store=tmp_path) as report:
        report(apnea(3))
        wait_for(lambda: len(on(heard, "summary")) == 2)
    sent = [(p["type"], p["t"], p["late"]) for _, p in heard if p["type"] != "status"]
    assert sent == [("alarm", 1, True), ("alarm", 2, True), ("alarm", 3, False)] + 2 * [
        ("summary", 0, True)
    ]
    with closing(Database(tmp_path)) as database:
        assert database.unsent(10) == []


def test_each_of_ten_legs_that_a_power_cut_ends_reaches_the_broker_once_it_is_back(
    broker, tmp_path
):
    scene = Scene((), 70, reads_per_s=100, driver=Driver("driver", Breathing.synthetic(70, 16)))
    out_of_reach = Uplink(url=f"mqtt://127.0.0.1:{free_port()}", device="van")
    settings = scene.settings().model_copy(
        update={"storage": Storage(directory=tmp_path), "uplink": out_of_reach}
    )
    reads = reads_of(scene)
    legs_s = random.Random(1).sample(range(30, 70), 10)
    for leg_s in legs_s:
        report_through(settings, reads, leg_s)
    heard = broker.listen("breathwatch/#")
    with unit(broker.url, store=tmp_path, device="van"):
        wait_for(lambda: len(on(heard, "trip")) == len(legs_s))
    for leg_s, trip in zip(legs_s, on(heard, "trip"), strict=True):
        assert trip["interrupted"]
        assert 0 <= leg_s - trip["t"] < DRIVING_DRAFT_S


def test_an_alarm_held_up_by_a_frozen_broker_is_resent_as_late(broker, monkeypatch):
    monkeypatch.setattr(connection, "ANSWER_S", 0.5)
    heard, clock = broker.listen("breathwatch/#"), Clock(speed=20)
    with unit(broker.url, clock) as report:
        wait_for(lambda: heard)
        broker.process.send_signal(signal.SIGSTOP)
        report(apnea(1))
        time.sleep(1)
        broker.process.send_signal(signal.SIGCONT)
        wait_for(lambda: any(alarm["late"] for alarm in on(heard, "alarm")))
    assert len({alarm["id"] for alarm in on(heard, "alarm")}) == 1
    assert on(heard, "alarm")[-1]["age_s"] > 10


def test_a_full_outbox_drops_old_summaries_and_keeps_alarms(monkeypatch):
    monkeypatch.setattr(outbox, "MAX_EACH", 3)
    box, order = outbox.Outbox(), []
    for number, kind in enumerate(["night", "alarm", *["summary"] * 9, "alarm"]):
        box.add(Message({"type": kind, "id": number}, 0))
    while message := box.first():
        order.append(message.body["id"])
        box.remove(message)
    assert order == [1, 11, 0, 8, 9, 10]


@pytest.mark.slow
def test_every_stored_alarm_arrives_across_100_kills_and_broker_outages(tmp_path):
    options = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    rig = [sys.executable, PROJECT / "tests/support/kill_rig.py"]
    with Broker(tmp_path, f"{options}\nmax_queued_messages 100000") as broker:
        heard, rng = broker.listen("breathwatch/cot/alarm"), random.Random(0)
        with subprocess.Popen([*rig, broker.url, tmp_path / "store", "100"]) as kills:
            while kills.poll() is None:
                time.sleep(rng.uniform(1, 3))
                broker.process.send_signal(signal.SIGSTOP)
                time.sleep(rng.uniform(0, 0.5))
                broker.stop()
                time.sleep(rng.uniform(0, 1.5))
                broker.start()
        assert kills.returncode == 0
        with closing(Database(tmp_path / "store")) as database:
            stored = {alarm["id"]: alarm for alarm in database.records("alarm")}
        with unit(broker.url, store=tmp_path / "store"):
            wait_for(lambda: stored.keys() <= {alarm["id"] for _, alarm in heard}, seconds=60)
    assert len({alarm["boot"] for alarm in stored.values()}) > 30
    for _, alarm in heard:
        assert stored.get(alarm["id"], {}).items() <= alarm.items()
    assert not list((tmp_path / "store").glob("corrupt*"))


def test_home_assistant_gets_the_discovery_again_when_it_restarts(broker):
    heard = broker.listen("homeassistant/device/#")
    with unit(broker.url):
        wait_for(lambda: heard)
        broker.publish("homeassistant/status", "online")
        wait_for(lambda: len(heard) == 2)
    topic, document = heard[0]
    rate = document["components"]["rate_0"]
    assert topic == "homeassistant/device/breathwatch_cot/config"
    assert document["device"]["identifiers"] and document["origin"]["name"]  # noqa: PT018
    assert all({"platform", "unique_id"} <= set(c) for c in document["components"].values())
    assert (rate["state_topic"], rate["expire_after"]) == ("breathwatch/cot/state", 35)
    assert "Zoë" not in rate["value_template"]


def test_every_entity_expires_and_each_person_has_alarms_of_their_own(broker):
    heard = broker.listen("homeassistant/device/#")
    with unit(broker.url):
        components = wait_for(lambda: heard)[0][1]["components"]
    assert {"apnea_0", "cannot_see_0", "in_bed_0"} <= components.keys()
    assert all(component["expire_after"] for component in components.values())


def test_two_units_of_one_name_say_so(broker, monkeypatch):
    with unit(broker.url) as first:
        wait_for(broker.listen("breathwatch/cot/status").__len__)
        monkeypatch.setattr(names, "hardware_id", lambda: "another board")
        with unit(broker.url) as second:

            def clash_is_named():  # each throws the other off, so other problems come and go
                first()
                second()
                return "uplink.device" in (first.reporter.problems()["uplink"] or "")

            assert wait_for(clash_is_named)


def test_the_broker_can_say_that_the_car_moves(broker):
    with unit(broker.url, car_moving_topic="car/moving") as report:
        assert not report.reporter.told_moving()
        wait_for(lambda: broker.publish("car/moving", "ON") or report.reporter.told_moving())
        broker.publish("car/moving", b"\xff" * 100_000)
        wait_for(lambda: not report.reporter.told_moving())


def test_health_is_read_where_the_kernel_offers_it(tmp_path, monkeypatch):
    monkeypatch.setattr(health, "SYS_CLASS", tmp_path)
    assert health.machine_health()["under_voltage"] is None
    files = {
        "thermal/thermal_zone0/temp": "61250\n",
        "hwmon/hwmon1/name": "rpi_volt\n",
        "hwmon/hwmon1/in0_lcrit_alarm": "1\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    found = health.machine_health()
    assert (found["temperature_c"], found["under_voltage"]) == (61.2, True)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Self-signed certificates, and a password file, beside the manual's example settings."""
    require("openssl")
    require("mosquitto_passwd")
    folder = tmp_path_factory.mktemp("keys")
    for name in ("server", "stranger", "bed-1"):
        subprocess.run(
            f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
            f" -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt".split(),
            cwd=folder,
            check=True,
            capture_output=True,
        )
    (folder / "passwords").touch(0o600)
    for user in ("bed-1", "bed-2", "ward"):
        subprocess.run(
            ["mosquitto_passwd", "-b", folder / "passwords", user, "hunter2"], check=True
        )
    (folder / "right").write_text("hunter2\r\n", "utf-16")
    (folder / "wrong").write_text("swordfish\n")
    (folder / "acl").write_text((EXAMPLE / "acl").read_text())
    return folder


@contextmanager
def secure_broker(keys, tmp_path, extra=""):
    options = (EXAMPLE / "mosquitto.conf").read_text().replace("listener 8883", "")
    options = options.replace("/etc/mosquitto", str(keys)).replace(
        "/var/lib/mosquitto", str(tmp_path)
    )
    with Broker(tmp_path, options + extra) as broker:
        yield f"mqtts://127.0.0.1:{broker.port}"


def login(keys, user, password="right", authority="server"):
    return {
        "username": user,
        "password_file": keys / password,
        "ca_file": keys / f"{authority}.crt",
    }


def test_the_example_rights_keep_one_unit_from_speaking_for_another(keys, tmp_path):
    heard = []
    with (
        secure_broker(keys, tmp_path) as url,
        closing(Connection(Uplink(url=url, **login(keys, "ward")), heard.append)) as ward,
    ):
        ward.subscribe("breathwatch/+/alarm")
        ward.deliver("breathwatch/ward/ping", "")
        for user in ("bed-2", "bed-1"):
            with unit(url, device="bed-1", **login(keys, user)) as report:
                report(apnea(int(user[-1])))
                if user == "bed-2":
                    wait_for(lambda: "drops" in report.reporter.problems()["uplink"])
                else:
                    wait_for(lambda: not len(report.reporter._sender.outbox))
        wait_for(lambda: ward.turn() or heard)
    assert [json.loads(message.payload)["t"] for message in heard] == [1]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"password": "wrong"}, "check username and password"),
        ({"password": "absent"}, "absent: No such file"),
        ({"authority": "stranger"}, "certificate is not trusted"),
    ],
)
def test_wrong_credentials_are_named_without_the_secret_while_alarms_are_kept(
    keys, tmp_path, caplog, mistake, message
):
    with (
        secure_broker(keys, tmp_path) as url,
        unit(url, store=tmp_path, device="bed-1", **login(keys, "bed-1", **mistake)) as report,
    ):
        wait_for(lambda: message in caplog.text)
        report(apnea(1))
    assert "swordfish" not in caplog.text
    assert "hunter2" not in caplog.text
    with closing(Database(tmp_path)) as database:
        assert [message.type for message in database.unsent(9)] == ["alarm"]


def test_a_client_certificate_must_be_the_right_one_and_so_must_the_host_name(keys, tmp_path):
    def connect(url, name):
        pair = {"cert_file": keys / f"{name}.crt", "key_file": keys / f"{name}.key"}
        Connection(Uplink(url=url, ca_file=keys / "server.crt", **pair), print).close()

    extra = f"cafile {keys}/bed-1.crt\nrequire_certificate true\nuse_identity_as_username true"
    with secure_broker(keys, tmp_path, extra) as url:
        connect(url, "bed-1")
        with pytest.raises(UplinkError, match="check cert_file and key_file"):
            connect(url, "stranger")
        with pytest.raises(UplinkError, match="not trusted"):
            connect(url.replace("127.0.0.1", "localhost"), "bed-1")


def test_a_certificate_made_as_the_broker_s_manual_says_is_accepted(tmp_path):
    """It lacks the extensions that Python 3.13 asks for by default."""
    for words in (
        "req -new -x509 -extensions v3_ca -nodes -subj /CN=house -keyout ca.key -out ca.crt",
        "req -new -nodes -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        command = [require("openssl"), *words.split()]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    options = f"allow_anonymous true\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    with Broker(tmp_path, options) as broker:
        uplink = Uplink(url=f"mqtts://localhost:{broker.port}", ca_file=tmp_path / "ca.crt")
        Connection(uplink, print).close()


def test_failed_connections_leak_no_descriptor():
    settings = Uplink(url=f"mqtt://127.0.0.1:{free_port()}")
    before = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    for _ in range(50):
        with pytest.raises(UplinkError, match="cannot reach"):
            Connection(settings, print)
    assert len(os.listdir("/proc/self/fd")) <= before  # noqa: PTH208


def news(fleet, device, now_s=0, **fields):
    return fleet.hear(f"breathwatch/{device}/{fields['type']}", json.dumps(fields).encode(), now_s)


def test_the_fleet_puts_alarms_and_lost_units_first_and_trusts_no_late_alarm():
    fleet, alarm = Fleet(), {"subject": "x\x1b[2J", "kind": "apnea"}
    for device, now_s, alarms in [("a", 50, []), ("b", 0, []), ("c", 50, []), ("d", 50, [alarm])]:
        news(fleet, device, now_s, type="status", online=True, alarms=alarms)
    news(fleet, "d", 55, type="status", online=False)
    late = {"type": "alarm", "id": "k-1", "active": True, "late": True, **alarm}
    assert news(fleet, "a", 55, **late)[1].late
    assert news(fleet, "a", 55, **late) is None
    for junk in (b"\xff", b"[]", b'{"type": "state", "subjects": 3}'):
        assert fleet.hear("breathwatch/e/state", junk, 55) is None
    shown = [(u.device, u.link(60), [a.subject for a in u.alarms]) for u in fleet.units(60)]
    assert shown == [
        ("d", "offline", ["x[2J"]),
        ("b", "silent", []),
        ("a", "online", []),
        ("c", "online", []),
    ]


def test_watch_shows_a_unit_in_alarm_above_a_quiet_one(broker):
    heard = broker.listen("breathwatch/+/status")
    with unit(broker.url, device="a-quiet"), unit(broker.url, device="b-loud") as report:
        report(apnea(1))
        wait_for(lambda: any(status["alarms"] for _, status in heard) and len(heard) >= 2)
        table = breathwatch("watch", broker.url, "--seconds", 2).stdout
    assert table.index("Zoë apnea") < table.index("a-quiet")
    assert "Units: 2; with alarms: 1" in table


def test_the_will_tells_watch_of_a_killed_unit(broker, tmp_path):
    (tmp_path / "unit.toml").write_text(
        f'[[subjects]]\nname = "a"\n[reader]\nurl = "m100://{tmp_path}/absent"\nregion = "fcc"\n'
        f'[uplink]\nurl = "{broker.url}"\ndevice = "cot"\n'
    )
    heard = broker.listen("breathwatch/cot/status")
    with subprocess.Popen([*COMMAND, "run", "--config", tmp_path / "unit.toml", "--json"]) as agent:
        wait_for(lambda: heard)
        agent.kill()
    done = breathwatch("watch", broker.url, "--seconds", 1, "--json")
    assert json.loads(done.stdout) == {"type": "unit", "device": "cot", "link": "offline"}


def test_watch_rings_tells_of_a_lost_unit_and_keeps_name_and_kind_at_80_columns(broker):
    name, heard = "upstairs-back-bedroom", broker.listen("breathwatch/+/status")
    call = [*COMMAND[1:], "watch", broker.url]
    with closing(pexpect.spawn(COMMAND[0], call, dimensions=(24, 80), encoding="utf-8")) as screen:
        with unit(broker.url, device=name) as report:
            wait_for(lambda: heard)
            screen.expect(f"{name} [^\n]*online")
            report(apnea(1))
            screen.expect(f"{name} Zoë: ALARM apnea")
            screen.expect("\a")
            screen.expect(f"{name}[^\n]*online[^\n]*Zoë apnea")
        screen.expect(f"{name} is offline")


def test_watch_rings_again_and_again_for_an_alarm_that_began_before_it(broker):
    heard = broker.listen("breathwatch/+/status")
    with unit(broker.url) as report:
        report(apnea(1))
        wait_for(lambda: any(status["alarms"] for _, status in heard))
        call = [*COMMAND[1:], "watch", broker.url]
        with closing(pexpect.spawn(COMMAND[0], call, encoding="utf-8")) as screen:
            assert [screen.expect("\a") for _ in range(2)] == [0, 0]


def test_watch_says_when_it_may_not_read():
    class Refusing(socketserver.StreamRequestHandler):
        """Accepts the connection, and refuses each subscription as not authorized."""

        def handle(self):
            while header := self.rfile.read(2):
                body = self.rfile.read(header[1])
                if header[0] == 0x10:
                    self.wfile.write(bytes.fromhex("20 03 00 00 00"))
                elif header[0] == 0x82:
                    self.wfile.write(bytes.fromhex(f"90 04 {body[:2].hex()} 00 87"))

    with socketserver.TCPServer(("127.0.0.1", 0), Refusing) as server:
        Thread(target=server.handle_request, daemon=True).start()
        done = breathwatch("watch", f"mqtt://127.0.0.1:{server.server_address[1]}", "--seconds", 3)
    assert done.returncode == 1
    assert "refuse" in done.stderr
