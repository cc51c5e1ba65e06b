"""The figure of `grouser fuse`."""

import numpy as np
from matplotlib.figure import Figure

from grouser.actors.fusion.offline import Fused
from grouser.common.jit import Matrix
from grouser.hardware.sensor_log import SensorLog
from grouser.supervisor.report.plots import ASKED, ESTIMATE, TRUTH, as_png, caption
from grouser.tools.analysis.fuse import errors

MAX_BEACONS = 100


def draw_track(log: SensorLog, fused: Fused, truth: Matrix | None) -> bytes:
    """The track among its fixes and beacons, and how sure of it the filter was."""
    figure = Figure(figsize=(9, 9), layout="constrained")
    plan, spread = figure.subplots(2, height_ratios=(3, 1))
    t, x, y = fused.track[:, :3].T
    if truth is not None:
        plan.plot(truth[:, 1], truth[:, 2], color=TRUTH, linewidth=1, label="truth")
        spread.plot(truth[:, 0], errors(fused, truth), color=TRUTH, linewidth=0.7, label="error")
    plan.plot(x, y, color=ESTIMATE, linewidth=1, label="estimate")
    plan.plot(x[0], y[0], "o", color=ESTIMATE, markeredgecolor="black", label="start")
    if fused.ranges.used:
        beacons = np.column_stack((log.beacon_x, log.beacon_y))[~np.isnan(log.range)]
        plan.plot(*np.unique(beacons, axis=0)[:MAX_BEACONS].T, "k^", label="beacons")
    if fused.fixes.used:  # not scaled to, since a wild one would shrink the track to a dot
        fixes, track = np.column_stack((log.fix_x, log.fix_y)), fused.track[:, 1:3]
        near = (np.abs(fixes - track.mean(axis=0)) < np.ptp(track, axis=0) + 10).all(axis=1)
        plan.plot(*fixes[near].T, ".", color=ASKED, markersize=3, zorder=1, label="fixes")
    plan.set(xlabel="x (m)", ylabel="y (m)")
    plan.set_aspect("equal", adjustable="datalim")
    plan.ticklabel_format(useOffset=False, style="plain")
    plan.set_title(caption(log.path.name), parse_math=False)
    bound = 2 * np.hypot(fused.column("x_sigma"), fused.column("y_sigma"))
    spread.plot(t, bound, color=ESTIMATE, linewidth=1, label="twice the expected error")
    top = 1.2 * max(np.percentile(line.get_ydata(), 99.5) for line in spread.lines)
    spread.set(xlabel="t (s)", ylabel="m", ylim=(0, top))
    for axes in (plan, spread):
        axes.grid(alpha=0.25)
        axes.legend(loc="upper right")
    return as_png(figure)
