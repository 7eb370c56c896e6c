"""A reader watching a scene: slotted reads, hopping, and the errors of real hardware."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from firmware_agent.planning.budget import phase_noise_rad
from firmware_agent.records import Complexes, Floats, Ints, Reads
from firmware_agent.simulation import car
from firmware_agent.simulation.propagation import RadioPath
from firmware_agent.simulation.scene import Scene, epc_of
from firmware_agent.simulation.spans import during

ROUNDS_PER_BATCH = 2000
SENSITIVITY_DBM = -72.0  # half the replies are lost at this strength
HIDDEN_LOSS_DB = 55.0
FOREIGN_RSSI_DBM = -57.0
PHASE_STEP_RAD = 2 * np.pi / 1024
RSSI_STEP_DB = 0.5
FIXED_CREEP_SHARE = 0.5  # for a tag on a stand, whose phase still drifts
ROCKING_HZ = 0.55


def simulate(scene: Scene) -> Iterator[Reads]:
    """The scene's reads, in batches. The same scene always gives the same reads."""
    return _Reader(scene).batches()


class _Reader:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._rng = rng = np.random.default_rng(scene.seed)
        turns = [s.turns for s in scene.sleepers for _ in range(2)]
        turns += [()] * (scene.foreign_tags + (scene.driver.tags if scene.driver else 0))
        turns += [()] * (len(scene.bed.layout.tags) if scene.bed else 0)
        # A sleeper may lie at any angle to the antenna; a belt's tags all face one way.
        least_facing = 0.9 if scene.driver else 0.45
        self._epcs = np.array([epc_of(tag) for tag in range(len(turns))])
        self._paths = {
            (tag, antenna): RadioPath(rng, spans, scene.seconds, self._creep_mm(tag), least_facing)
            for tag, spans in enumerate(turns)
            for antenna in range(1, scene.antennas + 1)
        }
        self._hop_table_mhz = rng.permutation(scene.plan.frequencies_mhz)
        cable_us = rng.uniform(0.01, 0.04)
        ripple_rad = rng.normal(0, 0.03, len(self._hop_table_mhz))
        self._hop_offset_rad = ripple_rad - 2 * np.pi * cable_us * self._hop_table_mhz
        self._phase_sign = rng.choice([-1, 1])
        self._pulse_hz = rng.uniform(0.9, 1.4, len(scene.sleepers))
        self._stroll_hz = rng.uniform(0.02, 0.07, 3)
        if scene.driver:
            self._belt_mm = car.belt_motion_mm(scene.driver, scene.seconds, rng)

    def batches(self) -> Iterator[Reads]:
        tags = len(self._epcs)
        slots = 2 * tags
        round_s = tags * (1 - 1 / slots) ** (tags - 1) / self._scene.reads_per_s
        for first in range(0, int(self._scene.seconds / round_s) + 1, ROUNDS_PER_BATCH):
            # Each tag picks a slot in each round, and is heard if no other picked the same.
            picks = self._rng.integers(slots, size=(ROUNDS_PER_BATCH, tags))
            alone = (picks[:, :, None] == picks[:, None, :]).sum(axis=2) == 1
            rounds, tag = np.nonzero(alone)
            slot = picks[alone] + self._rng.uniform(0, 0.5, len(tag))
            time_s = (first + rounds + slot / slots) * round_s
            antenna = (first + rounds) % self._scene.antennas + 1
            order = np.argsort(time_s)
            order = order[time_s[order] <= self._scene.seconds]
            yield self._measure(time_s[order], tag[order], antenna[order])

    def _creep_mm(self, tag: int) -> float:
        fixed = self._scene.bed and tag >= self._scene.first_bed_tag
        return self._scene.creep_mm * (FIXED_CREEP_SHARE if fixed else 1)

    def _measure(self, time_s: Floats, tag: Ints, antenna: Ints) -> Reads:
        scene = self._scene
        rng = self._rng
        count = len(time_s)
        hop = (time_s / scene.plan.dwell_s).astype(np.int64) % len(self._hop_table_mhz)
        frequency_mhz = self._hop_table_mhz[hop]
        reply = np.empty(count, complex)
        for which, port in self._paths:
            own = (tag == which) & (antenna == port)
            reply[own] = self._reply(which, port, time_s[own], frequency_mhz[own])
        rssi_dbm = 20 * np.log10(np.abs(reply))
        noise_rad = phase_noise_rad(rssi_dbm)
        phase_rad = self._phase_sign * (np.angle(reply) + self._hop_offset_rad[hop])
        phase_rad += rng.normal(0, noise_rad) + np.pi * (rng.random(count) < scene.pi_flip_share)
        phase_rad = np.round(phase_rad / PHASE_STEP_RAD) * PHASE_STEP_RAD % (2 * np.pi)
        # The noise that turns the phase by one radian changes the strength by 8.7 dB.
        measured_dbm = rssi_dbm + rng.normal(0, np.hypot(0.15, 8.7 * noise_rad))
        unreported = np.full(count, np.nan)
        reads = Reads(
            time_s=time_s,
            epc=self._epcs[tag],
            antenna=antenna,
            channel=hop + 1,
            frequency_mhz=frequency_mhz if scene.reports_frequency else unreported,
            phase_rad=phase_rad if scene.reports_phase else unreported,
            rssi_dbm=np.round(measured_dbm / RSSI_STEP_DB) * RSSI_STEP_DB,
        )
        return reads[rng.random(count) < expit((rssi_dbm - SENSITIVITY_DBM) / 1.5)]

    def _reply(self, tag: int, antenna: int, time_s: Floats, frequency_mhz: Floats) -> Complexes:
        """The noiseless reply, with its size in root milliwatts."""
        person, on_abdomen = divmod(tag, 2)
        motion_m = np.zeros(len(time_s))
        level_dbm = np.full(len(time_s), FOREIGN_RSSI_DBM)
        if (driver := self._scene.driver) and tag < driver.tags:
            hidden = during(time_s, driver.away)
            if tag == driver.tags // 2:
                hidden |= during(time_s, driver.lost_tag)
            level_dbm = driver.rssi_dbm - HIDDEN_LOSS_DB * hidden
            motion_m = self._belt_mm[tag, np.round(time_s * car.SAMPLE_HZ).astype(int)] / 1000
        elif person < len(self._scene.sleepers):
            sleeper = self._scene.sleepers[person]
            hidden = during(time_s, sleeper.away)
            if on_abdomen:
                hidden |= during(time_s, sleeper.abdomen_covered)
            level_dbm = sleeper.rssi_dbm - HIDDEN_LOSS_DB * hidden
            level_dbm -= on_abdomen * sleeper.stretch_db * sleeper.breathing.at(time_s)
            motion_m = self._motion_mm(person, bool(on_abdomen), time_s) / 1000
        stroll_m = 3 + 0.4 * np.sin(2 * np.pi * np.outer(time_s, self._stroll_hz)).sum(axis=1)
        visitor_m = np.where(during(time_s, self._scene.visitor), stroll_m, np.nan)
        if driver and driver.passenger:
            visitor_m = 1 + car.PASSENGER_PATH_M * driver.passenger.at(time_s)
        gain = self._paths[tag, antenna].round_trip(time_s, frequency_mhz, motion_m, visitor_m)
        if (bed := self._scene.bed) and tag >= self._scene.first_bed_tag:
            return gain * bed.reply(tag - self._scene.first_bed_tag, time_s, frequency_mhz)
        return np.asarray(gain * 10 ** (level_dbm / 20))

    def _motion_mm(self, person: int, on_abdomen: bool, time_s: Floats) -> Floats:
        sleeper = self._scene.sleepers[person]
        if on_abdomen:  # it leads the chest a little
            motion_mm = sleeper.abdomen_mm * sleeper.breathing.at(time_s + 0.1)
        else:
            motion_mm = (0.0 if sleeper.garment else sleeper.chest_mm) * sleeper.breathing.at(
                time_s
            )
        motion_mm += self._scene.rocking_mm / 2 * np.sin(2 * np.pi * ROCKING_HZ * time_s)
        motion_mm += sleeper.heartbeat_mm / 2 * np.sin(2 * np.pi * self._pulse_hz[person] * time_s)
        for other in self._scene.sleepers:
            if other is not sleeper:
                motion_mm += self._scene.coupling * other.abdomen_mm * other.breathing.at(time_s)
        return motion_mm
