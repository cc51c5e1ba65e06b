"""A route over its cost map."""

import math
from typing import Final

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon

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
    cost = 1 + costmap.field[TOLL]
    shown = axes.imshow(cost, TOLLS, vmin=1, vmax=2.5, origin="lower", extent=extent)
    figure.colorbar(shown, label="cost of a metre", shrink=0.6, extend="max")
    palette = ListedColormap([COLOURS.get(verdict, "none") for verdict in Verdict])
    scale = (-0.5, len(Verdict) - 0.5)
    axes.imshow(
        costmap.verdict,
        palette,
        clim=scale,
        origin="lower",
        extent=extent,
        interpolation_stage="rgba",
    )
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
            name, colour = (
                ("reverse", REVERSE) if section.rows[1, LENGTH] < 0 else ("forwards", TRUTH)
            )
            [lines[name]] = axes.plot(*section.poses.T[:2], color=colour, linewidth=1.8, label=name)
        legend += lines.values()
    able = costmap.abilities
    side = 1j * able.half_width
    shape_of = np.array(
        (able.rear + side, able.front + side, 1.2 * able.front, able.front - side, able.rear - side)
    )
    for x, y, yaw in poses:
        corners = complex(x, y) + shape_of * np.exp(1j * yaw)
        axes.add_patch(
            Polygon(
                np.column_stack((corners.real, corners.imag)),
                fill=False,
                color=TRUTH,
                linewidth=0.6,
            )
        )
    for label, pose in (("start", start), ("goal", goal)):
        badge = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": TRUTH}
        axes.annotate(
            label,
            pose[:2],
            (14, 14),
            textcoords="offset points",
            bbox=badge,
            arrowprops={"arrowstyle": "-"},
        )
    figure.legend(handles=legend, loc="outside lower center", ncols=4, frameon=False)
    return as_png(figure)
