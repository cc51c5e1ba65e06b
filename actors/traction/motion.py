"""The general estimator (after Setterfield 2011, section 5.4): each wheel's slip and torque.

It is for the whole rover in three dimensions; with six wheels it has 22 states. The ground changes
with distance and not with time, so the random walks are given for a metre of travel.
"""

import math
from typing import Final

import numpy as np

from grouser.actors.traction import rows
from grouser.actors.traction.parameters import Parameters
from grouser.actors.traction.signals import AHEAD, ASIDE, GYRO, JOINTS, Signals
from grouser.actors.traction.unscented import draw, moments, predict, update
from grouser.common.jit import Floats, Matrix, jitable, kernel

ROLL, PITCH, ROLL_RATE, PITCH_RATE, YAW_RATE, SPEED, ACCELERATION, JOINT_RATES = range(8)
"""After the suspension joints' rates come the wheels' spins, and then their torques."""

# Standard deviations reached in a metre.
SPEED_WALK: Final = 0.3
"""As a share of the rims' speed."""
BEND_WALK: Final = 0.25
TURN_WALK: Final = 0.15
"""Of the path's curvature, up and sideways, in 1/m."""
TORQUE_WALK: Final = 0.3
"""As a share of a wheel's load times its radius."""

RIPPLE: Final = 0.25
"""A rim's acceleration below this share of the rover's limit is not taken for a manoeuvre."""


class MotionFilter:
    """Fills the table's rows of slip and torque, and their sigmas."""

    def __init__(self, rover: Parameters, signals: Signals) -> None:
        self._signals = signals
        count, radius = len(rover.hubs), rover.tyre.radius
        motor, limits = rover.motor, rover.limits
        sigma = [0.3, 0.3, *[limits.speed] * (5 + rover.joints)]
        sigma += [limits.speed / radius] * count + [rover.mass * radius] * count
        self.mean, self._covariance = np.zeros(len(sigma)), np.diag(np.square(sigma))
        inertia = motor.output_inertia + 0.4 * rover.tyre.mass * radius**2
        gears = motor.torque_per_amp, motor.friction, motor.damping
        self._drive = np.array((inertia, *gears, rover.resting_speed))
        ripple = RIPPLE * limits.acceleration
        spin_noise = max(rover.sensors.current.noise, 1e-4) * motor.torque_per_amp / inertia
        self._walks = np.array((radius, limits.speed, ripple, limits.turn_rate, spin_noise))
        self._body = rover.mass / count, rover.centre_height

    def step(self, dt: float, by_rate: Matrix) -> None:
        """`by_rate` is the contact geometry's."""
        signals = self._signals
        readings = signals.table, signals.measured, signals.sigma, by_rate
        now = dt, signals.pace, signals.gravity, signals.slip_bias
        _step(self.mean, self._covariance, *readings, self._drive, self._walks, *now, *self._body)


@kernel
def _step(
    mean: Floats,
    covariance: Matrix,
    table: Matrix,
    measured: Floats,
    sigma: Floats,
    by_rate: Matrix,
    drive: Floats,
    walks: Floats,
    dt: float,
    pace: float,
    gravity: float,
    slip_bias: float,
    mass_on_wheel: float,
    centre_height: float,
) -> None:
    count, radius, friction, resting_speed = table.shape[1], walks[0], drive[2], drive[4]
    typical_torque = mass_on_wheel * gravity * radius
    points = draw(mean, covariance)
    _move(points, table, drive, dt)
    predict(points, _walk(len(mean), table, walks, dt, pace, typical_torque), mean, covariance)

    points, noise = draw(mean, covariance), np.empty(len(sigma))
    for k in range(len(sigma)):
        noise[k] = sigma[k] ** 2
    update(points, _observe(points, len(measured), gravity), measured, noise, mean, covariance)

    points = draw(mean, covariance)
    for wheel in range(count):
        slips = _slips(points, table, by_rate, wheel, radius, resting_speed, centre_height)
        slip, variance = moments(slips)
        at = len(mean) - count + wheel
        # At rest, the gears' friction may be holding any of the torque.
        held = friction * (1 - abs(math.tanh(table[rows.SPIN, wheel] / resting_speed)))
        torque, torque_sigma = mean[at], math.sqrt(covariance[at, at] + held**2)
        if not table[rows.SOUND, wheel]:  # its current says nothing of what the ground feels
            torque, torque_sigma = 0.0, typical_torque
        unmeasured = sigma[len(sigma) - count + wheel] * radius / pace
        variance += slip_bias**2 + (0.0 if table[rows.SOUND, wheel] else min(unmeasured, 1.0) ** 2)
        table[rows.SLIP, wheel] = min(max(slip, -1.0), 1.0)
        table[rows.SLIP_SIGMA, wheel] = math.sqrt(variance)
        table[rows.TORQUE, wheel], table[rows.TORQUE_SIGMA, wheel] = torque, torque_sigma
        table[rows.LAST_RIM, wheel] = table[rows.RIM, wheel]
        table[rows.LAST_CURRENT, wheel] = table[rows.CURRENT, wheel]


