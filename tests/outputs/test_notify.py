"""Notifications and the heartbeat, against a receiver on loopback."""

import socketserver
from contextlib import closing
from threading import Thread

import pytest
from broker import free_port
from helpers import agent, alarms, breathwatch, readings, save, wait_for
from receiver import receiver
from recording_pins import RecordingPins

from firmware_agent.clock import Clock
from firmware_agent.config import Heartbeat, Notify, Uplink
from firmware_agent.outputs.notify.carers import Carers
from firmware_agent.outputs.notify.heartbeat import Pinger
from firmware_agent.outputs.notify.notices import Notice, Notices, Urgency
from firmware_agent.outputs.notify.service import PartlySentError, Service, trouble_of
from firmware_agent.readers.playback import Playback
from firmware_agent.records import Alarm, Answer, Kind
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

PAUSE = Scene((Sleeper("bed1", Breathing.synthetic(40, 18).with_pause(30, 60)),), 70)


def contact(port):
    return Notify(url=f"json://127.0.0.1:{port}/secret-topic")


def apnea(t, active=True):
    return Alarm(t, "Zoë", Kind.APNEA, active)


def told(news, seconds=400, **options):
    notices, sent = Notices(Notify(url="json://unused", **options), "cot"), []
    for t in range(seconds):
        for record in (r for r in news if r.t == t):
            notices.hear(record, t)
        if episode := notices.due(t):
            sent.append((t, notices.notice(episode, t).urgency is not Urgency.QUIET))
            notices.sent(episode, t)
    return sent


def test_it_repeats_until_the_end_and_then_says_so():
    assert told([apnea(5), apnea(200, False)]) == [(5, True), (125, True), (200, False)]


def test_a_second_contact_hears_only_of_lasting_alarms_of_their_kinds():
    news = [apnea(5), apnea(30, False), apnea(100), apnea(170, False)]
    assert told(news, after_s=60) == [(160, True), (170, False)]
    assert told(news, kinds=["no_signal"]) == []


def test_a_reader_that_is_off_all_day_costs_few_messages_but_an_apneas_never_thin_out():
    assert len(told([Alarm(0, None, Kind.READER_FAULT, True)], 12 * 3600)) < 10
    assert [t for t, _ in told([apnea(0)], 3600)] == list(range(0, 3600, 120))


def test_i_am_coming_holds_back_the_next_contact_once_and_the_button_does_not():
    answers = [Answer(t, None, "page", "Mira") for t in (30, 300)]
    assert told([apnea(5), *answers], after_s=60)[0] == (330, True)
    assert told([apnea(5), Answer(30, None, "button")], after_s=60)[0] == (65, True)


def test_a_service_that_refuses_is_asked_ever_more_seldom_but_an_apnea_gets_through():
    notices, tries = Notices(Notify(url="json://unused"), "cot"), []
    notices.hear(Alarm(0, None, Kind.READER_FAULT, True), 0)
    for t in range(3600):
        if episode := notices.due(t):
            notices.failed(episode, t)
            tries.append(t)
    assert len(tries) < 12
    notices.hear(apnea(3600), 3600)
    assert notices.due(3600).apnea


def test_an_alarm_from_before_a_restart_gets_its_end():
    notices = Notices(Notify(url="json://unused"), "cot")
    notices.resume(apnea(0), 0)
    assert notices.due(5) is None
    notices.hear(apnea(9, False), 9)
    assert notices.notice(notices.due(9), 9).title == "Over: Zoë: not breathing"


@pytest.mark.parametrize(
    ("url", "key", "waking", "quiet"),
    [
        ("ntfy://127.0.0.1:{}/topic", "X-Priority", "max", "low"),
        ("gotify://127.0.0.1:{}/token", "priority", 10, 3),
    ],
)
def test_an_apnea_wakes_someone_and_its_end_does_not(url, key, waking, quiet):
    service = Service(Notify(url=url.format(port := free_port())), 1)
    with receiver(port) as heard:
        for urgency in (Urgency.WAKING, Urgency.QUIET):
            service.send(Notice("title", "body", urgency))
    assert [request[key] for _, request in heard] == [waking, quiet]


def test_a_telegram_address_needs_its_chat():
    failed, text = trouble_of(Notify(url="tgram://123456789:abcdefg_hijklmnop/"), 1)
    assert (failed, "add the chat's id" in text) == (True, True)


