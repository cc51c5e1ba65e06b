"""Feeds the pose filter, and carries its state through a restart."""

import math
from typing import Final

import msgspec
import numpy as np

from grouser.actors.base import Actor, Context
from grouser.actors.fusion.filter import LOST_SIGMA, STATES, WHEEL_SCALE, PoseFilter
from grouser.bus.clock import Every
from grouser.bus.messages import Imu, Odometry, Pose, PoseFix
from grouser.hardware.kinematics import wrap

MAX_STEP: Final = 0.1
"""Readings are not trusted to hold for longer than this."""

STOPPING_TIME: Final = 1.0
"""The safety chain has the rover at rest this soon after its odometry or this actor goes quiet."""

STILL: Final = 0.01
"""A share of the rover's limits on speed and spin: a few times the odometry's noise."""

CHECKPOINT_PERIOD: Final = 0.2
CHECKPOINT_LAG: Final = 1.0
"""If the actor worked on this long after its last checkpoint, the disk was failing it."""


class Memory(msgspec.Struct):
    saved_at: float
    t: float
    speed: float
    yaw_rate: float
    state: list[float]
    covariance: list[float]

    def __post_init__(self) -> None:
        if (len(self.state), len(self.covariance)) != (STATES, STATES**2):
            raise ValueError("the filter's state has the wrong size")


class Fusion(Actor):
    """Estimates the rover's pose from its wheels, its IMU and any pose fix."""

    inputs = (Odometry,)
    optional_inputs = (Imu, PoseFix)
    outputs = (Pose,)
    rate_hz = 25

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.filter = PoseFilter(self.briefing.start, self.briefing.rover.sensors)
        self.odometry = Odometry(0.0, 0.0, t=self.now)
        self.imu: Imu | None = None
        limits = self.briefing.rover.limits
        self.still = (STILL * limits.speed, STILL * math.radians(limits.spin_rate))
        self.saving = Every(CHECKPOINT_PERIOD)
        memory = self.checkpoint.load(Memory)
        if memory and context.last_seen - memory.saved_at > CHECKPOINT_LAG:
            self.start_afresh("its checkpoint is out of date")
        elif memory:
            self.filter.state[:] = memory.state
            self.filter.covariance[:] = np.reshape(memory.covariance, (STATES, STATES))
            self.odometry = Odometry(memory.speed, memory.yaw_rate, t=memory.t)
        elif context.life > 0:
            self.start_afresh("no checkpoint")

    def on_imu(self, imu: Imu) -> None:
        self.imu = imu

    def on_fix(self, fix: PoseFix) -> None:
        self.filter.observe_fix(fix)

    def on_odometry(self, odometry: Odometry) -> None:
        last, dt = self.odometry, odometry.t - self.odometry.t
        if dt <= 0:
            return
        self.odometry = odometry
        if dt > MAX_STEP:
            self.bridge_gap(last, dt)
            return
        imu = self.imu if self.imu and abs(odometry.t - self.imu.t) < MAX_STEP else None
        gyro = imu.gyro if imu else None
        self.filter.predict(odometry.t, dt, odometry.speed, odometry.yaw_rate, gyro)
        if imu:
            still = abs(odometry.speed) < self.still[0] and abs(odometry.yaw_rate) < self.still[1]
            x, y, z = imu.accel
            self.filter.observe_gravity((x, y - odometry.speed * imu.gyro[2], z), still=still)
            if still:
                self.filter.observe_standstill(imu.gyro)

    def tick(self, now: float) -> None:
        if not self.filter.sound:
            self.start_afresh("the filter has diverged")
        estimate, odometry = self.filter, self.odometry
        state = estimate.state.tolist()
        x, y, z, roll, pitch, yaw = state[:6]
        speed = odometry.speed * state[WHEEL_SCALE] if now - odometry.t < STOPPING_TIME else 0.0
        sigmas = estimate.position_sigma, estimate.yaw_sigma
        self.publish(Pose(x, y, z, roll, pitch, wrap(yaw), speed, *sigmas))
        if self.saving.due(now):
            covariance = estimate.covariance.ravel().tolist()
            self.checkpoint.save(
                Memory(now, odometry.t, odometry.speed, odometry.yaw_rate, state, covariance)
            )

    def bridge_gap(self, last: Odometry, dt: float) -> None:
        """The rover went on for a part of the gap, and nothing says for how much."""
        moving = min(dt, STOPPING_TIME / 2)
        self.filter.predict(self.odometry.t, moving, last.speed, last.yaw_rate, None)
        self.filter.doubt(abs(last.speed) * moving / 2, abs(last.yaw_rate) * moving / 2)

    def start_afresh(self, cause: str) -> None:
        self.log.warning("the pose is unknown until there is a fix", cause=cause)
        self.filter = PoseFilter(self.briefing.start, self.briefing.rover.sensors)
        self.filter.doubt(LOST_SIGMA, math.pi)
