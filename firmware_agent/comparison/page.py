"""The figures in words, and as one HTML page with their plots."""

import base64
from collections.abc import Mapping, Sequence
from importlib.resources import files
from io import BytesIO
from typing import Any

import numpy as np
from jinja2 import Template

from firmware_agent.comparison.agreement import Comparison, figures
from firmware_agent.sensing.radio.grid import GRID_HZ

EXCERPT_S = 90
EXCERPTS = 3
MOST_POINTS = 4000
TITLE = "breathwatch against a reference"


def in_words(found: Mapping[str, Any]) -> dict[str, str]:
    def share(key: str) -> str:
        return "none" if found[key] is None else f"{found[key]:.1%}"

    limits = found["limits_bpm"]
    return {
        "Seconds with a rate": f"{share('coverage')} of {found['seconds']}",
        "Rates within 2/min": share("rate_within_2"),
        "Bias": f"{found['bias_bpm']:+.2f}/min" if limits else "none",
        "95 % limits of agreement": f"{limits[0]:+.2f} to {limits[1]:+.2f}/min"
        if limits
        else "none",
        "Breaths found": f"{share('breath_sensitivity')} of {found['breaths']}",
        "Breaths that were real": share("breath_precision"),
        "Pauses found": f"{share('pause_sensitivity')} of {found['pauses']}",
        "Pauses that were real": share("pause_precision"),
    }


def how_aligned(comparison: Comparison) -> str:
    found = comparison.alignment
    reference = comparison.reference
    return (
        f"{comparison.name} starts at {found.offset_s:.2f} s of channel {reference.channel!r}"
        f"{', which is upside down' if found.sign < 0 else ''}. The clocks differ by"
        f" {1e6 * found.drift:+.0f} ppm, and the correlation is {found.correlation:.2f}. The"
        f" reference's breaths are from a peak detector, and its pauses from"
        f" {'its annotations' if reference.apneas else 'the gaps between them'}."
    )


def render(comparisons: Sequence[Comparison]) -> bytes:
    template: Template = Template(
        (files(__package__) / "comparison.html").read_text("utf-8"), autoescape=True
    )
    pooled = figures(comparisons)
    return template.render(
        title=TITLE,
        style=(files("firmware_agent.reports") / "report.css").read_text("utf-8"),
        people=pooled["people"],
        pooled=in_words(pooled),
        plot=_bland_altman(comparisons, pooled),
        parts=[
            (each, how_aligned(each), in_words(figures([each])), _overlaid(each))
            for each in comparisons
        ],
    ).encode()


def _bland_altman(comparisons: Sequence[Comparison], pooled: Mapping[str, Any]) -> str:
    axes = (figure := _figure(3.6)).subplots()
    for each in comparisons:
        own, true = each.rates_bpm[
            :, :: each.rates_bpm.shape[1] * len(comparisons) // MOST_POINTS + 1
        ]
        axes.plot((own + true) / 2, own - true, ".", markersize=3, alpha=0.4)
    if pooled["limits_bpm"]:
        axes.axhline(pooled["bias_bpm"], color="black", linewidth=1)
        for limit_bpm in pooled["limits_bpm"]:
            axes.axhline(limit_bpm, color="black", linewidth=1, linestyle="--")
    axes.set(xlabel="Mean of the two rates, a minute", ylabel="The unit's less the reference's")
    return _address(figure)


def _overlaid(comparison: Comparison) -> str:
    found = comparison.alignment
    true = comparison.reference.waveform
    own_s = found.to_reference(np.arange(len(comparison.waveform)) / GRID_HZ)
    true_s = np.arange(len(true)) / GRID_HZ
    first_s = max(own_s[0], 0)
    last_s = min(own_s[-1], true_s[-1])
    count = int(np.clip((last_s - first_s) // EXCERPT_S, 1, EXCERPTS))
    rows = (figure := _figure(1.5 * count + 0.5)).subplots(count, squeeze=False)[:, 0]
    for axes, part in zip(rows, (np.arange(count) + 0.5) / count, strict=True):
        middle_s = first_s + part * (last_s - first_s)
        for label, time_s, values in (
            ("Reference", true_s, found.sign * true),
            ("Unit", own_s, comparison.waveform),
        ):
            shown = np.abs(time_s - middle_s) <= EXCERPT_S / 2
            axes.plot(
                time_s[shown],
                values[shown] / (values[shown].std() + 1e-12),
                linewidth=1,
                label=label,
            )
        axes.set(yticks=[])
    rows[-1].set(xlabel="Seconds of the reference")
    figure.legend(*rows[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return _address(figure)


def _figure(height_in: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((8, height_in), dpi=130, layout="constrained")


def _address(figure: Any) -> str:
    figure.savefig(data := BytesIO(), format="png")
    return f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