def test_a_message_that_reached_one_recipient_of_two_is_not_sent_again():
    class Mail(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    b"".join(iter(self.rfile.readline, b".\r\n"))
                self.wfile.write(b"550 unknown\r\n" if b"gone@" in line else b"250 ok\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Mail) as server:
        Thread(target=server.handle_request).start()
        address = f"mailto://127.0.0.1:{server.server_address[1]}?smtp=127.0.0.1&from=a@example.org"
        with pytest.raises(PartlySentError):
            Service(Notify(url=f"{address}&to=b@example.org,gone@example.org"), 1).send(
                Notice("title", "body", Urgency.QUIET)
            )


def test_a_heartbeat_that_is_not_known_to_its_service_is_trouble():
    pinger = Pinger(Heartbeat(url=f"http://127.0.0.1:{(port := free_port())}/x"), Clock(speed=20))
    with receiver(port, text=b"OK (not found)"), closing(pinger):
        pinger.start()
        assert wait_for(lambda: pinger.working() or pinger.problem)


def test_a_slow_server_does_not_stretch_the_heartbeat_s_period(monkeypatch):
    class SteppedClock:
        def __init__(self):
            self.now_s = 0.0

        def now(self):
            return self.now_s

        def wait(self, stop, seconds):
            self.now_s += seconds
            pinger.working()
            return self.now_s > 200

    def slow_call():
        called_s.append(clock.now_s)
        clock.now_s += 8
        return True

    called_s = []
    clock = SteppedClock()
    pinger = Pinger(Heartbeat(url="http://127.0.0.1/unused", every_s=60), clock)
    monkeypatch.setattr(pinger, "_call", slow_call)
    pinger._run()
    assert called_s == [0.5, 60.5, 120.5, 180.5]


def test_a_notice_leaves_and_survives_an_outage(caplog):
    port, clock = free_port(), Clock()
    with Carers("cot", clock) as carers:
        carers.choose([contact(port)])
        with receiver(port) as heard:
            carers.tell([apnea(1)], clock.now())
            ((_, body),) = wait_for(lambda: heard)
        assert body["title"] == "Zoë: not breathing"
        carers.tell([apnea(2, False)], clock.now())
        problem = wait_for(lambda: carers.problems()["notify"])
        with receiver(port) as heard:
            assert wait_for(lambda: heard)[0][1]["title"].startswith("Over")
    assert "secret" not in problem + caplog.text


@pytest.mark.slow
def test_a_hung_receiver_delays_neither_the_buzzer_nor_mqtt(tmp_path, broker):
    port, clock = free_port(), Clock(speed=6)
    more = {"notify": (contact(port),), "uplink": Uplink(url=broker.url, device="cot")}
    settings, pins = PAUSE.settings().model_copy(update=more), RecordingPins(clock.now)
    published, driver = (
        broker.listen("breathwatch/cot/alarm"),
        Playback(save(PAUSE, tmp_path)[0], clock),
    )
    with receiver(port, hangs=True) as heard, agent(settings, driver, clock, pins):
        wait_for(lambda: heard and published and len(pins.pulses()) > 3)
    alarm = published[0][1]
    assert (alarm["kind"], alarm["late"]) == ("apnea", False)
    assert pins.pulses()[1][0] - alarm["t"] < 3


@pytest.mark.slow
def test_the_heartbeat_is_called_only_while_the_unit_works(tmp_path):
    port, clock = free_port(), Clock(speed=8)
    beat = Heartbeat(url=f"http://127.0.0.1:{port}/ping", every_s=10)
    scene = Scene(PAUSE.sleepers, 25)
    settings = scene.settings().model_copy(update={"heartbeat": beat})
    driver = Playback(save(scene, tmp_path)[0], clock)
    with receiver(port) as heard, agent(settings, driver, clock) as records:
        wait_for(lambda: readings(records, 42))
        calls = len(heard)
        wait_for(lambda: readings(records, 70))
    assert (None, "reader_fault", True) in alarms(records)
    assert len(heard) == calls >= 2


def test_doctor_sends_a_test(tmp_path):
    table = f'[[notify]]\nurl = "json://127.0.0.1:{(port := free_port())}"\n'
    with receiver(port) as heard:
        config = save(Scene(PAUSE.sleepers, 2), tmp_path, table)[1]
        assert breathwatch("doctor", "--config", config, "--notify").returncode == 0
    assert heard[0][1]["title"].startswith("Test from")
