"""A reader and a room, both drawn at random from far wider ranges than any one model has."""

from dataclasses import dataclass, field

import numpy as np
from scipy import signal
from scipy.special import expit

from firmware_agent.planning.budget import phase_noise_rad
from firmware_agent.records import Complexes, Floats, Ints, Reads
from firmware_agent.regions import CHINA, ETSI, FCC, FIXED, ChannelPlan
from firmware_agent.simulation.propagation import LIGHT_M_PER_US
from firmware_agent.simulation.scene import epc_of
from firmware_agent.simulation.spans import Spans, during, posture_at
from training.chance import HZ, spread, wobble

# Shares of the scenes.
RECONNECTIONS = 0.1
WRONG_HOP_TABLES = 0.015


@dataclass(eq=False)
class Link:
    """One tag at one antenna. Arrays are at `HZ`."""

    tag: int
    antenna: int
    rssi_dbm: float
    motion_m: Floats  # along the direct path
    stretch_db: Floats | None = None
    echoes: list[tuple[Floats, Floats]] = field(default_factory=list)  # strength, change of path
    turns: Spans = ()  # after each, the fixed echoes differ
    hidden: Spans = ()
    shadow_db: float = 0.0  # the most that a turn can weaken it by


def read(
    rng: np.random.Generator,
    links: list[Link],
    seconds: int,
    reads_per_s: float,
    numbered: float,
    plan: ChannelPlan | None = None,
    rough: float = 0.5,
) -> Reads:
    """`numbered` is the chance that the reader gives channel numbers and no frequencies.

    `rough` is the chance that a channel visit errs as on a real reader in a room with people about.
    """
    plan = plan or (FCC, ETSI, CHINA, FIXED)[rng.choice(4, p=[0.66, 0.14, 0.11, 0.09])]
    table_mhz = rng.permutation(plan.frequencies_mhz)
    time_s, which = _turns_to_speak(rng, len(links), seconds, reads_per_s)
    visit = (time_s / (plan.dwell_s * rng.choice([1] * 7 + [rng.uniform(0.9, 1.9)]))).astype(int)
    channel = visit % len(table_mhz)
    mhz = table_mhz[channel]
    count = len(time_s)
    reply = np.empty(count, complex)
    multipath = spread(rng, 0.03, 0.17)
    visit_rad = spread(rng, 0.015, 0.09) if rng.random() < rough else spread(rng, 0.004, 0.015)
    visit_rad *= 1 if plan.dwell_s < 1 else 0.3 * (len(table_mhz) > 1)
    for index, link in enumerate(links):
        own = which == index
        reply[own] = _reply(rng, link, time_s[own], mhz[own], multipath)
        reply[own] *= _channel_errors(rng, time_s[own], visit[own], channel[own], visit_rad)

    level_dbm = 20 * np.log10(np.abs(reply) + 1e-12)
    noise_rad = np.minimum(phase_noise_rad(level_dbm) * spread(rng, 0.6, 1.4), 0.16)
    hop_rad = rng.normal(0, spread(rng, 0.004, 0.05), len(table_mhz))
    hop_rad -= 2 * np.pi * spread(rng, 0.01, 0.12) * table_mhz
    phase_rad = rng.choice([-1, 1]) * np.angle(reply) + hop_rad[channel]
    connected = np.ones(count, bool)
    if rng.random() < RECONNECTIONS:
        lost_s, back_s = rng.uniform(30, seconds) + np.array([0, rng.uniform(0.5, 6)])
        connected = (time_s < lost_s) | (time_s > back_s)
        phase_rad += (time_s > lost_s) * rng.uniform(0, 2 * np.pi, len(table_mhz))[channel]
    if rng.random() < WRONG_HOP_TABLES:
        mhz = rng.permutation(table_mhz)[channel]
    phase_rad += rng.normal(0, noise_rad) + np.pi * (rng.random(count) < rng.uniform(0, 0.3))
    hop_db = rng.normal(0, spread(rng, 0.02, 0.3), len(table_mhz))
    step_db = rng.choice([0.5, 0.5, 1])
    rssi_dbm = level_dbm + hop_db[channel] + rng.normal(0, np.hypot(0.17, 8.7 * noise_rad))
    unreported = np.full(count, np.nan)
    reads = Reads(
        time_s=time_s,
        epc=np.array([epc_of(link.tag) for link in links])[which],
        antenna=np.array([link.antenna for link in links])[which],
        channel=channel + 1,
        frequency_mhz=unreported if rng.random() < numbered else mhz,
        phase_rad=unreported if rng.random() < 0.1 * numbered else phase_rad % (2 * np.pi),
        rssi_dbm=np.round(rssi_dbm / step_db) * step_db,
    )
    return reads[connected & (rng.random(count) < expit((level_dbm + rng.uniform(70, 78)) / 1.5))]


