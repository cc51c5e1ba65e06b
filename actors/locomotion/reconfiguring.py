"""Slope response and load distribution (Hakenberg 2008, sections 6.2.1 and 6.3)."""

import math
import statistics
from collections.abc import Sequence
from typing import Final

from grouser.actors.locomotion.optimal import clip
from grouser.hardware.spec.articulated import Articulated

SMOOTHING: Final = 1.0
"""Seconds."""
NOTICED: Final = math.radians(4)
"""The joints answer only to a change of slope this large, so that they mostly rest."""

GAIN, MOST = 5.0, 0.3
"""The thesis's, for load distribution: in s/rad, and rad/s."""


class Slant:
    """The ground's slope along the rover, positive uphill."""

    def __init__(self, chassis: Articulated) -> None:
        self._chassis = chassis
        self.slope = self._heeded = self._age = 0.0

    def observe(self, dt: float, accel: Sequence[float], bends: Sequence[float]) -> None:
        x, y, z = accel
        slope = math.atan2(x, math.hypot(y, z)) - self._chassis.body_tilt(*bends)
        self._age = min(self._age + dt, SMOOTHING)
        self.slope += (slope - self.slope) * dt / self._age
        if abs(self.slope - self._heeded) > NOTICED and self._age == SMOOTHING:
            self._heeded = self.slope if abs(self.slope) > NOTICED else 0.0

    def least_bends(self) -> tuple[float, float]:
        """The downhill arm is kept from leaning under the rover, where it could fold."""
        chassis = self._chassis
        plumb = min(chassis.plumb(self._heeded), chassis.widest)
        return (chassis.upright, plumb) if self._heeded > 0 else (plumb, chassis.upright)


def by_variance(loads: Sequence[float]) -> list[float]:
    """Speeds to add, which go to the wheels that bear more (equation 6.5)."""
    mean = statistics.fmean(loads)
    spread = math.sqrt(sum((load - mean) ** 2 for load in loads) / (len(loads) - 1))
    return [clip(-MOST, GAIN * (mean - load) * spread, MOST) for load in loads]


def by_sign(loads: Sequence[float], way: float) -> list[float]:
    """The same, but a wheel that is being overrun is hurried along too (equation 6.6)."""
    mean = statistics.fmean(loads)
    terms = [(mean - load) * load for load in loads]
    usual = statistics.fmean(terms)
    return [clip(-MOST, GAIN * (usual - term) * math.copysign(1, way), MOST) for term in terms]
