"""Estimates how soft the ground is, from the rolling resistance."""

import math
from collections.abc import Sequence
from typing import Final

from grouser.actors.fusion.parameters import Parameters

FIRM: Final = 0.04
SOFT: Final = 0.16
"""Rolling resistance, as a share of the weight, on packed ground and in loose sand."""
SMOOTHING: Final = 2.0
"""Wheel radii rolled, over which a bump's torque averages out."""


class Softness:
    """`value` is from 0 to 1. It warns of slip where no fix or velocimeter could show it."""

    def __init__(self, rover: Parameters, resistance: float | None = None) -> None:
        motor, radius, wheels = rover.motor, rover.radius, rover.motors
        leverage = radius * rover.mass
        self._per_amp = motor.torque_per_amp / leverage
        self._friction = wheels * motor.friction / leverage
        self._damping = wheels * motor.damping / radius / leverage
        self._reach, self._length = rover.reach, SMOOTHING * radius
        self.resistance = (FIRM + SOFT) / 2 if resistance is None else resistance

    @property
    def value(self) -> float:
        return min(max((self.resistance - FIRM) / (SOFT - FIRM), 0.0), 1.0)

    def update(
        self, dt: float, speed: float, yaw_rate: float, current: float, accel: Sequence[float]
    ) -> None:
        """What the motors give, less their own friction and what climbs or speeds the rover."""
        weight = math.hypot(*accel)
        if abs(speed) <= abs(yaw_rate) * self._reach or weight < 0.1:  # spinning, or falling
            return
        push = self._per_amp * current - self._damping * speed - accel[0]
        resistance = ((push if speed > 0 else -push) - self._friction) / weight
        share = min(abs(speed) * dt / self._length, 1.0)
        self.resistance += share * (min(max(resistance, -1.0), 1.0) - self.resistance)
