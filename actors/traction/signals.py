"""Chooses, among the sensors that a rover has, those that no fault has been found in."""

import math
from collections.abc import Collection
from typing import Final, Literal

import numpy as np

from grouser.actors.traction.parameters import Parameters
from grouser.actors.traction.rows import RIM, ROWS, SOUND, SPIN
from grouser.bus.messages import Imu, Pose, Wheels
from grouser.common.vectors import EARTH_GRAVITY

CREEP: Final = 0.05
"""A rover at rest is treated as moving at this share of its limit, so the filters stay alert."""

POSE_AGE: Final = 0.2
POSE_SPEED_ERROR: Final = 0.1
"""Of the speed that fusion has learned from its fixes, as a share of it."""

VIBRATION: Final = 0.3
"""Of the accelerometer, as a share of the rims' centripetal acceleration."""

UNKNOWN_TILT: Final = 0.3
"""Radians. With no IMU, the rover is taken to be level to within this."""

FINEST_FIRST: Final = ("motor_encoder", "wheel_encoder", "hall")
ACTUATOR: Final = ("motor", "gearbox", "clutch")

AHEAD, ASIDE, GYRO, GROUND_SPEED, JOINTS = 0, 1, 2, 5, 6
"""Places in `measured`. The wheels' spins follow the suspension joints' rates."""


