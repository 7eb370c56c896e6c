"""One WiFi link, on one channel or a sweep of them: packets in, a delay profile over time out."""

from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from firmware_agent.records import ChannelState, Complexes, Floats, Mask, Reads
from firmware_agent.sensing.radio import grid
from firmware_agent.sensing.radio.grid import GRID_HZ
from firmware_agent.sensing.wifi import csi
from firmware_agent.sensing.wifi.sender import Sender

MAX_PACKETS_PER_S = 400  # more add work and no evidence
MAX_CHANNELS = 5
CHANNEL_MHZ = 20
PACE_S = 5  # over which visits are counted
LOST_S = 3.0  # a channel that is silent this long has gone
REFERENCE_S = 20.0  # many breaths, so that the reference holds none of them
LEAST_LIKENESS = 0.5  # a packet less like its neighbours than this is garbled


@dataclass(frozen=True, eq=False)
class Profile:
    """On the shared grid. The channel as a whole has size 1."""

    taps: Complexes  # link, tap, time
    sampled: Mask
    stride: int  # only every so many samples are new


class _Channel:
    def __init__(self, first: ChannelState) -> None:
        self.tones_mhz = first.tones_mhz
        self.reference = first.values / np.sqrt(np.mean(np.abs(first.values) ** 2))
        self.visits: deque[tuple[float, Complexes]] = deque(maxlen=grid.SAMPLES + GRID_HZ)
        self._seconds = 0

    def add(self, time_s: Floats, packets: Complexes) -> None:
        packets = csi.aligned(packets, self.reference, self.tones_mhz)
        likeness = np.mean(packets * self.reference.conj(), axis=(1, 2)).real
        sound = likeness >= LEAST_LIKENESS * np.median(likeness)
        time_s = time_s[sound]
        packets = packets[sound]
        if not len(packets):
            return
        self._seconds += 1
        share = 1 / min(self._seconds, REFERENCE_S)
        self.reference = (1 - share) * self.reference + share * packets.mean(axis=0)
        # A visit is a sample's worth of packets; averaging them blurs whatever moves fast.
        first = 0
        while first < len(time_s):
            end = int(np.searchsorted(time_s, time_s[first] + 0.9 / GRID_HZ))
            self.visits.append((time_s[first:end].mean(), packets[first:end].mean(axis=0)))
            first = end

    def on_grid(self, matrix: Complexes, now_s: float) -> tuple[Complexes, Mask, int]:
        """Its part of the profile, the samples with a visit, and the samples between visits."""
        times_s, values = map(np.array, zip(*self.visits, strict=True))
        grid_s = grid.grid_times(now_s)
        taps = np.moveaxis(values @ matrix, 0, -1)
        place = np.interp(grid_s, times_s, np.arange(len(times_s)))
        before = taps[..., np.floor(place).astype(int)]
        after = taps[..., np.ceil(place).astype(int)]
        sampled = grid.resample(times_s, times_s, now_s)[1] & (grid_s > times_s[0])
        span_s = min(PACE_S, now_s - times_s[0] + 1 / GRID_HZ)
        visits_per_s = max(np.sum(times_s > now_s - PACE_S) / span_s, 1)
        return before + place % 1 * (after - before), sampled, round(GRID_HZ / visits_per_s)


class Band:
    def __init__(self, address: str | None = None) -> None:
        """`address` is the sender's, where the settings name it."""
        self.sender = Sender(address)
        self.heard_s = -np.inf
        self._shape: tuple[int, ...] = ()
        self._channels: dict[float, _Channel] = {}
        self._matrices: dict[float, Complexes] = {}

    def add(self, reads: Reads, now_s: float) -> bool:
        """Take a second's packets. True if the sender or the channels have changed."""
        own, changed = self.sender.packets(
            list(reads[:: len(reads) // MAX_PACKETS_PER_S + 1].rows())
        )
        packets = [(r.time_s, np.nan_to_num(r.frequency_mhz), r.state) for r in own if r.state]
        shapes = Counter(state.values.shape for _, _, state in packets)
        lost = self._shape not in shapes and now_s - self.heard_s > LOST_S
        if shapes and (changed or lost):
            ((self._shape, _),) = shapes.most_common(1)
            self._channels = {}
            self._matrices = {}
        packets = [packet for packet in packets if packet[2].values.shape == self._shape]
        if not packets:
            return False
        self.heard_s = now_s
        for mhz in sorted({mhz for _, mhz, _ in packets})[:MAX_CHANNELS]:
            times_s, _, states = zip(*(p for p in packets if p[1] == mhz), strict=True)
            if mhz not in self._channels:
                self._channels[mhz] = _Channel(states[0])
            self._channels[mhz].add(np.array(times_s), np.array([state.values for state in states]))
        self._channels = {
            mhz: channel
            for mhz, channel in sorted(self._channels.items())
            if channel.visits and channel.visits[-1][0] > now_s - LOST_S
        }
        if self._channels.keys() == self._matrices.keys():
            return False
        self._matrices = self._stitched()
        return True

    def profile(self, now_s: float) -> Profile | None:
        if not self._matrices:
            return None
        views = (
            self._channels[mhz].on_grid(matrix, now_s) for mhz, matrix in self._matrices.items()
        )
        parts, sampled, strides = zip(*views, strict=True)
        return Profile(np.sum(parts, axis=0), np.any(sampled, axis=0), max(len(parts), *strides))

    def _stitched(self) -> dict[float, Complexes]:
        """What takes each channel's tones to its part of the profile."""
        if not (channels := list(self._channels.values())):
            return {}
        # Channels that are not adjacent are laid side by side: that blurs delays, but not breaths.
        width_mhz = CHANNEL_MHZ * np.ceil(np.ptp(channels[0].tones_mhz) / CHANNEL_MHZ)
        tones_mhz = [channel.tones_mhz + width_mhz * i for i, channel in enumerate(channels)]
        turns = csi.stitching([channel.reference for channel in channels], tones_mhz)
        matrix = csi.profile_matrix(np.concatenate(tones_mhz)) / np.sqrt(len(channels[0].reference))
        parts = np.split(np.concatenate(turns)[:, None] * matrix, len(channels))
        return dict(zip(self._channels, parts, strict=True))
