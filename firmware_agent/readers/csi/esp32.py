"""The text rows that an ESP32 prints, with ESP32-CSI-Tool or Espressif's esp-csi."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from firmware_agent.identity import WIFI
from firmware_agent.readers.csi.captures import Decoder, centre_mhz
from firmware_agent.readers.formats import parse_count
from firmware_agent.records import TONE_MHZ, ChannelState, Read

NAME, MARK = "ESP32 capture", "CSI_DATA"
MAX_LINE_BYTES = 8192
# Without a header, both tools have these columns in these places.
PLACES = {"mac": 2, "rssi": 3, "channel": 16, "secondary_channel": 17, "local_timestamp": 18}
TONES = np.array([*range(-26, 0), *range(2, 27)])  # the chip spoils the first two values


def parser_for(cells: Sequence[str]) -> Callable[[Sequence[str]], Read] | None:
    """For the rows of a file that starts with this header or row; None if it is another kind."""
    names = [cell.strip().lower() for cell in cells]
    if PLACES.keys() <= set(names):
        return partial(parse, places={name: names.index(name) for name in PLACES})
    return parse if names[0] == MARK.lower() else None


def parse(cells: Sequence[str], places: Mapping[str, int] = PLACES) -> Read:
    """Raises `ValueError` for a row that is cut off or garbled."""
    listed = re.search(r"\[([^\]]*)\]", " ".join(cells))
    parts = re.findall(r"-?\d{1,3}", listed[1])[:128] if listed else []
    if len(parts) < 128 or len(cells) <= max(places.values()):
        raise ValueError("not a whole row, with 64 tones in [ brackets ]")
    sender, *numbers = (cells[place] for place in places.values())
    rssi_dbm, channel, second_channel, time_us = (round(parse_count(cell)) for cell in numbers)
    imaginary, real = np.array(parts, float).reshape(64, 2).T
    # Beside a second channel, the tones start at the band's edge instead of at its middle.
    values = (real + 1j * imaginary)[None, TONES + 32 * bool(second_channel)]
    state = ChannelState(TONES * TONE_MHZ, values, sender.strip().upper())
    return Read(time_us / 1e6, WIFI, 1, 0, centre_mhz(channel), math.nan, rssi_dbm, state)


class Esp32(Decoder):
    """For a live stream, in which the board's other messages are skipped."""

    name = NAME

    def feed(self, data: bytes) -> Iterator[Read]:
        *lines, rest = (self._waiting + data).split(b"\n")
        self._waiting, reads = rest[-MAX_LINE_BYTES:], []
        for line in lines:
            if (text := line.decode(errors="replace")).startswith(MARK):
                try:
                    reads.append(parse(text.split(",")))
                except (ValueError, OverflowError):
                    self.damaged += 1
        return iter(reads)
