"""The text rows that an ESP32 prints, with ESP32-CSI-Tool or Espressif's esp-csi."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from firmware_agent.identity import WIFI
from firmware_agent.readers.csi.captures import Decoder, centre_mhz
from firmware_agent.readers.recordings.cells import parse_count
from firmware_agent.records import TONE_MHZ, ChannelState, Read

NAME = "ESP32 capture"
MARK = "CSI_DATA"
MAX_LINE_BYTES = 8192
# Without a header, both tools have these columns in these places.
PLACES = {"mac": 2, "rssi": 3, "channel": 16, "secondary_channel": 17, "local_timestamp": 18}
# A C5 or C6 prints fewer, and names them only as it starts.
SHORT_PLACES = {"mac": 2, "rssi": 3, "channel": 8, "local_timestamp": 9}
SHORT_WIDTH = 15
TONES = np.array([*range(-26, 0), *range(2, 27)])  # the chip spoils the first two values
# Newer chips and tools give only the band's own tones, in rising order.
BARE_TONES = (52, 53, 56, 57, 114, 117, 242, 245)
OTHER_NAMES = {"channel_primary": "channel", "channel_secondary": "secondary_channel"}


def parser_for(cells: Sequence[str]) -> Callable[[Sequence[str]], Read] | None:
    """For the rows of a file that starts with this header or row; None if it is another kind."""
    names = ["_".join(cell.lower().split()) for cell in cells]
    names = [OTHER_NAMES.get(name, name) for name in names]
    if PLACES.keys() - {"secondary_channel"} <= set(names):
        return partial(parse, places={name: names.index(name) for name in PLACES if name in names})
    return parse if names[0] == MARK.lower() else None


def parse(cells: Sequence[str], places: Mapping[str, int] | None = None) -> Read:
    """Raises `ValueError` for a row that is cut off or garbled."""
    places = places or (SHORT_PLACES if "[" in "".join(cells[:SHORT_WIDTH]) else PLACES)
    listed = re.search(r"\[([^\]]*)\]", " ".join(cells))
    parts = re.findall(r"-?\d{1,5}", listed[1]) if listed else []
    count = len(parts) // 2
    if not (count in BARE_TONES or count >= 64) or len(cells) <= max(places.values()):
        raise ValueError("it is cut off: a whole row lists 52 tones or more in [ brackets ]")
    numbers = {name: round(parse_count(cells[at])) for name, at in places.items() if name != "mac"}
    imaginary, real = np.array(parts[: 2 * count], float).reshape(-1, 2).T
    values = real + 1j * imaginary
    if count in BARE_TONES:
        tones = np.arange(1, count) - count // 2
        values = values[1:]
    else:
        # Beside a second channel, the tones start at the band's edge instead of at its middle.
        tones = TONES
        values = values[:64][TONES + 32 if numbers.get("secondary_channel") else TONES]
    offsets_mhz = np.asarray(tones * TONE_MHZ, dtype=np.float64)
    state = ChannelState(offsets_mhz, values[None], cells[places["mac"]].strip().upper())
    time_s = numbers["local_timestamp"] / 1e6
    mhz = centre_mhz(numbers["channel"])
    return Read(time_s, WIFI, 1, 0, mhz, math.nan, numbers["rssi"], state)


class Esp32(Decoder):
    """For a live stream, in which the board's other messages are skipped."""

    name = NAME

    def feed(self, data: bytes) -> Iterator[Read]:
        *lines, rest = (self._waiting + data).split(b"\n")
        self._waiting = rest[-MAX_LINE_BYTES:]
        reads = []
        for line in lines:
            if (text := line.decode(errors="replace")).startswith(MARK):
                try:
                    reads.append(parse(text.split(",")))
                except (ValueError, OverflowError):
                    self.damaged += 1
        return iter(reads)
