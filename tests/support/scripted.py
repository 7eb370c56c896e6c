"""A household on scripted evidence: one letter a second for each sleeper.

b breathing, f the same but fast, s three breaths a minute, . still, m moving, M moving violently,
o obstructed, n only noise, r relearning, h hints of a breath, x breaths that the backstop denies,
u breathing that is suspected but never marked, 2 two people's breaths, a space no tag read. With
bed tags, which a body hides: e the bed is empty, p so, with the pyjamas left on it.
"""

from helpers import of_type

from firmware_agent.alarms.watch import Inputs
from firmware_agent.config import Settings
from firmware_agent.identity import written_epc
from firmware_agent.monitor import Monitor
from firmware_agent.records import Alarm, Read, Reads, Standby
from firmware_agent.sensing.evidence import Evidence

PERIODS_S = {"b": 4, "f": 2, "s": 20, "o": 4, "x": 4, "2": 4}
SEEN = "bfs.oxrhu2p"


class Script:
    """Like a real pipeline, it sees a stop only once it has found breathing."""

    def __init__(self, letter_at, bed_tags):
        self._letter_at, self._bed_tags = letter_at, bed_tags
        self._found, self._last, self._run_s = False, "", 0

    def step(self, reads, now_s):
        letter = self._letter_at(now_s)
        self._run_s = self._run_s + 1 if letter == self._last else 1
        self._last = letter
        peaks = letter in PERIODS_S and now_s % PERIODS_S[letter] == 0
        self._found = self._found or peaks
        return Evidence(
            tags_read=letter not in " e",
            can_see=letter in SEEN and letter != "r" and self._found,
            moving=letter in "mM",
            speed={"m": 2, "M": 6}.get(letter, 0),
            bed_clear=letter in "ep" if self._bed_tags else None,
            relearning=letter == "r",
            mixed_up=letter == "2",
            hinted=letter == "h",
            breathed_s=now_s - 2.0 if letter == "u" else None,
            flat_s=self._run_s if letter == "x" else 0,
            obstructed_s=self._run_s if letter == "o" else 0,
            new_peaks_s=(now_s - 1.0,) if peaks else (),
            rate_bpm={"b": 15, "f": 30}.get(letter),
        )


class Night:
    def __init__(self, people=("a",), bed_tags=False, in_car=False, **alarms):
        subjects = [{"name": each} if isinstance(each, str) else each for each in people]
        more = {"sensing": "belt"} if in_car else {}
        self.settings = Settings(
            profile="seatbelt" if in_car else "bedside",
            subjects=[subject | more for subject in subjects],
            alarms=alarms,
        )
        self.records, self.t, self._bed_tags, self._letters = [], 0, bed_tags, {}
        self._start({})

    def live(self, *scripts, asked=None, hours=range(0), dead=range(0)):
        """The times count from the start of the night."""
        for letters in zip(*scripts, strict=True):
            self.t += 1
            self._letters = dict(
                zip((s.name for s in self.settings.subjects), letters, strict=True)
            )
            requests = (asked[self.t],) if self.t in (asked or {}) else ()
            inputs = Inputs(self.t in dead, requests=requests, standby_hours=self.t in hours)
            self.records += self.monitor.advance(self._reads(), self.t, inputs)
        return self

    def restart(self, power_cut=False):
        self._start(self.monitor.carryover(lasting=power_cut))
        return self

    def save(self, settings=None, renamed=None):
        self.settings = settings or self.settings
        self.records += self.monitor.reconfigure(self.settings, renamed or {})
        return self

    @property
    def changes(self):
        """Each time at which the active alarms changed, with their kinds."""
        active, found = set(), {}
        for alarm in of_type(Alarm, self.records):
            (active.add if alarm.active else active.discard)(alarm.kind)
            found[alarm.t] = (alarm.t, *sorted(active))
        return list(found.values())

    @property
    def standbys(self):
        return [(r.t, r.active, r.by) for r in of_type(Standby, self.records)]

    def _reads(self):
        """One for each person, since a pipeline without reads is soon left idle."""
        return Reads.of(
            Read(self.t, written_epc(subject.name, "chest", "0" * 24), 1, 1, 915, 0, -50)
            for subject in self.settings.subjects
        )

    def _start(self, carryover):
        def script(subject):
            return Script(lambda _: self._letters[subject.name], self._bed_tags)

        self.monitor = Monitor(self.settings, script, carryover, self.t)
