"""How long `compare` takes beyond the replay, for a whole night whose reference drifts."""

import tempfile
import time
from pathlib import Path

import numpy as np
from edfio import Edf, EdfSignal

from bench.shared import options, watched
from firmware_agent.comparison import page
from firmware_agent.comparison.agreement import compare
from firmware_agent.comparison.reference import read_reference
from firmware_agent.regions import FIXED
from firmware_agent.reports import sources
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

REFERENCE_HZ = 100
OFFSET_S = 300
DRIFT = 100e-6


def main() -> None:
    seconds = 3600 * options(__doc__, hours=8).parse_args().hours
    breathing = Breathing.synthetic(seconds, 14, variation=0.15)
    scene = Scene((Sleeper("bed1", breathing),), seconds, plan=FIXED, reads_per_s=30)
    records = watched(scene)
    time_s = np.arange((seconds + OFFSET_S) * REFERENCE_HZ) / REFERENCE_HZ
    belt = breathing.at((time_s - OFFSET_S) / (1 + DRIFT))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "belt.edf")
        Edf([EdfSignal(belt, REFERENCE_HZ, label="Abdomen")]).write(path)
        began_s = time.process_time()
        (timeline,) = sources.from_records(scene.settings(), records)
        found = compare("night", "bed1", timeline, read_reference(path, None))
        if found is None:
            raise SystemExit("the two did not match")
        page.render([found])
        print(f"{time.process_time() - began_s:.1f} s. {page.how_aligned(found)}")


if __name__ == "__main__":
    main()