def _channel_errors(
    rng: np.random.Generator, time_s: Floats, visit: Ints, channel: Ints, visit_rad: float
) -> Complexes:
    """What multiplies one link's replies: a ripple that wanders, and an error for each visit."""

    def drawn(count: int) -> Complexes:
        return rng.normal(size=count) + 1j * rng.normal(size=count)

    visits = visit.max(initial=0) + 1
    channels = channel.max(initial=0) + 1
    ripple = spread(rng, 0.003, 0.025) * drawn(channels)[channel]
    wander = spread(rng, 0.001, 0.02) * np.sin(time_s / spread(rng, 20, 200) + channel * 2.4)
    # People about make the errors come in bursts, and last over several visits.
    errors = signal.lfilter([1], [1, -rng.choice([0, 0, 0.3, 0.6])], drawn(visits))
    errors *= np.exp(rng.uniform(0, 0.5) * np.repeat(rng.normal(size=visits), 15)[:visits])
    errors *= visit_rad * spread(rng, 0.6, 1.5) / np.sqrt(np.mean(errors.imag**2) + 1e-9)
    errors = errors.real * spread(rng, 0.2, 1.2) + 1j * errors.imag
    return np.asarray(np.exp(ripple + wander * drawn(channels)[channel] + errors[visit]))


def _turns_to_speak(
    rng: np.random.Generator, links: int, seconds: int, reads_per_s: float
) -> tuple[Floats, Ints]:
    rounds = int(1.1 * seconds * reads_per_s / links) + 5
    which = rng.permuted(np.tile(np.arange(links), (rounds, 1)), axis=1).ravel()
    steps_s = rng.gamma(4, 1 / (4 * reads_per_s), len(which))
    stalls = rng.random(len(which)) < spread(rng, 0.005, 0.08) / reads_per_s
    time_s = np.cumsum(steps_s + stalls * rng.exponential(0.45, len(which)))
    return time_s[time_s < seconds], which[time_s < seconds]


def _reply(
    rng: np.random.Generator, link: Link, time_s: Floats, mhz: Floats, multipath: float
) -> Complexes:
    """In root milliwatts, without noise."""

    def at(values: Floats) -> Floats:
        return np.asarray(np.interp(time_s * HZ, np.arange(len(values)), values))

    def posed(low: float, high: float) -> Floats:
        values = rng.uniform(low, high, len(link.turns) + 1)
        return np.asarray(np.interp(posture, np.arange(len(values)), values))

    k = 2 * np.pi * mhz / LIGHT_M_PER_US
    posture = posture_at(time_s, link.turns)
    motion_m = at(link.motion_m)
    field = np.exp(1j * k * motion_m)
    for _ in range(3):
        path_m = rng.uniform(0.4, 7) + posed(0, 0.3) + motion_m * rng.uniform(-1, 1)
        field += multipath * posed(0.3, 1.3) * np.exp(1j * k * path_m)
    for strength, path in link.echoes:
        field += at(strength) * np.exp(1j * k * (rng.uniform(0.2, 1.5) + at(path)))
    level_db = link.rssi_dbm + posed(-2, 2) + rng.normal(0, 0.07) * (mhz - 915).clip(-13, 13)
    level_db -= link.shadow_db * np.minimum(posture, 1) * posed(0.3, 1)
    level_db -= 60 * during(time_s, link.hidden)
    level_db += spread(rng, 0.005, 0.15) * at(wobble(rng, len(link.motion_m), 0.005, 0.06))
    if link.stretch_db is not None:
        level_db += at(link.stretch_db)
    drift_rad = spread(rng, 0.003, 0.02) * at(wobble(rng, len(link.motion_m), 0.005, 0.05))
    turn_rad = drift_rad - 2 * k * rng.uniform(0.5, 2)
    return np.asarray(field**2 * 10 ** (level_db / 20) * np.exp(1j * turn_rad))
