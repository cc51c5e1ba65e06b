"""The report's figures, as PNG images."""

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LightSource, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from grouser.actors.base import Briefing
from grouser.bus.messages import Command, Pose, Truth
from grouser.hardware.terrain import Terrain
from grouser.hardware.world import Patch, Rock
from grouser.supervisor.mission.loading import Mission
from grouser.supervisor.report.series import Series

MARGIN: Final = 4.0
MAX_CELLS_ACROSS: Final = 1000
MAX_CAPTION: Final = 60
DPI: Final = 110

REGOLITH: Final = LinearSegmentedColormap.from_list("regolith", ["#9a6a4a", "#cfa57c", "#f0e0c4"])
TRACKS: Final = ("#12467a", "#7a1250", "#0b6b4f", "#5b3a9b")
TRUTH, ESTIMATE, ASKED, TROUBLE = "#12467a", "#e07b1a", "#9aa3ad", "#c62828"
OUTLINED: Final = withStroke(linewidth=1.8, foreground="#4a4038")


def draw_map(mission: Mission, terrain: Terrain | None, series: Mapping[str, Series]) -> bytes:
    """Each rover's plans, track, waypoints and found obstacles, over the shaded ground."""
    tracks = {name: each.track() for name, each in series.items()}
    marks = [point[:2] for b in mission.rovers for point in (b.start, *b.waypoints)]
    points = np.vstack([np.array(marks), *tracks.values()])
    centre, half = (points.min(0) + points.max(0)) / 2, np.ptp(points, axis=0) / 2 + MARGIN
    half = np.maximum(half, (1.5 * half[1], half[0] / 2))
    (west, south), (east, north) = centre - half, centre + half

    figure = Figure(figsize=(9, 7.2 * half[1] / half[0] + 1.2), layout="constrained")
    axes = figure.add_subplot(xlim=(west, east), ylim=(south, north), facecolor="#ead9bd")
    if terrain is not None:
        axes.set_facecolor("0.8")  # off the map
        _shade(figure, axes, terrain.cropped(west, south, east, north))
    for patch in mission.world.patches:
        _block(axes, patch).set(facecolor="#ffffff40", edgecolor="#5b4630", linestyle="dashed")
        text = axes.text(*patch.at, f"\n\n{caption(Path(patch.soil).stem)}", color="#5b4630")
        text.set(ha="center", va="center", parse_math=False, clip_on=True)
    for rock in mission.world.rocks:
        face = "#4a4038" if rock.seen == "map" else "#d9d2c8"
        label = "rock on the map" if rock.seen == "map" else "rock not on the map"
        _block(axes, rock).set(facecolor=face, edgecolor="black", linewidth=0.5, label=label)
    for number, briefing in enumerate(mission.rovers):
        _draw_navigation(axes, series[briefing.name])
        _draw_route(axes, briefing, tracks[briefing.name], TRACKS[number % len(TRACKS)])
    axes.set(aspect="equal", xlabel="east (m)", ylabel="north (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    handles, labels = axes.get_legend_handles_labels()
    keys = dict(zip(labels, handles, strict=True))
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=5, frameon=False)
    return as_png(figure)


def draw_timeline(briefing: Briefing, series: Series, trouble: Sequence[float]) -> bytes:
    """Speeds; and in simulation, slip and the pose's error. `trouble` marks the warnings' times."""
    truth, pose, command = series.table(Truth), series.table(Pose), series.table(Command)
    rows = 3 if len(truth) else 1
    figure = Figure(figsize=(9, 0.6 + 1.8 * rows), layout="constrained")
    speed, *judged = panels = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    speed.plot(command[:, 0], command[:, 1], color=ASKED, linewidth=2.5, label="asked")
    speed.plot(pose[:, 0], pose[:, 3], color=ESTIMATE, linewidth=0.8, label="estimated")
    if judged:
        speed.plot(truth[:, 0], truth[:, 3], color=TRUTH, linewidth=0.8, label="true")
        _draw_slip(judged[0], briefing, truth)
        _draw_error(judged[1], truth, pose)
    speed.set_ylabel("speed (m/s)")
    panels[-1].set_xlabel("time (s)")
    for axes in panels:
        axes.set_ylim(bottom=0)
        axes.margins(x=0)
        axes.vlines(trouble, 0, 1, TROUBLE, "dotted", transform=axes.get_xaxis_transform())
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
        tidy(axes)
    return as_png(figure)


