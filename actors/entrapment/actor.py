"""The `entrapment` actor: feeds the detector from the rover's healthy sensors."""

import math

from grouser.actors.base import Actor, Context
from grouser.actors.entrapment.detector import PERIOD, Detector
from grouser.bus.clock import Repeat
from grouser.bus.messages import Entrapment, Faults, Imu, Odometry, PoseFix, Posture, Wheels
from grouser.bus.topics import period


class EntrapmentMonitor(Actor):
    """Compares the wheels with the ground. It uses no pose, since that is made from the wheels."""

    inputs = (Odometry, Wheels)
    optional_inputs = (Imu, PoseFix, Faults, Posture)
    outputs = (Entrapment,)
    rate_hz = 1 / PERIOD

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rover = self.briefing.rover
        self.sensors, self.radius = rover.sensors, rover.tyre.radius
        self.detector = Detector(rover.resting_speed * self.radius, rover.reach - self.radius)
        self.distrusted: set[str] = set()
        self.asked = 0.0
        self.bending = False
        self.last_fix = (math.nan, math.nan)
        self.news = Repeat(period(Entrapment))

    def on_faults(self, faults: Faults) -> None:
        self.distrusted = faults.distrusted

    def on_posture(self, posture: Posture) -> None:
        self.bending = posture.bending

    def on_wheels(self, wheels: Wheels) -> None:
        setpoints = [] if self.bending else wheels.speed_setpoint  # which then move only an axle
        self.asked = self.radius * sum(setpoints) / len(setpoints) if setpoints else 0.0
        if wheels.ground_speed is not None and (sensor := self.sensors.velocimeter):
            self.detector.ground_speed(wheels.t, wheels.ground_speed, sensor.noise, sensor.bias)

    def on_odometry(self, odometry: Odometry) -> None:
        stalled = abs(odometry.speed) < abs(self.asked) / 4  # wedged wheels do not even spin
        speed = self.asked if stalled else odometry.speed
        self.detector.wheels(odometry.t, speed, odometry.yaw_rate)

    def on_imu(self, imu: Imu) -> None:
        if "imu" not in self.distrusted:
            self.detector.gyro(imu.t, imu.gyro[2], self.sensors.gyro.noise, self.sensors.gyro.bias)

    def on_fix(self, fix: PoseFix) -> None:
        frozen, self.last_fix = self.last_fix == (fix.x, fix.y), (fix.x, fix.y)
        if not frozen and fix.t <= self.now + PERIOD and "tracker" not in self.distrusted:
            self.detector.fix(fix.t, fix.x, fix.y, fix.yaw, fix.position_sigma)

    def tick(self, now: float) -> None:
        state = self.detector.judge(now)
        if self.news.due(now, state):
            self.publish(Entrapment(state, *self.detector.probabilities, self.detector.source))


EntrapmentWatch = EntrapmentMonitor
"""A mission's `class`, and so a recording, may hold this name."""
