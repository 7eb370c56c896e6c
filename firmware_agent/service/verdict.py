"""Says which ways of sensing a reader can serve, from a minute of its reads."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from firmware_agent.readers.census import LEAST_READS_PER_S
from firmware_agent.records import Floats, Reads
from firmware_agent.sensing.radio import noise, phase
from firmware_agent.service.checks import Finding

LEAST_READS = 30
# The least reads a second in all, and the most error of a channel visit in radians. A worn tag's
# breath is 0.1 to 0.3 rad deep, and its echo on a tag beside the bed a tenth of that.
NEEDS = {"worn": (LEAST_READS_PER_S, 0.08), "contactless": (40.0, 0.02), "belt": (100.0, 0.08)}


@dataclass(frozen=True)
class Noise:
    read_rad: float
    visit_rad: float  # of the mean of one stay on a channel, against the last stay there


def verdict(reads: Reads, seconds: float) -> Iterator[Finding]:
    reads_per_s = len(reads) / seconds
    if len(reads) < LEAST_READS:
        yield Finding(
            "tags", "failed", "hardly a tag was read; lay one within a metre of the antenna"
        )
        return
    tags = set(zip(reads.epc.tolist(), reads.antenna.tolist(), strict=True))
    yield Finding("rate", "ok", f"{reads_per_s:.0f} reads/s; tags in range: {len(set(reads.epc))}")
    each_tag = (_noise(reads[(reads.epc == epc) & (reads.antenna == port)]) for epc, port in tags)
    best = min(filter(None, each_tag), key=lambda found: found.visit_rad, default=None)
    if best:
        text = f"{best.read_rad:.3f} rad for a read, {best.visit_rad:.3f} for a channel visit"
        yield Finding("noise", "ok", f"{text}, on the stillest tag")
    for way, (least_per_s, most_rad) in NEEDS.items():
        if best is None:
            yield Finding(way, "warning", "no: it needs phase, which this reader does not give")
        elif reads_per_s < least_per_s:
            text = f"not yet: it needs {least_per_s:.0f} reads/s; try more tags, or a shorter way"
            yield Finding(way, "warning", text)
        elif best.visit_rad > most_rad:
            text = f"not yet: it needs visits within {most_rad} rad; keep one tag still, and closer"
            yield Finding(way, "warning", text)
        else:
            yield Finding(way, "ok", "yes")
    able = reads_per_s >= LEAST_READS_PER_S
    yield Finding(
        "garment", "ok" if able else "warning", "yes" if able else "not yet: too few reads"
    )


def _noise(reads: Reads) -> Noise | None:
    """Of one tag at one antenna. None without phase."""
    reads = reads[np.isfinite(reads.phase_rad)]
    if len(reads) < LEAST_READS:
        return None
    channel = np.fmax(reads.frequency_mhz, -reads.channel)
    # A reader that stays on one channel is judged second by second.
    new = (np.diff(channel) != 0) | (np.diff(reads.time_s // 1) > 0)
    visit = np.concatenate([[0], np.cumsum(new)])
    means = phase.channel_means(visit, reads.phase_rad)
    of_visit = channel[np.flatnonzero(np.diff(visit, prepend=-1))]
    order = np.argsort(of_visit, kind="stable")
    revisits = phase.wrap(np.diff(means[order]))[np.diff(of_visit[order]) == 0]
    steps = phase.wrap(np.diff(reads.phase_rad))[~new]
    return Noise(_sd(steps), _sd(revisits)) if len(revisits) and len(steps) else None


def _sd(steps: Floats) -> float:
    return noise.read_noise_sd(steps) if steps.any() else 0.0
