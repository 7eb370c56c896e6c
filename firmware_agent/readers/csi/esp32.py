"""The text rows that an ESP32 prints, with ESP32-CSI-Tool or Espressif's esp-csi."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from firmware_agent.identity import WIFI
from firmware_agent.readers.csi.captures import Decoder, centre_mhz
from firmware_agent.records import TONE_MHZ, ChannelState, Read

NAME, MARK = "ESP32 capture", "CSI_DATA"
MAX_LINE_BYTES = 8192
# Both tools have these columns in these places.
SENDER, RSSI, CHANNEL, SECOND_CHANNEL, TIME = 2, 3, 16, 17, 18
TONES = np.array([*range(-26, 0), *range(2, 27)])  # the chip spoils the first two values


def parse(cells: Sequence[str]) -> Read:
    """Raises `ValueError` for a row that is cut off or garbled."""
    listed = re.search(r"\[([^\]]*)\]", " ".join(cells[TIME + 1 :]))
    if not listed or not cells[0].strip().upper().endswith(MARK):
        raise ValueError("not a whole CSI_DATA row")
    parts = [int(number) for number in re.findall(r"-?\d{1,3}", listed[1])[:128]]
    if len(parts) < 128:
        raise ValueError("the row holds fewer than 64 tones")
    imaginary, real = np.reshape(parts, (64, 2)).T
    # Beside a second channel, the tones start at the band's edge instead of at its middle.
    places = TONES + 32 * bool(int(cells[SECOND_CHANNEL]))
    state = ChannelState(
        TONES * TONE_MHZ, (real + 1j * imaginary)[None, places], cells[SENDER].upper()
    )
    time_s, mhz = int(re.sub(r"[\s.,']", "", cells[TIME])) / 1e6, centre_mhz(int(cells[CHANNEL]))
    return Read(time_s, WIFI, 1, 0, mhz, math.nan, int(cells[RSSI]), state)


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
