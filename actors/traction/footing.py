"""Where the wheels are, and the slope of the ground under each, relative to the rover's body.

Setterfield 2011 takes that slope from each hub's velocity, assuming that the body does not rise
(equation 5.56), and names that as its main error. The hubs on one side lie on the ground's own
profile, so here the slope is that of a curve through them.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np

from grouser.hardware.jit import Floats
from grouser.hardware.kinematics import Kinematics
from grouser.hardware.rover import Rover

BASELINE: Final = 0.5
"""The ground's change of curvature is smoothed over this many wheel radii of travel."""


class Footing:
    """Arrays have an entry, or a row, for each wheel."""

    def __init__(self, rover: Rover) -> None:
        self._kinematics = Kinematics(rover)
        left = np.array([y > 0 for _, y, _ in self._kinematics.hubs])
        self._sides = np.array((np.flatnonzero(left), np.flatnonzero(~left)))
        self._baseline = BASELINE * rover.tyre.radius
        self._lagging_bend: Floats | None = None
        self.y = np.array([y for _, y, _ in self._kinematics.hubs])
        self.x = self.z = self.leg_pitch = self.contact_angle = np.zeros(len(left))
        self.forward_by_rate = self.spin_by_rate = np.zeros((len(left), rover.linkage.encoders))
        """What each suspension joint's rate adds to a hub's speed, and to its wheel's spin."""

    def update(self, suspension: Sequence[float], travel: float, sinkage: Floats) -> None:
        """`travel` is the signed distance since the last call. The ground's surface is `sinkage`
        above each rim's lowest point, and a wheel that sinks more would otherwise tilt it."""
        self.x, self.z, self.forward_by_rate, self.spin_by_rate = self._kinematics.hub_jacobians(
            suspension
        )
        self.leg_pitch = self.spin_by_rate @ np.asarray(suspension)
        (x0, x1, x2), (z0, z1, z2) = self.x[self._sides].T, (self.z + sinkage)[self._sides].T
        chord = (z1 - z0) / (x1 - x0)
        bend = ((z2 - z1) / (x2 - x1) - chord) / (x2 - x0)

        # Newton's divided differences. The third comes from how the second changes along the way.
        if self._lagging_bend is None:
            self._lagging_bend = bend
        self._lagging_bend += (bend - self._lagging_bend) * min(abs(travel) / self._baseline, 1.0)
        twist = np.sign(travel) * (bend - self._lagging_bend) / (3 * self._baseline)
        x = np.array((x0, x1, x2))
        slopes = chord + bend * (2 * x - x0 - x1)
        slopes += twist * (x - x[[1, 2, 0]]) * (x - x[[2, 0, 1]])
        self.contact_angle = np.empty(len(self.x))
        self.contact_angle[self._sides] = np.arctan(slopes.T)
