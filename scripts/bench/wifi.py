"""WiFi sensing in simulation: a 100 MHz sweep beside one channel, with someone walking about."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from bench.judging import Score, judge, rate_errors
from bench.shared import load_waveforms, options, table_head, table_row
from firmware_agent.config import Settings, Subject
from firmware_agent.monitor import Monitor
from firmware_agent.records import Floats, Reading, Record, State
from firmware_agent.sensing.published import published_pipeline
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.wifi.sine_filter import SineFilter
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Sleeper
from firmware_agent.simulation.wifi import SWEEP_MHZ, WifiRoom, simulate_wifi

SETTINGS = Settings(subjects=(Subject(name="bed1", sensing="wifi"),))
BANDS = {"100 MHz": (5, 3), "20 MHz": (1, 3), "20 MHz, one antenna": (1, 1)}  # channels, antennas
PAUSE_AT_S = 100
PAUSE_S = 30
SECONDS = 140
WALKER = ((0.0, 1e6),)


def watch(room: WifiRoom, published: bool = False) -> list[Record]:
    monitor = Monitor(SETTINGS, published_pipeline if published else None)
    return list(monitor.replay(simulate_wifi(room)))


def filtered(records: list[Record]) -> list[Record]:
    """The live readings, with the rate from an EKF on the live waveform instead."""
    follower = None
    result = list[Record]()
    for r in (r for r in records if isinstance(r, Reading) and r.rate_bpm and len(r.waveform)):
        settled = r.waveform[: -3 * GRID_HZ]
        if follower is None:
            follower = SineFilter(r.rate_bpm or 0, 1 / GRID_HZ, settled[-8 * GRID_HZ :])
        else:
            follower.take(settled[-GRID_HZ:])
        result.append(replace(r, rate_bpm=follower.mean_bpm))
    return result


def trial(waveforms: list[Breathing], band: str, seed: int) -> tuple[list[Floats], Score, bool]:
    """Rate errors (live, EKF, published), alarms, and whether the room showed breath once empty."""
    paced = Breathing.synthetic(SECONDS, 10 + seed % 12, seed, variation=0.03)
    breathing = waveforms[seed % len(waveforms)] if waveforms else paced
    breathing = breathing.with_pause(PAUSE_AT_S, PAUSE_S)
    channels, antennas = BANDS[band]
    room = WifiRoom(
        breathing, SECONDS, seed, SWEEP_MHZ[:channels], antennas=antennas, walker=WALKER
    )
    live = watch(room)
    errors = [rate_errors(r, breathing) for r in (live, filtered(live), watch(room, True))]
    empty = (r for r in watch(replace(room, breathing=None)) if isinstance(r, Reading))
    haunted = any(r.rate_bpm or r.state is State.BREATHING for r in empty)
    return errors, judge(live, Sleeper("bed1", breathing), SECONDS, 20), haunted


def mean_error(errors: Floats) -> str:
    given = errors[np.isfinite(errors)]
    return f"{given.mean():.2f} ({len(given) / len(errors):.0%})" if len(given) else "no rate"


def main() -> None:
    parser = options(__doc__, rooms=21, seed=8000)
    parser.add_argument("--bands", nargs="+", choices=BANDS, default=list(BANDS))
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.rooms)
    real = list(load_waveforms("bidmc*").values())
    rates = ("Live", "EKF on the live waveform", "Published")
    sounds = ("Apnea alarm in time", "No sound in time", "False alarms")
    print(table_head("Breathing", "Band", *rates, *sounds, "Empty rooms with a rate"))
    with ProcessPoolExecutor() as pool:
        for name, waveforms in (("Paced", []), ("Real", real)):
            for band in args.bands:
                errors, scores, haunted = zip(
                    *pool.map(partial(trial, waveforms, band), seeds), strict=True
                )
                total = sum(scores, Score())
                means = (mean_error(np.concatenate(each)) for each in zip(*errors, strict=True))
                alarms = (total.pauses - len(total.missed), len(total.silent))
                false = len(total.false_apnea) + len(total.false_no_signal)
                print(table_row(name, band, *means, *alarms, false, sum(haunted)), flush=True)


if __name__ == "__main__":
    main()
