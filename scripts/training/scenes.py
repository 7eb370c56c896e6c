"""A random scene for each way of sensing: its reads, and the truth about each person."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmware_agent.config import Settings, Subject
from firmware_agent.config.sensing import MAX_TAGS
from firmware_agent.records import Floats, Reads
from firmware_agent.regions import FCC, FIXED
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.radio.traces import Traces
from firmware_agent.simulation import car
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import epc_of
from firmware_agent.simulation.spans import Spans, during, posture_at
from firmware_agent.simulation.wifi import SWEEP_MHZ, WifiRoom, simulate_wifi
from training import people, stories
from training.chance import HZ, creep, plateau, rise, spread, wobble
from training.disturbances import Disturbances
from training.radio import Link, read
from training.stories import Story

FAINTEST_MM = 0.9  # shallow breathing keeps this depth, which is still above the pulse
FAINTEST_SHARE = 0.17


@dataclass(frozen=True, eq=False)
class Scene:
    settings: Settings
    reads: Iterable[Reads]
    stories: list[Story]


class Director:
    """Each public method makes one kind of scene, with so many tags, antennas and references."""

    def __init__(
        self, rng: np.random.Generator, folder: Path, cast: dict[str, int], seconds: int
    ) -> None:
        self._seconds = seconds
        self._rng = rng
        self._folder = folder
        self._cast = cast
        self._t = np.arange(self._seconds * HZ) / HZ
        self._room = Disturbances(rng, self._t, self._other_breath)

    def worn(self, tags: int, antennas: int, references: int) -> Scene:
        rng = self._rng
        depth_mm = spread(rng, 3.5, 14) if rng.random() < 0.7 else spread(rng, 1, 20)
        story = self._story(FAINTEST_MM / depth_mm, empty=0.13)
        depths_mm = self._depths_mm(depth_mm, tags, references)
        links = self._on_body(story, depths_mm, antennas, trouble=0.04 if story.alive else 0.2)
        rate = np.clip(len(links) * spread(rng, 2, 100), 4, 250)
        if rng.random() < 0.65 and len(links) < 7:
            rate = spread(rng, 40, 90)
        reads = read(
            rng, links, self._seconds, rate, numbered=0.12 if story.alive else 0.5, rough=0.35
        )
        return _scene("worn", tags, references, reads, story)

    def asleep(self, tags: int, antennas: int, references: int) -> Scene:
        """The recommended tags on a settled sleeper, whose breaths are often slow or faint."""
        rng = self._rng
        depth_mm = spread(self._rng, 3.8, 12)
        teller = self._teller(1.2 / depth_mm)
        if rng.random() < 0.4:
            teller = teller.at_rate(rng.uniform(6.5, 15))
        story = teller.tell(25, troubles=stories.NEAR_PAUSES)
        depths_mm = self._depths_mm(depth_mm, tags, references)
        links = self._on_body(story, depths_mm, antennas, trouble=0.025, creep_mm=(0.01, 0.1))
        reads = read(rng, links, self._seconds, spread(rng, 45, 90), numbered=0.03, rough=0.3)
        return _scene("worn", tags, references, reads, story)

    def disturbed(self, tags: int, antennas: int, references: int) -> Scene:
        """Stops in a room where something else goes on moving, or the sleeper is an infant."""
        rng = self._rng
        depth_mm = spread(self._rng, 5.5, 12)
        teller = self._teller(0.25)
        plan = None
        if (chance := rng.random()) < 0.08:  # in step with the hops, or nearly
            cycle_s = len(FCC.frequencies_mhz) * FCC.dwell_s * rng.choice([1, rng.normal(1, 0.01)])
            teller = self._teller(0.5).ventilated(cycle_s / rng.integers(2, 6))
            plan = FCC
            depth_mm = spread(rng, 2.2, 8)
        elif chance < 0.2:
            teller = self._teller(0.5).at_rate(rng.uniform(30, 66))
            depth_mm = spread(rng, 1.1, 4)
        story = teller.tell(60, troubles=stories.STOPS)
        depths_mm = self._depths_mm(depth_mm, tags, references)
        trouble = 0.01 if chance < 0.2 else 0.1
        links = self._on_body(story, depths_mm, antennas, trouble, creep_mm=(0.01, 0.1))
        reads = read(rng, links, self._seconds, spread(rng, 35, 90), 0.04, plan, rough=0.1)
        return _scene("worn", tags, references, reads, story)

    def sparse(self, tags: int, antennas: int, references: int) -> Scene:
        """Weak links, each read only a few times a second."""
        rng = self._rng
        depth_mm = spread(self._rng, 4, 16)
        story = self._story(0.4, empty=0.2, calm_s=70)
        links = self._on_body(story, self._depths_mm(depth_mm, tags, references), antennas, 0.02)
        rssi_dbm = rng.uniform(-66, -52)
        for link in links:
            link.rssi_dbm = rssi_dbm + rng.uniform(-5, 5)
            if link.stretch_db is not None:
                link.stretch_db *= 2.5  # weak tags lie near a null, where a move changes much
        plan = FIXED if rng.random() < 0.5 else None
        reads = read(
            rng, links, self._seconds, len(links) * spread(rng, 1.2, 7), 0.08, plan, rough=0.3
        )
        return _scene("worn", tags, references, reads, story)

    def garment(self, tags: int, antennas: int, references: int) -> Scene:
        """Some are on a ventilator, whose long rests leave room for ripples to pass for breaths."""
        rng = self._rng
        if rng.random() < 0.45:
            bpm = spread(rng, 7, 45) if rng.random() < 0.5 else rng.choice([10, 15, 20, 30, 30, 40])
            story = self._teller(0.4).ventilated(60 / bpm).tell(70, may_turn=False)
        else:
            story = self._story(0.3, empty=0.4)
        depth_mm = spread(rng, 1, 10) if rng.random() < 0.55 else spread(rng, 0.1, 1)
        links = self._on_body(story, self._depths_mm(depth_mm, tags, references), antennas, 0.025)
        ripple = spread(rng, 0.01, 0.14) * self._wobble(0.1, spread(rng, 0.4, 1.5))
        links[0].stretch_db = -spread(rng, 0.4 if depth_mm < 1.5 else 0.05, 7) * (
            story.abdomen + story.alive * ripple
        )
        plan = FCC if rng.random() < 0.6 else None
        for link in links:  # people at the cot side shake the phase far more than the stretch
            link.motion_m += rng.choice([0, 0.3e-3, 0.7e-3]) * self._comings_and_goings(0.1, 1.2)
        reads = read(rng, links, self._seconds, len(links) * spread(rng, 14, 70), 0.75, plan, 0.35)
        return _scene("garment", tags, references, reads, story)

    def contactless(self, tags: int, antennas: int, references: int) -> Scene:
        return self._around_a_bed([self._story(0.3, empty=0.18)], tags)

    def couple(self) -> Scene:
        both = [self._story(0.4, empty=empty, calm_s=60) for empty in (0.15, 0)]
        return self._around_a_bed(both, int(self._rng.choice([2, 3, 4, 4])))

    def mixed(self) -> tuple[Traces, Story]:
        """In place of a belt's, a couple's or WiFi's own mixing, which is slow to run."""
        rng = self._rng
        story = self._story(0.3, empty=0.15, calm_s=50)
        other = self._other_breath() if rng.random() < 0.5 else self._wobble(0.06, 1.5)
        gain = self._posed(tuple(story.turns), 0.5, 1) * np.exp(0.15 * self._wobble(0.002, 0.02))
        wave = gain * (story.abdomen + story.fidgeting * self._wobble(0.08, 0.8))
        wave += self._jolts(story) + spread(rng, 0.01, 0.16) * other
        wave += spread(rng, 0.005, 0.04) * creep(rng, len(self._t))
        wave += spread(rng, 0.01, 0.15) * self._comings_and_goings(0.1, spread(rng, 0.5, 3))
        wave += spread(rng, 0.01, 0.06) * self._room.pulse(story.pauses)
        noise_sd = spread(rng, 0.015, 0.28)
        size = spread(rng, 0.04, 0.6)
        pair = np.array([wave, spread(rng, 0.2, 3) * other])[:, :: HZ // GRID_HZ]
        pair = size * (pair + rng.normal(0, noise_sd, pair.shape))
        hidden = [*self._gaps(), *((start_s + 1, end_s + 5) for start_s, end_s in story.turns)]
        sampled = ~during(self._t[:: HZ // GRID_HZ], tuple(hidden))
        sampled[: rng.integers(4, 9) * GRID_HZ] = False
        wave, reference = rng.choice([-1, 1]) * pair
        return Traces.of_waveform(wave, reference, sampled, size * noise_sd), story

    def belt(self) -> Scene:
        rng = self._rng
        story = self._story(0.4, empty=0.06, calm_s=120, may_turn=False)
        driver = car.Driver(
            "one",
            Breathing(story.abdomen, story.peaks_s),
            tags=int(rng.integers(3, 9)),
            road=rng.choice(list(car.ROADS)),
            antenna=rng.choice(list(car.ANTENNAS), p=[0.5, 0.3, 0.2]),
            depth_mm=spread(rng, 5, 14) if rng.random() < 0.7 else spread(rng, 2, 5),  # a coat
        )
        motions_m = car.belt_motion_mm(driver, self._seconds, rng) / 1000
        rssi_dbm = rng.uniform(-55, -42)
        creep_m = spread(rng, 0.05e-3, 0.22e-3)
        away = self._gaps()
        passenger = self._room.echoes(0.12, 0.03)
        links = []
        sway_m = rng.uniform(0, 2e-3) * (driver.road != "parked") * self._wobble(0.08, 0.6)
        for tag, motion_m in enumerate(motions_m):
            motion_m = np.interp(self._t * car.SAMPLE_HZ, np.arange(len(motion_m)), motion_m)
            motion_m += creep_m * creep(rng, len(self._t)) + rng.normal(1, 0.08) * sway_m
            motion_m += spread(rng, 0.03e-3, 0.3e-3) * self._wobble(0.1, 3)
            motion_m += 3e-3 * story.fidgeting * self._wobble(0.1, 0.8)
            hidden = away or self._gaps()
            level_dbm = rssi_dbm + rng.uniform(-4, 4)
            links.append(Link(tag, 1, level_dbm, motion_m, echoes=passenger, hidden=hidden))
        subjects = (_subject("one", "belt", range(driver.tags)),)
        reads = read(rng, links, self._seconds, spread(rng, 45, 220), numbered=0.05, rough=0.3)
        return Scene(Settings(profile="seatbelt", subjects=subjects), [reads], [story])

    def wifi(self) -> Scene:
        rng = self._rng
        story = self._story(0.3, empty=0.2)
        height = story.abdomen + story.fidgeting * self._wobble(0.08, 0.7)
        height += spread(rng, 0.005, 0.06) * creep(rng, len(self._t))
        channels = int(rng.choice([1, 5], p=[0.75, 0.25]))
        room = WifiRoom(
            Breathing(height, story.peaks_s) if story.alive else None,
            self._seconds,
            seed=int(rng.integers(2**31)),
            channels_mhz=SWEEP_MHZ[:channels] if rng.random() < 0.6 else (2437.0,),
            packets_per_s=60 if channels > 1 else 20,
            antennas=int(rng.choice([1, 2, 3], p=[0.15, 0.15, 0.7])),
            depth_mm=spread(rng, 3, 12),
            turns=tuple(story.turns),
            walker=((0, self._seconds),) if rng.random() < 0.55 else (),
        )
        settings = Settings.model_validate({"subjects": [{"name": "one", "sensing": "wifi"}]})
        return Scene(settings, simulate_wifi(room), [story])

    def _story(
        self, faintest: float, empty: float, calm_s: float = 35, may_turn: bool = True
    ) -> Story:
        if self._rng.random() < empty:
            return stories.nobody(self._rng, self._seconds)
        return self._teller(faintest).tell(calm_s, may_turn)

    def _teller(self, faintest: float) -> stories.Teller:
        waveform = people.draw(self._folder, self._cast, self._rng)
        return stories.Teller(self._rng, waveform, self._seconds, max(faintest, FAINTEST_SHARE))

    def _other_breath(self) -> Floats:
        return self._teller(0.5).tell(0, troubles={}).abdomen

    def _depths_mm(self, depth_mm: float, tags: int, references: int) -> Floats:
        rng = self._rng
        depths_mm = depth_mm * np.append(1, rng.uniform(0.2, 1, tags - 1))
        depths_mm[2:] *= rng.random(max(tags - 2, 0)) < 0.5  # most tags on a person show nothing
        return np.append(depths_mm, [0] * references)

    def _on_body(
        self,
        story: Story,
        depths_mm: Floats,
        antennas: int,
        trouble: float,
        creep_mm: stories.Span = (0.02, 0.2),
    ) -> list[Link]:
        """The first tag is on the abdomen. `trouble` is the chance of each disturbance."""
        rng = self._rng
        room = self._room
        turns = tuple(story.turns)
        links = []
        rssi_dbm = rng.uniform(-57, -44) if rng.random() < 0.92 else rng.uniform(-68, -55)
        creep_m = spread(rng, *creep_mm) / 1000
        away = self._gaps()
        shadow_db = rng.uniform(5, 20) if rng.random() < 0.2 else 0.0
        echoes = room.echoes(trouble, 0.07)
        draught_m = room.draught_m(trouble)
        shared = self._jolts(story) + story.kicks * self._wobble(0.3, 2.5)
        if story.alive:
            echoes += room.bedfellow_echo(trouble)
            shared += room.mattress(trouble)
        fidget = self._wobble(0.08, spread(rng, 0.5, 1.5))
        pulse = room.pulse(story.pauses)
        pulse_mm = spread(rng, 0.6, 1.5) if rng.random() < 1.3 * trouble else spread(rng, 0.08, 0.5)
        pulse_mm = min(pulse_mm, 0.18 * depths_mm[0]) if story.alive else 0.0
        for tag, depth_mm in enumerate(depths_mm):
            own = rng.choice([0, 0.3, 0.8])
            restless = story.fidgeting * (fidget + own * self._wobble(0.08, 1)) / np.hypot(1, own)
            breath = np.interp(
                self._t - (tag > 0) * rng.uniform(-0.1, 0.35),
                self._t,
                story.chest if tag % 2 else story.abdomen,
            )
            body_mm = depth_mm * breath + max(depth_mm, 0.5 * depths_mm[0]) * restless
            body_mm += rng.uniform(0.7, 1.15) * depths_mm[0] * shared
            body_mm += rng.uniform(0.5, 1.15) * pulse_mm * pulse * (depth_mm > 0)
            body_m = body_mm / 1000 + creep_m * creep(rng, len(self._t)) + draught_m()
            body_m += rng.uniform(0, 0.4e-3) * self._wobble(0.004, 0.04)
            for antenna in range(1, antennas + 1):
                motion_m = body_m * self._posed(turns, 0.65, 1) + self._turning_m(turns)
                hidden = away or self._gaps()
                level_dbm = rssi_dbm + rng.uniform(-3, 3)
                link = Link(
                    tag, antenna, level_dbm, motion_m, None, echoes, turns, hidden, shadow_db
                )
                if rng.random() < 0.25:  # a tag that bends with the chest changes its strength
                    link.stretch_db = rng.normal(0, 0.15) * depth_mm * breath
                links.append(link)
        return links

    def _around_a_bed(self, sleepers: list[Story], tags_each: int) -> Scene:
        rng = self._rng
        links = []
        paths_m = []
        for story in sleepers:
            motion = story.abdomen + story.fidgeting * self._wobble(0.08, 0.7) + self._jolts(story)
            motion += spread(rng, 0.02, 0.06) * self._room.pulse(story.pauses)
            motion += spread(rng, 0.002, 0.02) * creep(rng, len(self._t))
            paths_m.append(spread(rng, 5e-3, 12e-3) * motion + self._turning_m(tuple(story.turns)))
        strength = spread(rng, 0.07, 0.35)
        overheard = rng.uniform(0.1, 0.6)
        rssi_dbm = rng.uniform(-56, -42)
        others = self._room.echoes(0.04, 0.025)
        creep_m = spread(rng, 0.005e-3, 0.1e-3)
        for tag in range(tags_each * len(sleepers)):
            echoes = list(others)
            for index, (story, path_m) in enumerate(zip(sleepers, paths_m, strict=True)):
                share = 1 if index == tag // tags_each else overheard
                size = strength * share * self._posed(tuple(story.turns), 0.2, 1)
                echoes.append((size, rng.uniform(0.8, 2) * path_m))
            motion_m = creep_m * creep(rng, len(self._t))
            links.append(Link(tag, 1, rssi_dbm + rng.uniform(-4, 4), motion_m, echoes=echoes))
        subjects = tuple(
            _subject(f"bed{index}", "contactless", range(first, first + tags_each))
            for index, first in enumerate(range(0, len(links), tags_each))
        )
        reads = read(rng, links, self._seconds, len(links) * spread(rng, 10, 35), 0.03, rough=0.1)
        return Scene(Settings(subjects=subjects), [reads], sleepers)

    def _wobble(self, low_hz: float, high_hz: float) -> Floats:
        return wobble(self._rng, len(self._t), low_hz, high_hz)

    def _posed(self, turns: Spans, low: float, high: float) -> Floats:
        values = self._rng.uniform(low, high, len(turns) + 1)
        return np.asarray(np.interp(posture_at(self._t, turns), np.arange(len(values)), values))

    def _turning_m(self, turns: Spans) -> Floats:
        if not turns:
            return 0 * self._t
        jerks_m = spread(self._rng, 0.008, 0.035) * self._wobble(0.2, spread(self._rng, 0.8, 2.5))
        busy = sum(plateau(self._t, start_s + 0.3, end_s - 0.3, 0.6) for start_s, end_s in turns)
        return np.asarray(self._posed(turns, -0.1, 0.1) + busy * jerks_m)

    def _jolts(self, story: Story) -> Floats:
        motion = 0 * self._t
        for at_s in story.jolts_s:
            size = self._rng.normal(0, 0.9)
            length_s = self._rng.uniform(0.2, 0.6)
            back = self._rng.choice([0, 1, self._rng.random()])
            motion += size * rise(self._t, at_s, length_s)
            motion -= size * back * rise(self._t, at_s + length_s, length_s)
        return motion

    def _comings_and_goings(self, low_hz: float, high_hz: float) -> Floats:
        return np.asarray(self._wobble(low_hz, high_hz) * np.abs(self._wobble(0.005, 0.04)))

    def _gaps(self) -> Spans:
        """Now and then a tag is out of sight."""
        start_s = self._rng.uniform(0, self._seconds)
        return ((start_s, start_s + spread(self._rng, 1.5, 80)),) * (self._rng.random() < 0.1)


def _subject(name: str, sensing: str, tags: range, references: int = 0) -> Subject:
    sites = dict.fromkeys(tags, "none")
    sites |= dict.fromkeys(range(tags.stop, min(tags.stop + references, MAX_TAGS)), "reference")
    listed = [{"epc": epc_of(tag), "site": site} for tag, site in sites.items()]
    return Subject.model_validate({"name": name, "sensing": sensing, "tags": listed})


def _scene(sensing: str, tags: int, references: int, reads: Reads, story: Story) -> Scene:
    subject = _subject("one", sensing, range(tags), references)
    return Scene(Settings(subjects=(subject,)), [reads], [story])
