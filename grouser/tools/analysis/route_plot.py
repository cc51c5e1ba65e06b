"""Plots a route over its cost map."""

import math
from functools import partial
from typing import Final

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from grouser.actors.planner.costmap import DESCRIPTIONS, TOLL, CostMap, Verdict
from grouser.actors.planner.footprint import LENGTH
from grouser.actors.planner.route import Route
from grouser.bus.messages import Waypoint
from grouser.supervisor.report.plots import TRUTH, as_png

TOLLS: Final = LinearSegmentedColormap.from_list("tolls", ["#fbf7ef", "#e9c98f", "#d58a3c"])
COLOURS: Final = {
    Verdict.UNKNOWN: "#c9ced4",
    Verdict.SLOPE: "#a23b2a",
    Verdict.SOIL: "#b8569b",
    Verdict.ROUGH: "#6b4a2b",
    Verdict.STEP: "#23201d",
}
REVERSE: Final = "#0b8f6a"
OUTLINES: Final = 14


def draw_route(costmap: CostMap, route: Route | None, start: Waypoint, goal: Waypoint) -> bytes:
    half = costmap.cell / 2
    extent = (costmap.x[0] - half, costmap.x[-1] + half, costmap.y[0] - half, costmap.y[-1] + half)
    shape = min(max(len(costmap.y) / len(costmap.x), 0.3), 1.2)
    figure = Figure(figsize=(10, 8.2 * shape + 1.2), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlabel="east (m)", ylabel="north (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    draw_grid = partial(axes.imshow, origin="lower", extent=extent)
    shown = draw_grid(1 + costmap.field[TOLL], TOLLS, vmin=1, vmax=2.5)
    figure.colorbar(shown, label="cost of a metre", shrink=0.6, extend="max")
    palette = ListedColormap([COLOURS.get(verdict, "none") for verdict in Verdict])
    draw_grid(costmap.verdict, palette, clim=(-0.5, len(Verdict) - 0.5), interpolation_stage="rgba")
    present = np.unique(costmap.verdict)
    legend: list[Patch | Line2D] = [
        Patch(color=colour, label=DESCRIPTIONS[v]) for v, colour in COLOURS.items() if v in present
    ]
    poses = np.array((start, goal))
    if route is not None:
        every = max(len(route.rows) // OUTLINES, math.ceil(20 * costmap.abilities.reach))
        poses = np.vstack((route.poses[: -every // 2 : every], goal))
        lines = {}
        for section in route.sections():
            backwards = section.rows[1, LENGTH] < 0
            name, colour = ("reverse", REVERSE) if backwards else ("forwards", TRUTH)
            [lines[name]] = axes.plot(*section.poses.T[:2], color=colour, linewidth=1.8, label=name)
        legend += lines.values()
    rear, front = costmap.abilities.rear, costmap.abilities.front
    side = 1j * costmap.abilities.half_width
    outline = np.array((rear + side, front + side, 1.2 * front, front - side, rear - side))
    for x, y, yaw in poses:
        corners = complex(x, y) + outline * np.exp(1j * yaw)
        axes.fill(corners.real, corners.imag, fill=False, color=TRUTH, linewidth=0.6)
    badge = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": TRUTH}
    note = partial(axes.annotate, xytext=(14, 14), textcoords="offset points", bbox=badge)
    for label, pose in (("start", start), ("goal", goal)):
        note(label, pose[:2], arrowprops={"arrowstyle": "-"})
    figure.legend(handles=legend, loc="outside lower center", ncols=4, frameon=False)
    return as_png(figure)
