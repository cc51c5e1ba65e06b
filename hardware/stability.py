"""Static stability: the slopes at which a rover lifts a wheel (Setterfield 2011, section 3.6).

As there, the suspension is at its level-ground angles, and all weight acts at the centre of mass.
"""

import math
from typing import NamedTuple

import numpy as np

from grouser.common.vectors import Point
from grouser.hardware.spec.rover import Rover

__all__ = ["tipping_limits"]


class TippingLimits(NamedTuple):
    """In radians: across a hill, and facing up and down it."""

    cross_hill: float
    uphill: float
    downhill: float

    def share_used(self, roll: float, pitch: float) -> float:
        """1 at the limit. A positive pitch is nose down."""
        return max(abs(roll) / self.cross_hill, pitch / self.downhill, -pitch / self.uphill)


def centre_of_mass(rover: Rover) -> Point:
    linkage = rover.linkage
    parts = [(rover.body_mass, rover.body.centre)]
    parts += [(rover.chassis.link_mass, link.pivot) for link in linkage.links]
    parts += [(rover.tyre.mass, mount.hub) for mount in linkage.mounts.values()]
    x, y, z = sum(mass * np.array(at) for mass, at in parts) / np.float64(rover.mass)  # type: ignore[misc]
    return float(x), float(y), float(z)


def tipping_limits(rover: Rover) -> TippingLimits:
    x, y, z = centre_of_mass(rover)
    cross_hill = math.atan2(rover.chassis.track / 2 - abs(y), z)  # equation 3.12
    return TippingLimits(cross_hill, *rover.chassis.pitch_limits(x, z))
