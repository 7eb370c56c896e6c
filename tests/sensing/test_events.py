"""Shallow and obstructed breathing, from simulated reads to records."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import alarms, of_type, reads_of

from firmware_agent.alarms.periodic import Periodic
from firmware_agent.config import Alarms
from firmware_agent.monitor import Monitor
from firmware_agent.records import Alarm, Event, Night, Reads
from firmware_agent.sensing.breathing.events import Events, Second
from firmware_agent.simulation.breathing import SAMPLE_HZ, Breathing
from firmware_agent.simulation.scene import Scene, Sleeper, epc_of

QUIET = Breathing.synthetic(180, 15, variation=0.03)


def night(chest, abdomen, alarms=None):
    """From 100 to 135 s, each tag's breaths are scaled by its own factor."""
    during = np.interp(np.arange(len(QUIET.height)) / SAMPLE_HZ, [99, 101, 134, 136], [0, 1, 1, 0])
    parts = []
    for tag, gain in enumerate((chest, abdomen)):
        breathing = replace(QUIET, height=QUIET.height * (1 + (gain - 1) * during))
        reads = reads_of(scene := Scene((Sleeper("a", breathing),), 170))
        parts.append(reads[reads.epc == epc_of(tag)])
    monitor = Monitor(scene.settings(alarms))
    return monitor.advance(Reads.join(parts), 170) + monitor.finish()


@pytest.mark.parametrize(
    ("chest", "abdomen", "kind"),
    [(0, 0, "pause"), (0.4, 0.4, "shallow"), (-0.5, 0.5, "obstructed")],
)
def test_each_kind_is_found_timed_and_counted(chest, abdomen, kind):
    records = night(chest, abdomen)
    (event,), (totals,) = of_type(Event, records), of_type(Night, records)
    assert event.kind == kind
    assert (event.start_t, event.duration_s) == pytest.approx((100, 35), abs=6)
    assert totals.events[kind] == sum(totals.events.values()) == 1
    assert bool(alarms(records)) == (kind == "pause")


def test_a_long_obstruction_alarms_if_asked_to_and_names_its_cause():
    raised, ended = of_type(Alarm, night(-0.5, 0.5, Alarms(obstructed_after_s=20)))
    assert (raised.kind, raised.cause, ended.active) == ("apnea", "obstructed", False)
    assert 120 <= raised.t <= 130 < ended.t


def found(*spells):
    events, seconds = Events(), [second for second, count in spells for _ in range(count)]
    return [event[0] for t, second in enumerate(seconds) if (event := events.step(second, t))]


USUAL, LOW, STIR = Second(1.0), Second(0.4), Second(1.0, stirring=True)


def test_only_a_lasting_fall_that_recovers_in_quiet_sleep_is_an_event():
    assert found((USUAL, 90), (LOW, 20), (USUAL, 9)) == ["shallow"]
    assert found((USUAL, 90), (LOW, 8), (USUAL, 9)) == []
    assert found((USUAL, 90), (LOW, 200), (USUAL, 9)) == []
    assert found((USUAL, 90), (STIR, 4), (LOW, 40), (USUAL, 9)) == []
    assert found(*[(STIR, 20), (USUAL, 40)] * 3, (LOW, 20), (USUAL, 9)) == []


@pytest.mark.parametrize("earlier", [LOW, Second(0.05, still=True)], ids=["shallow", "pauses"])
def test_a_fall_of_a_third_counts_only_in_a_run_of_disturbances(earlier):
    mild = [(Second(0.65), 20), (USUAL, 30)]
    run = [(USUAL, 90), *[(earlier, 20), (USUAL, 30)] * 3]
    assert found((USUAL, 90), *mild * 6) == []
    assert found(*run, *mild * 6) == found(*run) + ["shallow"] * 6
    assert found(*run, (USUAL, 300), *mild) == found(*run)


def test_only_events_that_come_in_a_rhythm_are_periodic():
    def periodic_s(*starts_s):
        periodic = Periodic()
        return sum(periodic.add(start_s, start_s + 20) for start_s in starts_s)

    assert periodic_s(0, 45, 90, 135) > 130
    assert periodic_s(0, 300, 900) == 0
