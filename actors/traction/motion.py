"""The general estimator (after Setterfield 2011, section 5.4): each wheel's slip and torque.

It is for the whole rover in three dimensions; with six wheels it has 22 states. The ground changes
with distance and not with time, so the random walks are given for a metre of travel.
"""

import math
from typing import Final

import numpy as np

from grouser.actors.traction.footing import Footing
from grouser.actors.traction.unscented import UnscentedFilter
from grouser.bus.messages import Imu, Wheels
from grouser.hardware.canbus import boards
from grouser.hardware.jit import Floats, Matrix
from grouser.hardware.rover import Rover

ROLL, PITCH, ROLL_RATE, PITCH_RATE, YAW_RATE, SPEED, ACCELERATION, _BODY = range(8)

# Standard deviations reached in a metre.
SPEED_WALK: Final = 0.3
"""As a share of the rims' speed."""
BEND_WALK: Final = 0.25
TURN_WALK: Final = 0.15
"""Of the path's curvature, up and sideways, in 1/m."""
TORQUE_WALK: Final = 0.3
"""As a share of a wheel's load times its radius."""

VIBRATION: Final = 0.3
"""Of the accelerometer, as a share of the rims' centripetal acceleration."""
RIPPLE: Final = 0.25
"""A rim's acceleration below this share of the rover's limit is not taken for a manoeuvre."""
CREEP: Final = 0.05
"""A rover at rest is treated as moving at this share of its limit, so the filter stays alert."""


