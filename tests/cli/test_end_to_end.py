"""A real recording, through someone else's LLRP reader, to the buzzer pin and a real broker."""

from contextlib import closing
from itertools import pairwise

import pytest
from helpers import agent, read_file, shared, wait_for
from llrp_peer import Peer
from recording_pins import RecordingPins

from firmware_agent.clock import Clock
from firmware_agent.config import Storage, Uplink
from firmware_agent.config.file import load_settings
from firmware_agent.outputs.store.database import Database
from firmware_agent.readers.llrp import LlrpDriver

LEAD_S = 2  # for the connection to be made


@pytest.mark.slow
def test_both_apneas_of_the_mannequin_reach_the_buzzer_the_store_and_the_broker(broker, tmp_path):
    case = shared("cases/real-garment-30-0-30-0")
    settings = load_settings(case / "config.toml")
    script = [r._replace(time_s=r.time_s + LEAD_S) for r in read_file(case / "reads.csv.gz").rows()]
    heard = broker.listen()
    clock = Clock(speed=4)
    pins = RecordingPins(clock.now)
    settings = settings.model_copy(
        update={
            "uplink": Uplink(url=broker.url, device="cot"),
            "storage": Storage(directory=tmp_path),
        }
    )
    with (
        Peer(script, clock.now) as peer,
        agent(settings, LlrpDriver(peer.settings()), clock, pins),
    ):
        wait_for(lambda: clock.now() > 238 + LEAD_S, seconds=90)

    # The mannequin stops at 60.5 s and 183.5 s, and starts again at 124 s. The limit is 15 s.
    sent = [payload for topic, payload in heard if topic == "breathwatch/cot/alarm"]
    assert [(a["subject"], a["kind"], a["active"]) for a in sent] == [
        ("bed1", "apnea", True),
        ("bed1", "apnea", False),
        ("bed1", "apnea", True),
    ]
    first, cleared, second = (alarm["t"] - LEAD_S for alarm in sent)
    assert 70 <= first <= 78.5
    assert 124 <= cleared <= 139
    assert 193 <= second <= 201.5

    with closing(Database(tmp_path, read_only=True)) as database:
        assert [alarm["id"] for alarm in database.records("alarm")] == [a["id"] for a in sent]

    chirp, *beeps_s = (on - LEAD_S for on, _ in pins.pulses())
    assert chirp < 0
    silences = [(a, b) for a, b in pairwise(beeps_s) if b - a > 4]
    assert len(silences) == 1
    assert first <= beeps_s[0] <= first + 3
    assert cleared - 4 <= silences[0][0] <= cleared + 3
    assert second <= silences[0][1] <= second + 3
    assert beeps_s[-1] > 233

    summaries = [payload for topic, payload in heard if topic == "breathwatch/cot/summary"]
    assert [summary["t"] for summary in summaries][:3] == [60, 120, 180]
    assert 27 < summaries[0]["rate_bpm"] < 33
    assert not peer.transmitting
