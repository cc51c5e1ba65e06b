"""Inverse kinematics of the claw's arm, in closed form. Arnett et al. 2018 search for it."""

import math

from grouser.common.vectors import Point
from grouser.hardware.spec.towing import Claw


def aim(claw: Claw, ring: Point) -> tuple[float, float]:
    """The pan and tilt that point at a place in the rover's frame, whatever the arm's travel."""
    x, y, z = (to - start for to, start in zip(ring, claw.shoulder, strict=True))
    return math.atan2(y, x), math.atan2(z, math.hypot(x, y))
