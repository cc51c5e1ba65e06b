"""Speed and steering loops closed over the bus, for a motor whose own encoder has failed.

They run at 50 Hz on readings some 30 ms old, so they are far softer than the firmware's. Torques
are at the output side of the gears.
"""

import math
from typing import Final

from grouser.common.vectors import clamp
from grouser.hardware.spec.rover import BREAKAWAY, INTEGRAL_RATE, SPEED_BANDWIDTH, Motor

STEERING_BANDWIDTH: Final = 30.0
"""A joint also has its wheel to turn, and its encoder is quicker."""
ANGLE_GAIN: Final = 12.0


SETTLED: Final = 0.005
"""A steering error, in radians, that is left alone; chasing it against friction would hunt."""


class _Loop:
    def __init__(self, motor: Motor) -> None:
        self._inertia = motor.output_inertia
        self._limit = motor.top_torque
        self._friction = motor.friction
        self._integral = 0.0

    def _integrate(self, torque: float, dt: float, *, still: bool) -> None:
        rate = INTEGRAL_RATE * (BREAKAWAY if still else 1.0)
        self._integral = clamp(self._integral + rate * torque * dt, self._limit)


class SpeedLoop(_Loop):
    def torque(self, wanted: float, speed: float, dt: float) -> float:
        """Asked to stop, it only damps: it can then never drive, and the other wheels hold."""
        push = SPEED_BANDWIDTH * self._inertia * (wanted - speed)
        if wanted == 0 or (self._integral * wanted < 0 and abs(speed) < abs(wanted) / 10):
            self._integral = 0.0
        else:
            self._integrate(push, dt, still=abs(speed) < abs(wanted) / 10)
        return clamp(push + self._integral, self._limit)


class AngleLoop(_Loop):
    def __init__(self, motor: Motor, top_rate: float) -> None:
        super().__init__(motor)
        self._top_rate = top_rate
        self._last: tuple[float, float] | None = None
        self._rate = self._wanted_rate = 0.0

    def torque(self, wanted: float, angle: float, dt: float) -> float:
        if dt > 0:
            if self._last is not None:
                self._wanted_rate = clamp((wanted - self._last[0]) / dt, self._top_rate)
                self._rate = (angle - self._last[1]) / dt
            self._last = wanted, angle
        error = wanted - angle
        rate = clamp(ANGLE_GAIN * error + self._wanted_rate, self._top_rate)
        push = STEERING_BANDWIDTH * self._inertia * (rate - self._rate)
        if abs(error) < SETTLED and not self._wanted_rate:
            self._integral *= max(0.0, 1 - INTEGRAL_RATE * dt)
            return clamp(push + self._integral, self._limit)
        self._integrate(push, dt, still=abs(self._rate) < abs(rate) / 10)
        return clamp(push + self._integral + 0.7 * math.copysign(self._friction, rate), self._limit)
