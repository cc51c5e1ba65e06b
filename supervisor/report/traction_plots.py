"""A rover's traction: the estimates beside the truth, and the learned surfaces."""

from typing import Final

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

from grouser.bus.messages import Traction, TractionModel, Truth
from grouser.hardware.spec.rover import Rover
from grouser.hardware.terramechanics import Array, Polynomial
from grouser.supervisor.report.plots import as_png, tidy
from grouser.supervisor.report.series import TractionSeries

LABELS: Final = ("slip", "load (N)", "drawbar pull (N)", "torque (Nm)")
COLOURS: Final = ("#12467a", "#e07b1a", "#0b8a63")
MAX_POINTS: Final = 600


def draw_traction(rover: Rover, series: TractionSeries) -> bytes | None:
    """None if there are no estimates. Lines are means over short spans, to be legible."""
    t, estimates = series.table(Traction)
    if not len(t):
        return None
    true_t, truth = series.table(Truth)
    model = series.model if series.model and series.model.order else None
    figure = Figure(figsize=(9, 10.5 if model else 7), layout="constrained")
    heights = [1, 1, 1, 1, 2] if model else [1, 1, 1, 1]
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    left = [(k, w.place) for k, w in enumerate(rover.wheels) if w.place.endswith("left")]
    for row, label in enumerate(LABELS):
        axes = figure.add_subplot(grid[row, :], ylabel=label)
        for (wheel, place), colour in zip(left, COLOURS, strict=False):
            estimate = _smoothed(t, estimates[:, row, wheel])
            axes.plot(*estimate, color=colour, linewidth=1.4, label=place.replace("_", " "))
            if len(true_t):
                name = "true" if wheel == left[-1][0] else None
                true = _smoothed(true_t, truth[:, row, wheel])
                axes.plot(*true, "k--", linewidth=0.7, label=name)
        axes.margins(x=0)
        tidy(axes)
    axes.set_xlabel("time (s)")
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    if model:
        _draw_surfaces(figure, grid, model)
    return as_png(figure)


def _draw_surfaces(figure: Figure, grid: GridSpec, model: TractionModel) -> None:
    slip, load = np.meshgrid(np.linspace(*model.slip_range, 40), np.linspace(*model.load_range, 40))
    for column, coefficients in enumerate((model.drawbar_pull, model.torque)):
        axes = figure.add_subplot(grid[4, column], xlabel="slip", ylabel="load (N)")
        values = Polynomial(np.array(coefficients))(load, slip)
        figure.colorbar(axes.contourf(slip, load, values, 12, cmap="cividis"))
        axes.set_title(f"learned {LABELS[2 + column]}", fontsize="medium")


def _smoothed(t: Array, values: Array) -> tuple[Array, Array]:
    span = 1 + len(t) // MAX_POINTS
    whole = len(t) // span * span
    return t[:whole].reshape(-1, span).mean(1), values[:whole].reshape(-1, span).mean(1)
