"""From wheel and IMU readings to each wheel's traction. It is not told the soil."""

import math
from typing import Final, Literal

import numpy as np

from grouser.actors.traction.digging import DiggingWatch
from grouser.actors.traction.footing import Footing
from grouser.actors.traction.forces import ForceFilter
from grouser.actors.traction.motion import CREEP, SPEED, YAW_RATE, MotionFilter
from grouser.bus.messages import Imu, Pose, Traction, Wheels
from grouser.hardware.rover import Rover

MAX_STEP: Final = 0.1
"""After a longer gap in the readings, the filters start afresh."""

POSE_SPEED_ERROR: Final = 0.1
"""Of the speed that fusion has learned from its fixes, as a share of it."""

STEADY_CHANGE: Final = 0.1
"""In steady driving, rim speeds differ, and change in a wheel's radius, by less than this share."""
STEADY_SIDE_SLIP: Final = 0.05
"""The learned model has no side slip, so turns are left out of it."""
STEADY_SLIP_SIGMA: Final = 0.05


class Estimator:
    """Keep `imu` up to date; and `pose`, whose speed serves a rover with no velocimeter."""

    def __init__(self, rover: Rover) -> None:
        self._rover = rover
        self._last_at = -math.inf
        self.imu: Imu | None = None
        self.pose: Pose | None = None
        self._restart()

    def _restart(self) -> None:
        rover = self._rover
        self._footing, self._motion, self._forces = (
            Footing(rover),
            MotionFilter(rover),
            ForceFilter(rover),
        )
        self._digging = DiggingWatch(rover.tyre.radius)
        self._lagging_rims, self._sinkage = np.zeros((2, len(rover.wheels)))

    def step(self, wheels: Wheels) -> Traction | None:
        """None on a first reading, and without a fresh `imu`."""
        imu, pose = self.imu, self.pose
        if imu is None or wheels.t - imu.t > MAX_STEP:
            return None
        dt, self._last_at = wheels.t - self._last_at, wheels.t
        if not 0 < dt <= MAX_STEP:
            self._restart()
            return None
        rover, footing, motion = self._rover, self._footing, self._motion
        rims = rover.tyre.radius * np.array(wheels.motor_encoder)
        pace = max(float(np.abs(rims).mean()), CREEP * rover.limits.speed)
        speed_from: Literal["velocimeter", "pose", "wheels"]
        if wheels.ground_speed is not None and rover.sensors.velocimeter:
            speed_from, slip_bias = "velocimeter", 0.0
            speed = (wheels.ground_speed, max(rover.sensors.velocimeter.noise, 1e-4))
        elif pose and wheels.t - pose.t < 2 * MAX_STEP:
            speed_from, slip_bias = "pose", POSE_SPEED_ERROR
            speed = (pose.speed, POSE_SPEED_ERROR * pace)
        else:
            speed_from, slip_bias = "wheels", 1.0
            speed = (float(rims.mean()), pace)

        footing.update(wheels.suspension, dt * motion.filter.mean[SPEED], self._sinkage)
        motion.step(dt, wheels, imu, speed, footing)
        steering = np.array(wheels.steering_wheel_encoder)
        slip, slip_sigma = motion.slip(footing, steering)
        slip_sigma = np.hypot(slip_sigma, slip_bias)
        torque, torque_sigma = motion.torque
        self._forces.step(pace * dt, wheels, imu.accel, torque, footing)
        (angle, load, pull), (angle_sigma, load_sigma, pull_sigma) = self._forces.estimate()
        if not math.isfinite(slip.sum() + torque.sum() + load.sum() + pull.sum()):
            self._restart()
            return None

        share = min(4 * pace * dt / rover.tyre.radius, 1.0)
        self._sinkage += share * (self._forces.sinkage(torque) - self._sinkage)
        self._lagging_rims += share * (rims - self._lagging_rims)
        turning, ahead = motion.filter.mean[[YAW_RATE, SPEED]]
        aside = turning * footing.x * np.cos(steering) - (ahead - turning * footing.y) * np.sin(
            steering
        )
        straight = (
            np.all(np.abs(aside) < STEADY_SIDE_SLIP * pace) and np.ptp(rims) < STEADY_CHANGE * pace
        )
        steady = straight & (np.abs(rims - self._lagging_rims) < STEADY_CHANGE * pace / 4)
        steady &= (np.abs(rims) > CREEP * rover.limits.speed) & (slip_sigma < STEADY_SLIP_SIGMA)
        axes = bool(wheels.load_cell_up) + bool(wheels.load_cell_forward)
        return Traction(
            slip=slip.tolist(),
            load=load.tolist(),
            drawbar_pull=pull.tolist(),
            torque=torque.tolist(),
            contact_angle=angle.tolist(),
            slip_sigma=slip_sigma.tolist(),
            load_sigma=load_sigma.tolist(),
            drawbar_pull_sigma=pull_sigma.tolist(),
            torque_sigma=torque_sigma.tolist(),
            contact_angle_sigma=angle_sigma.tolist(),
            rim_speed=rims.tolist(),
            steady=steady.tolist(),
            load_cell_axes=axes,
            speed_from=speed_from,
            warning=self._digging.step(dt, rims, slip, slip_sigma),
            t=wheels.t,
        )