class MotionFilter:
    def __init__(self, rover: Rover) -> None:
        self._rover = rover
        count, joints, radius = len(rover.wheels), rover.linkage.encoders, rover.tyre.radius
        self._rates = slice(_BODY, _BODY + joints)
        self._spins = slice(self._rates.stop, self._rates.stop + count)
        self._torques = slice(self._spins.stop, self._spins.stop + count)
        motor, limit = rover.wheel_motor, rover.limits.speed
        self._inertia = (
            motor.rotor_inertia * motor.gear_ratio**2 + 0.4 * rover.tyre.mass * radius**2
        )
        sigma = [0.3, 0.3, limit, limit, limit, limit, limit, *[limit] * joints]
        sigma += [limit / radius] * count + [rover.mass * radius] * count
        self.filter = UnscentedFilter(np.zeros(len(sigma)), sigma)
        self._rims, self._current = np.zeros((2, count))

    @property
    def torque(self) -> tuple[Floats, Floats]:
        """With its standard deviation. At rest, the gears' friction may be holding any of it."""
        rover = self._rover
        resting = 1 - np.abs(np.tanh(self._rims / rover.tyre.radius / rover.resting_speed))
        sigma = np.hypot(self.filter.sigma[self._torques], resting * rover.wheel_motor.friction)
        return self.filter.mean[self._torques], sigma

    def step(
        self, dt: float, wheels: Wheels, imu: Imu, speed: tuple[float, float], footing: Footing
    ) -> None:
        """`speed` is a measurement of the ground speed, and its standard deviation."""
        rover, sensors = self._rover, self._rover.sensors
        rims = rover.tyre.radius * np.array(wheels.motor_encoder)
        change, self._rims = rims - self._rims, rims
        change[np.abs(change) < RIPPLE * rover.limits.acceleration * dt] = 0.0
        pace = max(float(np.abs(rims).mean()), CREEP * rover.limits.speed)
        gravity = max(math.hypot(*imu.accel), 0.1)
        # Readings are means over their periods, so the torque between two is the mean of both.
        driving = rover.wheel_motor.torque_per_amp * (self._current + wheels.current) / 2
        self._current = np.array(wheels.current)
        self.filter.predict(
            lambda points: self._process(points, dt, driving),
            self._process_variance(dt, pace, change, footing, gravity),
        )

        def observe(points: Matrix) -> Matrix:
            roll, pitch = points[:, ROLL], points[:, PITCH]
            turning = points[:, SPEED] * points[:, YAW_RATE]
            ahead = points[:, ACCELERATION] - gravity * np.sin(pitch)
            aside = turning + gravity * np.sin(roll) * np.cos(pitch)
            direct = (points[:, ROLL_RATE:ACCELERATION], points[:, _BODY : self._spins.stop])
            return np.column_stack((ahead, aside, *direct))

        shaking = VIBRATION * pace**2 / rover.tyre.radius
        accel = math.hypot(sensors.accelerometer.noise, boards.ACCEL_STEP / 3, shaking)
        gyro = math.hypot(sensors.gyro.noise, sensors.gyro.bias, boards.GYRO_STEP / 3)
        rate = math.hypot(sensors.suspension_rate.noise, boards.SPEED_STEP / 3)
        spin = max(sensors.motor_encoder.noise, 1e-5)
        measured = (
            *imu.accel[:2],
            *imu.gyro,
            speed[0],
            *wheels.suspension_rate,
            *wheels.motor_encoder,
        )
        sigma = (
            [accel] * 2
            + [gyro] * 3
            + [speed[1]]
            + [rate] * len(wheels.suspension)
            + [spin] * len(rims)
        )
        self.filter.update(observe, np.array(measured), np.square(sigma))

    def slip(self, footing: Footing, steering: Floats) -> tuple[Floats, Floats]:
        """With its standard deviation (equation 2.23). It is positive if the rim is faster."""
        rover = self._rover
        slowest = rover.resting_speed * rover.tyre.radius

        def slips(points: Matrix) -> Matrix:
            pitch_rate, yaw_rate = points[:, PITCH_RATE, None], points[:, YAW_RATE, None]
            rates = points[:, self._rates]
            ahead = (
                points[:, SPEED, None] - yaw_rate * footing.y + rates @ footing.forward_by_rate.T
            )
            ahead += pitch_rate * (footing.z - rover.body.centre[2])
            hub = ahead * np.cos(steering) + yaw_rate * footing.x * np.sin(steering)
            hub /= np.cos(footing.contact_angle)
            spin = points[:, self._spins] + pitch_rate + rates @ footing.spin_by_rate.T
            rim = rover.tyre.radius * spin
            fastest = np.maximum(np.maximum(np.abs(rim), np.abs(hub)), slowest)
            way = np.where(np.abs(rim) > slowest, np.sign(rim), np.sign(hub))
            return np.asarray(way * (rim - hub) / fastest)

        mean, sigma = self.filter.transform(slips)
        return np.clip(mean, -1, 1), sigma

    def _process(self, points: Matrix, dt: float, driving: Floats) -> Matrix:
        motor, spins = self._rover.wheel_motor, points[:, self._spins]
        friction = motor.friction * np.tanh(
            self._rims / self._rover.tyre.radius / self._rover.resting_speed
        )
        spins += (
            dt
            / self._inertia
            * (driving - friction - motor.damping * spins - points[:, self._torques])
        )
        points[:, ROLL:ROLL_RATE] += dt * points[:, ROLL_RATE:YAW_RATE]
        points[:, SPEED] += dt * points[:, ACCELERATION]
        points[:, ACCELERATION] *= 0.5  # it does not last: the motors hold the speed
        return points

    def _process_variance(
        self, dt: float, pace: float, change: Floats, footing: Footing, gravity: float
    ) -> Floats:
        """A change in the rims' speeds is a change of unknown size in the rover's motion."""
        rover = self._rover
        radius, metres = rover.tyre.radius, pace * dt
        surge, swerve = abs(change.mean()), abs((change / footing.y).mean())
        upset = float(np.abs(change).mean()) / rover.limits.speed
        variance = np.empty(len(self.filter.mean))
        variance[:ROLL_RATE] = 1e-8 * dt
        variance[ROLL_RATE:YAW_RATE] = variance[self._rates] = (BEND_WALK * pace) ** 2 * metres
        variance[YAW_RATE] = (TURN_WALK * pace) ** 2 * metres + swerve * math.radians(
            rover.limits.spin_rate
        )
        variance[SPEED] = (SPEED_WALK * pace) ** 2 * metres + surge**2
        variance[ACCELERATION] = (surge / dt) ** 2 + 1e-8
        amperes = max(rover.sensors.current.noise, 1e-4)
        variance[self._spins] = (
            amperes * rover.wheel_motor.torque_per_amp * dt / self._inertia
        ) ** 2
        typical_torque = rover.mass * gravity / len(change) * radius
        variance[self._torques] = (TORQUE_WALK * typical_torque) ** 2 * (metres + radius * upset)
        return variance
