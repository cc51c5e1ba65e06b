"""How near each waypoint the rover stops, by the simulator's truth, on ten seeds in lockstep."""

import numpy as np

from benchmarks.common import route, scratch, table
from tests.support.rig import Rig


def main():
    with scratch() as folder:
        runs = [Rig(route(), folder / str(seed), seed=seed).finish() for seed in range(10)]
    verdicts = [verdict for run in runs for verdict in run]
    metres = [verdict.error for verdict in verdicts if verdict.t]
    degrees = [verdict.heading_error_deg for verdict in verdicts if verdict.t]
    row = (
        route().stem,
        f"{sum(verdict.reached for verdict in verdicts)} of {len(verdicts)}",
        f"{np.median(metres):.3f} m, {np.median(degrees):.1f} deg",
        f"{max(metres):.3f} m, {max(degrees):.1f} deg",
    )
    table(("Mission", "Waypoints reached", "Median error", "Worst error"), [row])
