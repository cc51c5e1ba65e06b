"""The mobility controller's modes and ramps (after Passarino 2020, sections 11 and 12.2).

The thesis scales each wheel's error so that all settle together. Here the ramp is on the rover's
speed and curvature, so the wheels also agree on one centre of rotation all the way there.
"""

import math
from collections.abc import Sequence
from typing import Final, Literal

from grouser.actors.mobility.parameters import Parameters
from grouser.bus.messages import Motion
from grouser.common.vectors import clamp
from grouser.hardware.kinematics import Kinematics, turning_pace

Mode = Literal["stopped", "steering", "running", "spinning"]

# From section 11.2.4 and section 11.1.
DEAD_BAND: Final = 0.01
"""A demand below this fraction of the limit is a demand to stop."""
STEERED: Final = 0.035
"""Steering error, in radians, below which the rover may set off."""


def towards(value: float, target: float, step: float) -> float:
    return target if abs(target - value) <= step else value + math.copysign(step, target - value)


class Controller:
    """Turns a demand into wheel speeds for level ground, and steering angles."""

    def __init__(self, rover: Parameters, kinematics: Kinematics) -> None:
        self._kinematics = kinematics
        self._limits = rover.limits
        self._max_curvature = 1 / rover.limits.turning_radius
        self._max_spin = math.radians(rover.limits.spin_rate)
        self._steering_rate = rover.steering_rate
        self._at_rest = rover.resting_speed
        self._reach = max(math.hypot(x, y) for x, y, _ in kinematics.hubs)
        self.mode: Mode = "stopped"
        self.speed = self.curvature = self.spin = 0.0
        self.angles = [0.0] * len(kinematics.hubs)

    def halt(self, angles: Sequence[float] | None = None) -> None:
        """Stops at once, with no ramp. `angles` is where the steering is, if that may be news."""
        self.mode, self.speed, self.spin = "stopped", 0.0, 0.0
        if angles is not None:
            self.angles = list(angles)

    def step(
        self, dt: float, demand: Motion, speeds: Sequence[float], angles: Sequence[float]
    ) -> list[float]:
        """Takes the measured speeds and angles. Returns wheel speeds, to go with `self.angles`."""
        limit = self._limits.fast_speed if demand.fast else self._limits.speed
        curvature = clamp(demand.curvature, self._max_curvature)
        wanted: Mode = "stopped"
        if abs(demand.speed) > DEAD_BAND * limit:
            wanted = "running"
        elif abs(demand.spin) > DEAD_BAND * self._max_spin > 0:
            wanted = "spinning"

        change = self._limits.acceleration * dt
        if self.mode == "running":
            speed = 0.0
            if wanted == "running":
                if curvature != self.curvature:
                    self._bend(curvature, dt)
                tightness = max(abs(curvature), abs(self.curvature)) / self._max_curvature
                speed = clamp(demand.speed, limit) * turning_pace(tightness)
            self.speed = towards(self.speed, speed, change)
        elif self.mode == "spinning":
            spin = clamp(demand.spin, self._max_spin) if wanted == "spinning" else 0.0
            self.spin = towards(self.spin, spin, change / self._reach)
        elif wanted != "stopped" and (
            self.mode == "steering" or max(map(abs, speeds)) < self._at_rest
        ):
            self._prepare(wanted, curvature, dt, angles)
        else:
            self.mode = "stopped"
        if self.mode not in (wanted, "steering") and self.speed == self.spin == 0:
            self.mode = "stopped"
        yaw_rate = self.speed * self.curvature + self.spin
        return self._kinematics.wheel_speeds(self.speed, yaw_rate, self.angles)

    def _bend(self, curvature: float, dt: float) -> None:
        """Changes the curvature as fast as the busiest steering joint can follow."""
        step = dt * self._kinematics.bending_rate(self.curvature)
        self.curvature = towards(self.curvature, curvature, step)
        self.angles = self._kinematics.steering(self.curvature)

    def _prepare(
        self, wanted: Mode, curvature: float, dt: float, measured: Sequence[float]
    ) -> None:
        """At a standstill, steers every joint so that all arrive together; then sets off."""
        kinematics = self._kinematics
        running = wanted == "running"
        targets = kinematics.steering(curvature) if running else kinematics.spin_steering()
        pairs = list(zip(self.angles, targets, strict=True))
        furthest = max(abs(target - angle) for angle, target in pairs)
        step = self._steering_rate * dt
        share = step / furthest if furthest > step else 1.0
        self.angles = [angle + share * (target - angle) for angle, target in pairs]
        there = all(abs(t - a) <= STEERED for a, t in zip(measured, targets, strict=True))
        self.mode = wanted if there and share == 1.0 else "steering"
        self.curvature = curvature
