"""A layout's coverage, drawn from above."""

from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from firmware_agent.planning.layout import ROLLS_RAD, Layout

POSTURES = ("On the back", "Facing right", "Facing left")
GRADES = {"dead zone": "#b2182b", "faint": "#f6d55c", "clear": "#2c7fb8"}
SHADES = ListedColormap(list(GRADES.values()))
STEPS = BoundaryNorm([0, 1, 2, 1000], len(GRADES))
CELLS = 70


def coverage_png(layout: Layout) -> bytes:
    figure = Figure(figsize=(12, 6), layout="constrained")
    for posture, roll_rad in zip(POSTURES, ROLLS_RAD, strict=True):
        axes = figure.add_subplot(1, len(POSTURES), len(figure.axes) + 1, title=posture)
        _draw(axes, layout, roll_rad)
    swatches = [Rectangle((0, 0), 1, 1, color=colour) for colour in GRADES.values()]
    title = "A chest here is"
    figure.legend(swatches, list(GRADES), title=title, ncols=3, loc="outside lower center")
    figure.savefig(picture := BytesIO(), format="png", dpi=100)
    return picture.getvalue()


def _draw(axes: Axes, layout: Layout, roll_rad: float) -> None:
    bed = layout.bed
    axes.add_patch(Rectangle((0, 0), 100 * bed.width_m, 100 * bed.length_m, fc="0.93", ec="0.3"))
    for sleeper in range(bed.sleepers):
        spans = (bed.x_range_m(sleeper), bed.y_range_m)
        x_m, y_m = np.meshgrid(*(np.linspace(*span, CELLS) for span in spans))
        chests = bed.chest(x_m.ravel(), y_m.ravel(), np.array(roll_rad))
        strength = layout.hearing(chests).strength.reshape(x_m.shape)
        axes.pcolormesh(100 * x_m, 100 * y_m, strength, cmap=SHADES, norm=STEPS)
    marks = [("antenna", "^", layout.antenna)]
    marks += [(str(number), "s", tag) for number, tag in enumerate(layout.tags, 1)]
    for name, shape, place_m in marks:
        x, y, _ = 100 * place_m
        axes.plot(x, y, shape, color="black")
        axes.annotate(name, (x, y), (0, 5), textcoords="offset points", ha="center")
    axes.set(aspect="equal", xlabel="cm from the left edge", ylabel="cm from the head")
    axes.margins(0.15, 0.05)
    axes.invert_yaxis()
