"""Stories about clothes: spare sets, and tags on the wrong person."""

import pytest
from helpers import alarms, of_type, readings, reads_of

from firmware_agent.config import Settings
from firmware_agent.monitor import Monitor
from firmware_agent.records import Alarm
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper, epc_of

STEADY, NEIGHBOUR = Breathing.synthetic(300, 14), Breathing.synthetic(300, 17, seed=5)
ON_A_CHAIR = Sleeper("spare", Breathing.absent(300), heartbeat_mm=0)


def watch(*sleepers, seconds, named=True, seed=0, preset="adult"):
    """All the tags are listed as Ada's: the first sleeper's as blue pyjamas, and then red ones."""
    sets = ({"set": name} if named else {} for name in ("blue", "blue", "red", "red"))
    tags = [
        {"epc": epc_of(n)} | each for n, each in zip(range(2 * len(sleepers)), sets, strict=False)
    ]
    settings = Settings(subjects=[{"name": "Ada", "tags": tags, "preset": preset}])
    scene = Scene(sleepers, seconds, seed, reads_per_s=60 * len(sleepers), coupling=0)
    return list(Monitor(settings).replay([reads_of(scene)]))


def test_a_still_spare_hides_no_stop():
    records = watch(Sleeper("a", STEADY.with_pause(60, 90)), ON_A_CHAIR, seconds=100)
    assert alarms(records) == [("Ada", "apnea", True)]


def test_a_still_spare_does_not_stand_in_for_worn_tags_that_have_left():
    leaves = Sleeper("a", STEADY, turns=((60, 66),), away=((65, 300),))
    assert alarms(watch(leaves, ON_A_CHAIR, seconds=130)) == [("Ada", "no_signal", True)]


def test_changing_into_the_other_set_needs_no_setting():
    blue = Sleeper("blue", STEADY, turns=((60, 66),), away=((65, 300),))
    red = Sleeper("red", STEADY.with_pause(170, 90), turns=((100, 106),), away=((0, 102),))
    records = watch(blue, red, seconds=210)
    assert readings(records, 160)[0].rate_bpm == pytest.approx(14, abs=1.5)
    assert readings(records)[-1].state == "apnea"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("named", [True, False], ids=["the spare set", "all ticked as one"])
@pytest.mark.parametrize("stops", [0, 1])
def test_a_neighbour_in_the_same_persons_tags_sounds_and_hides_no_stop(stops, named, seed):
    pair = [STEADY, NEIGHBOUR]
    pair[stops] = pair[stops].with_pause(110, 200)
    records = watch(*map(Sleeper, "ab", pair), seconds=180, named=named, seed=seed)
    first = of_type(Alarm, records)[0]
    assert (first.kind, first.cause) == ("no_signal", "mixed_up")
    assert {r.state for r in readings(records, first.t)} <= {"no_signal", "apnea"}


def test_a_baby_who_is_held_and_stops_is_not_hidden_by_the_adults_breath():
    held = Breathing.synthetic(80, 42).then(Breathing.synthetic(90, 14))
    records = watch(Sleeper("a", held, chest_mm=2, abdomen_mm=3), seconds=150, preset="infant")
    assert 80 < of_type(Alarm, records)[0].t <= 80 + 45
    assert all(alarm.active for alarm in of_type(Alarm, records))
