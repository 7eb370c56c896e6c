"""What the trials observe. `sabotage` shows that each of these can come out wrong."""

import json
import subprocess
import sys
from itertools import dropwhile, pairwise
from typing import Any

from firmware_agent.alarms.sounds import NOT_BREATHING, Pattern
from image.guest import Card, Guest, eventually

BUZZER = 0
ALARM_LIGHT = 1
VIRT_PINS = f'[gpio]\nchip = "9030000.pl061"\nbuzzer = {BUZZER}\nalarm_light = {ALARM_LIGHT}\n'
CHIRP_S = (0.05, 0.25)
TIMING_S = 0.06  # the emulated processor is shared, so edges come late


def check(claim: str, holds: object, seen: object = "") -> None:
    print(f"  {'ok    ' if holds else 'FAILED'} {claim}{f' ({seen})' * (seen != '')}", flush=True)
    if not holds:
        sys.exit(1)


def heard(guest: Guest, pattern: Pattern, since: float = 0) -> float | None:
    """When the buzzer's pin first played one whole burst of a pattern."""
    pulses = guest.pulses(BUZZER, since)
    count = (len(pattern.burst_s) + 1) // 2
    for first in range(len(pulses) - count + 1):
        edges = [edge for pulse in pulses[first : first + count] for edge in pulse]
        lengths = zip(pairwise(edges), pattern.burst_s, strict=True)
        if all(abs(end - start - wanted) < TIMING_S for (start, end), wanted in lengths):
            return edges[0]
    return None


def since_the_chirp(guest: Guest) -> list[tuple[float, float]]:
    """The agent's own pulses. Before them, the sounder rightly says that a slow boot is blind."""
    pulses = guest.pulses(BUZZER)
    return list(dropwhile(lambda pulse: not CHIRP_S[0] < pulse[1] - pulse[0] < CHIRP_S[1], pulses))


def apnea_timing(guest: Guest, stop_s: float) -> tuple[bool, bool, str]:
    """Whether all was silent until the breathing stopped, and the alarm then came in time."""
    eventually(lambda: heard(guest, NOT_BREATHING), 180)
    chirp, *later = since_the_chirp(guest)
    after_stop_s = [on - chirp[0] - stop_s for on, _ in later]
    alarm_s = min(s for s in after_stop_s if s > 0)
    known_s = (heard(guest, NOT_BREATHING) or 0) - chirp[0] - stop_s
    # A burst that a busy host has distorted is not recognised, so the next one may be the first.
    in_time = 15 <= alarm_s <= 24 and known_s <= 24 + NOT_BREATHING.length_s + NOT_BREATHING.rest_s
    return min(after_stop_s) > 0, in_time, f"first sound {min(after_stop_s):.1f} s after the stop"


def troubled_units(guest: Guest) -> str:
    """Those that have failed, or have had to be started again."""
    restarted = guest.run(
        "systemctl show '*.service' -p Id,NRestarts | awk -v RS= '/NRestarts=[1-9]/' | grep ^Id="
    )
    return f"{guest.run('systemctl -q --failed')} {restarted}".strip()


def stored_alarms(guest: Guest) -> dict[str, dict[str, Any]]:
    listing = guest.run("breathwatch alarms --json --config /boot/firmware/breathwatch.toml")
    records = (json.loads(line) for line in listing.splitlines() if line.startswith("{"))
    return {record["id"]: record for record in records}


def readable(card: Card) -> bool:
    try:
        return bool(card.read("cmdline.txt"))
    except subprocess.CalledProcessError:
        return False
