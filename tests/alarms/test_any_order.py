"""Whatever happens, in whatever order, a stop in bed sounds within the manual's bounds."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from scripted import Night

from firmware_agent.alarms.arbiter import Arbiter
from firmware_agent.alarms.conditions import excused
from firmware_agent.alarms.situation import Situation
from firmware_agent.alarms.standby import Request

# As docs/alarms.md gives them.
STOP_S = 20 + 16  # from the last breath or gross movement
NO_BREATH_S = 60 + STOP_S  # however much they move
POWER_ON_S, LYING_DOWN_S, BUTTON_S, STANDBY_S = 44, 70, 120, 300
SECONDS = st.sampled_from([1, 3, 7, 12, 19, 35, 70, 320])


class Bedside(RuleBasedStateMachine):
    """It knows the truth, and keeps the time until which the unit may be silent."""

    @initialize(bed_tags=st.booleans(), away_after_s=st.sampled_from([0, 120]))
    def switch_on(self, bed_tags, away_after_s):
        # Without bed tags, lying on the tags is allowed to pass for a trip to the toilet.
        self.night = Night(bed_tags=bed_tags, away_after_s=away_after_s if bed_tags else 0)
        self.arbiter, self.situation = Arbiter(), Situation()
        self.bed_tags, self.in_bed, self.hours, self.request = bed_tags, True, False, None
        self.breathed_t = self.moved_t = self.excused_t = 0
        self.seemed_to_leave = False
        self.breathe(60)

    @precondition(lambda self: self.in_bed)
    @rule(seconds=SECONDS)
    def breathe(self, seconds):
        self._pass("b", seconds)

    @precondition(lambda self: self.in_bed)
    @rule(letter=st.sampled_from(". nr"), seconds=SECONDS)
    def stop(self, letter, seconds):
        self._pass(letter, seconds)

    @precondition(lambda self: self.in_bed)
    @rule(letter=st.sampled_from("mM"), seconds=st.sampled_from([2, 5, 30]))
    def turn(self, letter, seconds):
        self._pass(letter, seconds)

    @precondition(lambda self: self.in_bed)
    @rule(in_pyjamas=st.booleans(), seconds=SECONDS, then=st.sampled_from("b. "))
    def leave_and_come_back(self, in_pyjamas, seconds, then):
        self._pass("m", 5)
        self.in_bed = False
        self._pass("e" if in_pyjamas else "p", seconds)
        self.in_bed = True
        self._excuse(LYING_DOWN_S)
        self._pass("m", 4)
        self._pass(then, 5)

    @rule(seconds=SECONDS)
    def reader_fails(self, seconds):
        self._pass(" ", min(seconds, 7))
        self._pass(" ", seconds - 7, dead=True)

    @rule()
    def press(self):
        for offset_s, down in ((0.1, True), (0.3, True), (0.5, False), (0.7, False)):
            self.arbiter.step(self.situation, down, self.night.t + offset_s)
        self._excuse(BUTTON_S + 1)

    @rule(on=st.booleans(), by=st.sampled_from(["button", "page", "command"]))
    def ask(self, on, by):
        self.request = Request(on, by)

    @rule(hours=st.booleans())
    def schedule(self, hours):
        self.hours = hours

    @rule(power_cut=st.booleans())
    def restart(self, power_cut):
        self.night.restart(power_cut)
        self.arbiter, self.situation = Arbiter(), Situation(self.night.t)
        if power_cut:
            self._excuse(POWER_ON_S)
        else:  # sensing must find the breath again, but only once
            self.excused_t = max(
                self.excused_t, min(self.breathed_t, self.night.t) + POWER_ON_S + 4
            )

    @rule()
    def save(self):
        self.night.save()

    def _excuse(self, seconds):
        self.excused_t = max(self.excused_t, self.night.t + seconds)

    def _pass(self, letter, seconds, dead=False):
        night = self.night
        for _ in range(seconds):
            t, told, request = night.t + 1, len(night.records), self.request
            self.request = None
            if request and request.on and not night.monitor.refusing(request):
                self._excuse(STANDBY_S + 1)
            night.live(
                letter, asked=request and {t: request}, hours=[t] * self.hours, dead=[t] * dead
            )
            self.situation = self.situation.after(night.records[told:])
            self.arbiter.step(self.situation, False, t)
            if letter == "b" and t % 4 == 0:
                self.breathed_t = t
            if letter in "mM":
                self.moved_t = t
            self._check(t)

    def _check(self, t):
        standby = self.night.monitor.carryover()["a"].person.standby
        if standby and standby.by != "schedule":
            # The one exception: a standby that someone asked for, and then a shown departure.
            if standby.departed and not (self.bed_tags and self.in_bed and t > self.excused_t):
                self._excuse(1 if self.bed_tags else 2)
            if not self.in_bed:
                self._excuse(STANDBY_S + LYING_DOWN_S)
        due_t = min(max(self.breathed_t, self.moved_t) + STOP_S, self.breathed_t + NO_BREATH_S)
        if self.in_bed and t > max(due_t, self.excused_t):
            heard = [
                alarm
                for alarm in self.situation.active.values()
                if not excused(alarm.kind, self.arbiter.excuses(alarm, self.situation, t))
            ]
            assert heard, f"silent at {t} s; the last breath was at {self.breathed_t} s"


TestBedside = Bedside.TestCase
TestBedside.settings = settings(max_examples=120, stateful_step_count=14)
