"""Contact geometry: each hub's place, and the ground's slope under it, relative to the body.

Setterfield 2011 takes that slope from each hub's velocity, assuming that the body does not rise
(equation 5.56), and names that as its main error. The hubs on one side lie on the ground's own
profile, so here the slope is that of a curve through them.
"""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from grouser.actors.traction.parameters import Parameters
from grouser.actors.traction.rows import LAGGING_BEND, LEG_PITCH, SINKAGE, SLOPE, X, Y, Z
from grouser.common.jit import Floats, Indices, Matrix, kernel

BASELINE: Final = 0.5
"""The ground's change of curvature is smoothed over this many wheel radii of travel."""

# The slope's error in radians, which does not average out.
CURVE_BIAS: Final = 0.008
CHORD_BIAS: Final = 0.05
"""Two hubs a side, or hubs whose heights are not sensed, show no curve."""


class ContactGeometry:
    """Fills the table's rows from `X` to `SLOPE`."""

    def __init__(self, rover: Parameters, table: Matrix) -> None:
        self._kinematics, self._table = rover.kinematics, table
        hubs = np.array(rover.hubs)
        table[X : Z + 1], table[LAGGING_BEND] = hubs.T, math.nan
        # For each wheel, the two others on its side that are nearest. With fewer, the last repeats.
        sides = [np.flatnonzero(np.sign(table[Y]) == np.sign(y)) for y in table[Y]]
        nearest = [
            s[np.argsort(abs(table[X, s] - x))] for s, x in zip(sides, table[X], strict=True)
        ]
        self._neighbours = np.array([[s[min(k, len(s) - 1)] for s in nearest] for k in (1, 2)])
        self._baseline = BASELINE * rover.tyre.radius
        self.bias = CURVE_BIAS if min(map(len, sides)) > 2 else CHORD_BIAS
        self.by_rate = np.zeros((2 * len(hubs), rover.joints))
        """What each suspension joint's rate adds to each hub's speed, then to each wheel's spin."""

    def update(self, suspension: Sequence[float], travel: float) -> None:
        """`travel` is the signed distance since the last call."""
        table, count = self._table, len(self.by_rate) // 2
        if suspension:
            table[X], table[Z], self.by_rate[:count], self.by_rate[count:] = (
                self._kinematics.hub_jacobians(suspension)
            )
        angles, (near, far) = np.array(suspension, dtype=np.float64), self._neighbours
        _profile(table, near, far, self.by_rate, angles, travel, self._baseline)


@kernel
def _profile(
    table: Matrix,
    near: Indices,
    far: Indices,
    by_rate: Matrix,
    suspension: Floats,
    travel: float,
    baseline: float,
) -> None:
    """By Newton's divided differences. The third comes from how the second changes on the way."""

    def chord(a: int, b: int) -> float:
        """The surface is above a rim by its sinkage. A wheel that sinks more does not tilt it."""
        rise = table[Z, b] + table[SINKAGE, b] - table[Z, a] - table[SINKAGE, a]
        return float(rise / (table[X, b] - table[X, a]))

    for wheel in range(len(near)):
        table[LEG_PITCH, wheel] = 0.0
        for joint in range(len(suspension)):
            table[LEG_PITCH, wheel] += by_rate[len(near) + wheel, joint] * suspension[joint]
        one, other = near[wheel], far[wheel]
        slope = chord(wheel, one) if one != wheel else 0.0
        if other != one:
            to_one, to_other = table[X, one] - table[X, wheel], table[X, other] - table[X, wheel]
            bend = (chord(one, other) - slope) / to_other
            lagging = bend if math.isnan(table[LAGGING_BEND, wheel]) else table[LAGGING_BEND, wheel]
            lagging += (bend - lagging) * min(abs(travel) / baseline, 1.0)
            table[LAGGING_BEND, wheel] = lagging
            twist = np.sign(travel) * (bend - lagging) / (3 * baseline)
            slope += (twist * to_other - bend) * to_one
        table[SLOPE, wheel] = math.atan(slope)
