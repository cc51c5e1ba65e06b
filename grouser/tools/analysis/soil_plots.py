"""Plots a wheel's traction against slip, for `grouser soil`."""

import numpy as np
from matplotlib.figure import Figure

from grouser.hardware.soil import Soil
from grouser.hardware.terramechanics import Wheel, climbable_slope, steepest_slope, wong_reece
from grouser.supervisor.report.plots import as_png, caption, tidy


def draw_curves(name: str, soil: Soil, wheel: Wheel, load: float) -> bytes:
    """Pull, torque, sinkage and slope against slip; at this load, and at half and 1.5 times it."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    pull, torque, sinkage, slope = panels = figure.subplots(2, 2).ravel()
    slips = np.linspace(-1, 1, 201)
    driving = slips[slips >= 0]
    for share, colour in ((0.5, "#9db8d4"), (1.0, "#12467a"), (1.5, "#d9a066")):
        traction = wong_reece(soil, wheel, share * load, slips)
        if not traction.buried.any():
            style = {"color": colour, "linewidth": 2.0 if share == 1 else 1.2}
            pull.plot(slips, traction.drawbar_pull, label=f"{share * load:g} N", **style)
            torque.plot(slips, traction.torque, **style)
            sinkage.plot(slips, 1000 * traction.sinkage, **style)
            slopes = climbable_slope(soil, wheel, share * load, driving)
            slope.plot(driving, np.degrees(slopes), **style)
    steepest, at_slip = steepest_slope(soil, wheel, load)
    degrees = np.degrees(steepest)
    slope.plot(at_slip, degrees, "o", color="#12467a", label=f"steepest: {degrees:.1f}°")
    labels = ("drawbar pull (N)", "torque (Nm)", "sinkage (mm)", "slope climbed (degrees)")
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel="slip", ylabel=label)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.locator_params(axis="x", nbins=5)
        tidy(axes)
    pull.legend(title="load", frameon=False)
    slope.legend(frameon=False, loc="lower right")
    size = f"radius {wheel.radius:g} m, width {wheel.width:g} m"
    lugs = f", grousers {wheel.grouser_height:g} m" if wheel.grouser_height else ""
    figure.suptitle(f"{caption(name)}: {size}{lugs}", parse_math=False)
    return as_png(figure)
