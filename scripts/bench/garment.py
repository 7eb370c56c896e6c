"""Each of the knitted-garment paper's measures beside the live pipeline, on the real recordings."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.shared import WAVEFORMS, options, rate_cells, table_head, table_row
from firmware_agent.config.file import load_settings
from firmware_agent.monitor import Monitor
from firmware_agent.readers.recordings.recording import Recording
from firmware_agent.records import Reading, Reads
from firmware_agent.sensing.garment.published import KnittedGarment

CASES = WAVEFORMS.parents[1] / "cases"


def estimates(case: Path) -> Iterator[tuple[str, int, float | None]]:
    settings = load_settings(case / "config.toml")
    with Recording(case / "reads.csv.gz") as recording:
        reads = Reads.join(list(recording))
    no_phase = replace(reads, phase_rad=np.full(len(reads), np.nan))
    for name, given in (("Live", reads), ("Live, with the phase withheld", no_phase)):
        for record in Monitor(settings).replay([given]):
            if isinstance(record, Reading):
                yield name, record.t, record.rate_bpm
    chain = KnittedGarment(settings.subjects[0])
    for t in range(1, int(reads.time_s[-1]) + 1):
        second, reads = reads.split(t)
        yield "Paper: fused", t, chain.step(second, t).rate_bpm
        yield from ((f"Paper: {name}", t, bpm) for name, bpm in chain.measures_bpm.items())


def main() -> None:
    options(__doc__).parse_args()
    errors = defaultdict(list)
    for case in sorted(CASES.glob("real-garment-*")):
        (truth,) = json.loads((case / "truth.json").read_text())["subjects"].values()
        true_bpm = {t: bpm for a, b, bpm in truth.get("rates", ()) for t in range(a, b)}
        for name, t, bpm in estimates(case):
            if t in true_bpm:
                errors[name].append(abs((bpm or np.inf) - true_bpm[t]))
    print(table_head("Measure", "Median error", "Within 2/min", "RMS error of the rates given"))
    for name, found in errors.items():
        given = np.array([error for error in found if error < np.inf])
        print(table_row(name, *rate_cells(found), f"{np.sqrt(np.mean(given**2)):.1f}"))


if __name__ == "__main__":
    main()