@jitable
def _move(points: Matrix, table: Matrix, drive: Floats, dt: float) -> None:
    inertia, torque_per_amp, friction, damping, resting_speed = drive
    count = table.shape[1]
    for wheel in range(count):
        # Readings are means over their periods, so the torque between two is the mean of both.
        amperes = (table[rows.LAST_CURRENT, wheel] + table[rows.CURRENT, wheel]) / 2
        rubbing = friction * math.tanh(table[rows.SPIN, wheel] / resting_speed)
        driving = table[rows.SOUND, wheel] * (torque_per_amp * amperes - rubbing)
        spin, torque = points[wheel - 2 * count], points[wheel - count]
        for k in range(len(spin)):
            spin[k] += dt / inertia * (driving - damping * spin[k] - torque[k])
    for k in range(points.shape[1]):
        points[ROLL, k] += dt * points[ROLL_RATE, k]
        points[PITCH, k] += dt * points[PITCH_RATE, k]
        points[SPEED, k] += dt * points[ACCELERATION, k]
        points[ACCELERATION, k] *= 0.5  # it does not last: the motors hold the speed


@jitable
def _walk(
    size: int, table: Matrix, walks: Floats, dt: float, pace: float, typical_torque: float
) -> Floats:
    """The process's variance. A change in the rims' speeds is one of unknown size in the motion."""
    radius, speed_limit, ripple, spin_limit, spin_noise = walks
    count, metres = table.shape[1], pace * dt
    surge = swerve = upset = 0.0
    for wheel in range(count):
        change = table[rows.RIM, wheel] - table[rows.LAST_RIM, wheel]
        if abs(change) >= ripple * dt and table[rows.SOUND, wheel]:
            surge += change / count
            swerve += change / table[rows.Y, wheel] / count
            upset += abs(change) / speed_limit / count
    variance = np.empty(size)
    for k in range(size):  # which stays for the rates of roll, pitch and the joints
        variance[k] = (BEND_WALK * pace) ** 2 * metres
    variance[ROLL] = variance[PITCH] = 1e-8 * dt
    variance[YAW_RATE] = (TURN_WALK * pace) ** 2 * metres + abs(swerve) * spin_limit
    variance[SPEED] = (SPEED_WALK * pace) ** 2 * metres + surge**2
    variance[ACCELERATION] = (surge / dt) ** 2 + 1e-8
    for wheel in range(count):
        variance[wheel - 2 * count] = (spin_noise * dt) ** 2
        variance[wheel - count] = (TORQUE_WALK * typical_torque) ** 2 * (metres + radius * upset)
    return variance


@jitable
def _observe(points: Matrix, count: int, gravity: float) -> Matrix:
    expected = np.empty((count, points.shape[1]))
    for k in range(points.shape[1]):
        roll, pitch = points[ROLL, k], points[PITCH, k]
        turning = points[SPEED, k] * points[YAW_RATE, k]
        expected[AHEAD, k] = points[ACCELERATION, k] - gravity * math.sin(pitch)
        expected[ASIDE, k] = turning + gravity * math.sin(roll) * math.cos(pitch)
    for row in range(GYRO, count):  # the rest are states, measured directly
        state = points[row - GYRO + ROLL_RATE if row < JOINTS else row - JOINTS + JOINT_RATES]
        for k in range(len(state)):
            expected[row, k] = state[k]
    return expected


@jitable
def _slips(
    points: Matrix,
    table: Matrix,
    by_rate: Matrix,
    wheel: int,
    radius: float,
    resting_speed: float,
    centre_height: float,
) -> Floats:
    """At each point, by equation 2.23. It is positive if the rim is the faster, and 0 at rest."""
    count, slowest = table.shape[1], resting_speed * radius
    x, y, z = table[rows.X, wheel], table[rows.Y, wheel], table[rows.Z, wheel] - centre_height
    steering, level = table[rows.STEERING, wheel], math.cos(table[rows.SLOPE, wheel])
    cos, sin = math.cos(steering) / level, math.sin(steering) / level
    spins, slips = points[wheel - 2 * count], np.empty(points.shape[1])
    for k in range(len(slips)):
        ahead = points[SPEED, k] - points[YAW_RATE, k] * y + points[PITCH_RATE, k] * z
        spin = spins[k] + points[PITCH_RATE, k]
        for joint in range(by_rate.shape[1]):
            ahead += by_rate[wheel, joint] * points[JOINT_RATES + joint, k]
            spin += by_rate[count + wheel, joint] * points[JOINT_RATES + joint, k]
        hub, rim = ahead * cos + points[YAW_RATE, k] * x * sin, radius * spin
        if k == 0:  # the mean decides, or any doubt at a standstill would count as a skid
            way = np.sign(rim if abs(rim) > slowest else hub * (abs(hub) > slowest))
        slips[k] = way * (rim - hub) / max(abs(rim), abs(hub), slowest)
    return slips