def _shade(figure: Figure, axes: Axes, terrain: Terrain) -> None:
    stride = 1 + max(terrain.heights.shape) // MAX_CELLS_ACROSS
    heights, dx, dy = terrain.heights[::stride, ::stride], terrain.dx * stride, terrain.dy * stride
    known = np.isfinite(heights)
    if not known.any() or min(heights.shape) < 2:
        return
    west, south = terrain.west - dx / 2, terrain.south - dy / 2
    extent = (west, terrain.east + dx / 2, south, terrain.north + dy / 2)
    scale = Normalize(np.nanmin(heights), np.nanmax(heights))
    filled = np.where(known, heights, np.nanmean(heights))[::-1]
    light = LightSource(azdeg=315, altdeg=40)
    image = light.shade(filled, REGOLITH, scale, "soft", vert_exag=2, dx=dx, dy=dy)
    image[~known[::-1]] = (0.8, 0.8, 0.8, 1.0)
    shown = axes.imshow(image, REGOLITH, scale, extent=extent, interpolation="bilinear")
    figure.colorbar(shown, label="height (m)", shrink=0.7)


def _block(axes: Axes, thing: Rock | Patch) -> Rectangle:
    length, width = thing.size[:2]
    corner = (thing.at[0] - length / 2, thing.at[1] - width / 2)
    block = Rectangle(corner, length, width, angle=thing.heading, rotation_point="center")
    axes.add_patch(block)
    return block


def _draw_navigation(axes: Axes, series: Series) -> None:
    for route in series.routes:
        x, y, _ = np.transpose(route)
        axes.plot(x, y, "w--", linewidth=1, label="planned", path_effects=[OUTLINED])
    cell = series.obstacles.cell * np.array(((-1, -1), (1, -1), (1, 1), (-1, 1))) / 2
    if found := series.obstacles.found:
        squares = list(np.array(found)[:, None] + cell)
        cells = PolyCollection(squares, color=TROUBLE, linewidth=0.4, label="obstacle found")
        axes.add_collection(cells)
    if moving := series.moving:
        axes.plot(*np.transpose(moving), "x", color=TROUBLE, markersize=4, label="seen moving")


def _draw_route(axes: Axes, briefing: Briefing, track: NDArray[np.float64], colour: str) -> None:
    axes.plot(*track.T, color=colour, linewidth=2, label=briefing.name)
    axes.plot(*briefing.start[:2], "s", color=colour, markeredgecolor="white", markersize=9)
    for number, (x, y, yaw) in enumerate(briefing.waypoints, 1):
        tip = (30 * math.cos(yaw), 30 * math.sin(yaw))
        arrow = {"arrowstyle": "<-", "color": "black"}
        axes.annotate("", (x, y), tip, textcoords="offset points", arrowprops=arrow)
        badge = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": colour}
        axes.text(x, y, str(number), ha="center", va="center", fontsize=8, bbox=badge, zorder=5)


def _draw_slip(axes: Axes, briefing: Briefing, truth: NDArray[np.float64]) -> None:
    for wheel, slip in zip(briefing.rover.wheels, truth.T[4:], strict=True):
        axes.plot(truth[:, 0], slip, linewidth=0.7, label=wheel.place.replace("_", " "))
    axes.set_ylabel("wheel slip (m/s)")


def _draw_error(axes: Axes, truth: NDArray[np.float64], pose: NDArray[np.float64]) -> None:
    t = pose[:, 0]
    east, north = (pose[:, k] - np.interp(t, truth[:, 0], truth[:, k]) for k in (1, 2))
    error = np.hypot(east, north)
    axes.fill_between(t, 3 * pose[:, 4], color=ESTIMATE, alpha=0.2, linewidth=0, label="3 sigma")
    axes.plot(t, error, color=ESTIMATE, linewidth=0.8, label="error")
    axes.set_ylim(top=max(0.2, 1.2 * error.max(initial=0)))
    axes.set_ylabel("position (m)")


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def caption(name: str) -> str:
    """A user's name for something, made fit to draw. Draw it with `parse_math=False`."""
    return "".join(c if c.isprintable() else "?" for c in name[:MAX_CAPTION])


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():  # a letter that the font lacks is drawn as a box
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format="png", dpi=DPI)
    return image.getvalue()
