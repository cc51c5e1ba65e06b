"""Gathers the rover's own readings between ticks, into steps for the filter."""

import math
from typing import Final

from grouser.actors.fusion.parameters import Parameters
from grouser.actors.fusion.softness import Softness
from grouser.actors.fusion.state import Motion
from grouser.bus.messages import Imu, Odometry

MAX_STEP: Final = 0.1
"""Readings are not trusted to hold for longer than this."""

STILL: Final = 0.01
"""A share of the rover's limits on speed and turning: a few times the odometry's noise."""

MAX_SPIN: Final = 35.0
MAX_ACCELERATION: Final = 160.0
"""The full scale of common IMUs, so that more is a corrupt reading."""

NO_IMU: Final = (math.nan,) * 6


class Readings:
    """`last` is the odometry up to which steps have been taken."""

    def __init__(self, rover: Parameters, last: Odometry, resistance: float | None) -> None:
        self.last = last
        self.odometry: list[Odometry] = []
        self.imu: list[Imu] = []
        self.softness = Softness(rover, resistance)
        velocimeter, limits = rover.sensors.velocimeter, rover.limits
        self._still = (STILL * limits.speed, STILL * limits.turn_rate)
        self._ground_sigma = max(velocimeter.noise if velocimeter else 0.0, self._still[0])

    def take(self) -> Motion | None:
        """The mean of the readings since the last step."""
        if not self.odometry:
            return None
        before = last = self.last
        speed = yaw_rate = ground = 0.0
        for each in self.odometry:
            dt, last = each.t - last.t, each
            speed += each.speed * dt
            yaw_rate += each.yaw_rate * dt
            ground += math.nan if each.ground_speed is None else each.ground_speed * dt
        t, dt, sigma = last.t, last.t - before.t, self._ground_sigma / len(self.odometry) ** 0.5
        speed, yaw_rate, ground = speed / dt, yaw_rate / dt, ground / dt
        self.last, self.odometry = last, []
        p, q, r, x, y, z = self._inertial(before.t, t)
        if last.current is not None and not math.isnan(x):
            self.softness.update(dt, speed, yaw_rate, last.current, (x, y, z))
        x, y = x - (last.speed - before.speed) / dt, y - speed * r
        still = abs(speed) < self._still[0] and abs(yaw_rate) < self._still[1]
        if last.swivelling and not math.isnan(r):  # or the twist would pass for the gyro's bias
            still, yaw_rate = False, math.nan
        return Motion(
            t, dt, speed, yaw_rate, still, p, q, r, x, y, z, ground, sigma, self.softness.value
        )

    def _inertial(self, since: float, until: float) -> tuple[float, ...]:
        """The mean rates and accelerations in a step; or if none came in it, the newest."""
        samples = [imu for imu in self.imu if since < imu.t <= until]
        if not samples:
            samples = [imu for imu in self.imu[-1:] if abs(until - imu.t) < MAX_STEP]
        self.imu = [imu for imu in self.imu if imu.t > until] or samples[-1:]
        p = q = r = x = y = z = 0.0
        for imu in samples:
            (dp, dq, dr), (dx, dy, dz) = imu.gyro, imu.accel
            p, q, r, x, y, z = p + dp, q + dq, r + dr, x + dx, y + dy, z + dz
        n = len(samples)
        if math.hypot(p, q, r) >= n * MAX_SPIN or math.hypot(x, y, z) > n * MAX_ACCELERATION:
            return NO_IMU
        return p / n, q / n, r / n, x / n, y / n, z / n