class Signals:
    """`read` fills `table` with each wheel's readings, and `measured` and `sigma` with the motion
    filter's. What is not known is given a likely value and a wide sigma."""

    def __init__(self, rover: Parameters, failed: Collection[str] = ()) -> None:
        self._rover, self._joints = rover, rover.joints
        self.table = np.zeros((ROWS, len(rover.hubs)))
        self.measured, self.sigma = np.zeros((2, JOINTS + self._joints + len(rover.hubs)))
        self.accel, self.gravity = (0.0, 0.0, EARTH_GRAVITY), EARTH_GRAVITY
        self.suspension = [0.0] * self._joints
        self.pace = self.slip_bias = 0.0
        """The rims' mean speed; and the error in slip that its source of speed may hide."""
        self.speed_from: Literal["velocimeter", "pose", "wheels"] = "wheels"
        self.distrust(failed)

    def distrust(self, failed: Collection[str]) -> None:
        """Takes every component that is now at fault."""
        self._failed = failed
        self.has_imu = "imu" in self._rover.has.readings and "imu" not in failed
        self._fitted: tuple[list[bool], int] | None = None

    def read(self, wheels: Wheels, imu: Imu | None, pose: Pose | None) -> None:
        rover, table = self._rover, self.table
        if (fitted := (wheels.clutch_closed, len(wheels.suspension))) != self._fitted:
            self._fitted = fitted
            self._choose(wheels)
        spins, steering, rates = self._healthy(wheels)
        none = [0.0] * len(spins)
        cells = (wheels.load_cell_up or none, wheels.load_cell_forward or none)
        table[SPIN:SOUND] = (spins, wheels.current, steering, *cells)
        table[RIM] = [rover.tyre.radius * spin for spin in spins]
        to_mean_rim = rover.tyre.radius / len(spins)
        self.pace = pace = max(to_mean_rim * sum(map(abs, spins)), CREEP * rover.limits.speed)

        if wheels.ground_speed is not None and (velocimeter := rover.sensors.velocimeter):
            self.speed_from, self.slip_bias = "velocimeter", 0.0
            speed, self.sigma[GROUND_SPEED] = wheels.ground_speed, max(velocimeter.noise, 1e-4)
        elif pose and wheels.t - pose.t < POSE_AGE and "tracker" not in self._failed:
            self.speed_from, self.slip_bias = "pose", POSE_SPEED_ERROR
            speed, self.sigma[GROUND_SPEED] = pose.speed, POSE_SPEED_ERROR * pace
        else:
            self.speed_from, self.slip_bias = "wheels", 1.0
            speed, self.sigma[GROUND_SPEED] = to_mean_rim * sum(spins), pace

        if imu and self.has_imu:
            gyro, self.accel = imu.gyro, imu.accel
            self.gravity = max(math.hypot(*imu.accel), 0.1)
            accel = math.hypot(self._accel_noise, VIBRATION * pace**2 / rover.tyre.radius)
        else:
            gyro, self.accel = (0.0, 0.0, 0.0), (0.0, 0.0, self.gravity)
            accel = UNKNOWN_TILT * self.gravity
            self.slip_bias = math.hypot(self.slip_bias, POSE_SPEED_ERROR)  # unseen yaw and pitch
        self.sigma[AHEAD] = self.sigma[ASIDE] = accel
        self.measured[:] = (*self.accel[:2], *gyro, speed, *rates, *spins)

    def _healthy(self, wheels: Wheels) -> tuple[list[float], list[float], list[float]]:
        """The wheels' spins and steering, and the joints' rates. It also sets `suspension`."""
        if self._as_built:
            self.suspension = wheels.suspension
            return wheels.motor_encoder, wheels.steering_wheel_encoder, wheels.suspension_rate
        spins = [getattr(wheels, name)[i] if name else 0.0 for i, name in enumerate(self._spins)]
        typical = sum(spins) / max(sum(map(bool, self._spins)), 1)
        self.suspension, rates = (
            [values[k] if works else 0.0 for k, works in enumerate(self._joint_works)]
            for values in (wheels.suspension, wheels.suspension_rate)
        )
        return (
            [spin if name else typical for spin, name in zip(spins, self._spins, strict=True)],
            [getattr(wheels, name)[i] for i, name in enumerate(self._steering)],
            rates,
        )

    def _choose(self, wheels: Wheels) -> None:
        rover, sensors, failed = self._rover, self._rover.sensors, self._failed
        limit, first_spin, steps = rover.limits.speed, JOINTS + self._joints, rover.has.resolutions
        self._spins: list[str] = []
        self._steering = rover.has.steering_sources(failed)
        for index, place in enumerate(rover.has.places):
            at = f"wheel.{place}."
            coupled = at + "clutch" not in failed and all(wheels.clutch_closed[index : index + 1])
            usable = [
                name
                for name in (FINEST_FIRST if coupled else ("wheel_encoder",))
                if getattr(wheels, name) and getattr(sensors, name) and at + name not in failed
                if index in rover.has.driven
            ]
            self._spins.append(usable[0] if usable else "")
            self.sigma[first_spin + index] = limit / rover.tyre.radius
            if usable:
                sensor = getattr(sensors, usable[0])
                self.sigma[first_spin + index] = max(sensor.noise, sensor.step / 3, 1e-5)
            driven = coupled and not any(at + part in failed for part in ACTUATOR)
            self.table[SOUND, index] = driven and bool(usable)

        broken = {k for k, name in enumerate(rover.has.suspension_encoders) if name in failed}
        sensed = len(wheels.suspension) == len(wheels.suspension_rate) == self._joints
        self._joint_works = [sensed and k not in broken for k in range(self._joints)]
        self.knows_suspension = all(self._joint_works)
        rate = math.hypot(sensors.suspension_rate.noise, steps["suspension_rate"] / 3)
        self.sigma[JOINTS:first_spin] = [rate if works else limit for works in self._joint_works]

        gyro = math.hypot(sensors.gyro.noise, sensors.gyro.bias, steps["gyro"] / 3)
        self.sigma[GYRO:GROUND_SPEED] = gyro if self.has_imu else limit / rover.reach
        self._accel_noise = math.hypot(sensors.accelerometer.noise, steps["accelerometer"] / 3)
        usual = {"motor_encoder", "steering_wheel_encoder"}
        self._as_built = {*self._spins, *self._steering} == usual and sensed and not broken
