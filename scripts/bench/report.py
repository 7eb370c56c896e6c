"""The size of a 10-hour report, and how long Chromium takes to show it."""

import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from bench.shared import options, watched
from firmware_agent.regions import FIXED
from firmware_agent.reports import page, sources
from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.scene import Scene, Sleeper

# 30 an hour is severe sleep apnea.
NIGHT_S = 36_000
PAUSE_EVERY_S = 120


def main() -> None:
    options(__doc__).parse_args()
    breathing = Breathing.synthetic(NIGHT_S, 14)
    for start_s in range(100, NIGHT_S, PAUSE_EVERY_S):
        breathing = breathing.with_pause(start_s, 28)
    scene = Scene((Sleeper("bed1", breathing),), NIGHT_S, plan=FIXED)
    timelines = sources.from_records(scene.settings(), watched(scene))
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        size = (path := Path(folder, "night.html")).write_bytes(page.render(timelines, "a night"))
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        began_s = time.monotonic()
        tab.goto(path.as_uri())
        tab.screenshot()
        shown_s = time.monotonic() - began_s
    print(f"{len(timelines[0].alarms)} alarms, {size / 1e6:.1f} MB, shown in {shown_s:.1f} s")


if __name__ == "__main__":
    main()
