"""The pose filter's prediction step, and its updates from the rover's own sensors."""

import math
from typing import Final

import numpy as np

from grouser.actors.fusion import state as s
from grouser.actors.fusion.kalman import correct, fade, mix, reweigh
from grouser.actors.fusion.state import BLOCK, NOTES, POSE, STATE, STATES, Model, model_at
from grouser.common.jit import Matrix, jitable, kernel
from grouser.hardware.kinematics import wrap

# Random walks, as the standard deviation reached in one metre, radian or second.
CREEP_PER_SECOND: Final = 0.0005
TURN_PER_METRE: Final = 0.001
"""Bumps between the gyro's samples."""
WIDEST_SLIP: Final = 0.5
"""m/s: about how unsure of the speed a model of spinning wheels is."""

WHEEL_TURN_PER_METRE: Final = 0.02
WHEEL_TURN_PER_RADIAN: Final = 0.05
BIAS_PER_SECOND: Final = 1e-5
SCALE_PER_METRE: Final = 0.0003
SOFT_SLIP_PER_METRE: Final = 0.01
TURN_SCALE_PER_RADIAN: Final = 0.03

# What fully soft ground adds to a model's errors.
SOFT_SLIP: Final = 0.06
SOFT_CRAB: Final = 0.04
SOFT_SWING: Final = 0.02
SOFT_VEER: Final = 0.02

CLIMB: Final = 0.005
"""Radians between the way that the body points and the way that it goes, as the rockers work."""
SLOPE: Final = 0.15
"""Radians of tilt, when nothing measures it."""
GROUND_LENGTH: Final = 8.0
"""Metres over which the lie of the ground changes."""
VEER_LENGTH: Final = 30.0
"""Longer, since much of the veer is the steering's own misalignment."""
SWING_ANGLE: Final = 2.0
"""Radians of turn over which the point that a rover pivots about moves."""
DRIFT_TIME: Final = 10.0
WANDER_TIME: Final = 15.0
"""Seconds over which a satellite fix's error changes."""

TILT_SIGMA: Final = 0.003
TILT_SIGMA_PER_SPEED: Final = 0.035
"""Of tilt read from the accelerometer for a second, in radians: jolts are mixed in with gravity."""
MAX_BIAS: Final = 0.05
"""Radians a second. A gyro that reads more on still wheels is being turned."""
GATE: Final = 15.1
"""Chi-squared with 1 degree of freedom: one good reading in 10,000 is refused."""
UNKNOWN_SPEED: Final = 2.0


@kernel
def move(
    bank: Matrix,
    models: Matrix,
    t: float,
    dt: float,
    speed: float,
    yaw_rate: float,
    still: bool,
    p: float,
    q: float,
    r: float,
    gravity_x: float,
    gravity_y: float,
    gravity_z: float,
    ground_speed: float,
    ground_sigma: float,
    softness: float,
) -> None:
    """Takes every block through one `Motion`."""
    work, misfits = np.zeros((2 + 2 * POSE, STATES)), np.zeros(len(models))
    roll = math.atan2(gravity_y, gravity_z)
    pitch = math.atan2(-gravity_x, math.hypot(gravity_y, gravity_z))
    # The wheels are the smoother measure, but no scale relates still wheels to a sliding rover.
    sliding = still and abs(ground_speed) > 5 * ground_sigma
    by_ground = not math.isnan(ground_speed) and (math.isnan(speed) or sliding)
    compared = not (math.isnan(ground_speed) or by_ground or still)
    pace, pace_sigma = (ground_speed, ground_sigma) if by_ground else (speed, math.nan)
    still = still and not sliding
    tilt_variance = (TILT_SIGMA + TILT_SIGMA_PER_SPEED * abs(pace)) ** 2 / dt
    size = len(models) * BLOCK
    for first in range(0, len(bank), size):
        blocks = bank[first : first + size]
        if compared:
            mix(blocks, models, t)
        for m in range(len(models)):
            block, model = blocks[m * BLOCK : (m + 1) * BLOCK], model_at(models, m)
            resting = _compare_turns(block, work, model.gyro_noise, dt, speed, yaw_rate, still, r)
            if resting and not math.isnan(p):
                for index, rate in ((s.BIAS_X, p), (s.BIAS_Y, q)):
                    work[0, index] = 1.0
                    variance = 4 * model.gyro_noise**2 / dt
                    correct(block, work, rate - block[STATE, index], variance, 9.0)
            if compared:
                misfits[m] = _compare_speeds(
                    block, work, speed, ground_speed, ground_sigma, softness
                )
            _predict(block, work, model, dt, pace, pace_sigma, yaw_rate, p, q, r, resting, softness)
            block[NOTES, s.MOVED_AT] = t
            if not math.isnan(roll + tilt_variance):
                for index, angle in ((s.ROLL, roll), (s.PITCH, pitch)):
                    work[0, index] = 1.0
                    correct(block, work, wrap(angle - block[STATE, index]), tilt_variance, math.inf)
        if compared:
            reweigh(blocks, misfits)


@jitable
def _compare_turns(
    block: Matrix,
    work: Matrix,
    gyro_noise: float,
    dt: float,
    speed: float,
    yaw_rate: float,
    still: bool,
    r: float,
) -> bool:
    """Learns the gyro's bias from the wheels, and the wheels' skid from the gyro. Returns whether
    the rover is at rest, by both."""
    error, variance = r - block[STATE, s.BIAS_Z], gyro_noise**2 / dt
    if still:
        if math.isnan(r):
            return not math.isnan(yaw_rate)
        if abs(error) > MAX_BIAS:
            return False
    elif math.isnan(r + yaw_rate + speed):
        return False
    else:
        error -= block[STATE, s.TURN_SCALE] * yaw_rate + block[STATE, s.VEER] * speed
        variance += (
            (WHEEL_TURN_PER_METRE * speed) ** 2 + (2 * WHEEL_TURN_PER_RADIAN * yaw_rate) ** 2
        ) / dt
        work[0, s.VEER] = speed
        if abs(yaw_rate) > 0.1 * abs(speed):  # less is mostly noise, which would shrink the scale
            work[0, s.TURN_SCALE] = yaw_rate
    work[0, s.BIAS_Z] = 1.0
    return correct(block, work, error, variance, GATE)[0] < GATE and still


@jitable
def _compare_speeds(
    block: Matrix, work: Matrix, speed: float, ground_speed: float, sigma: float, softness: float
) -> float:
    """Learns the slip from the speed over the ground. Returns the misfit."""
    state, turning = block[STATE], block[NOTES, s.RATE_YAW]
    grip = state[s.WHEEL_SCALE] - state[s.SLIP] - softness * state[s.SOFT_SLIP]
    ahead = grip * speed + state[s.SWING_X] * turning
    if abs(speed) > 2 * sigma:  # less is mostly noise, which would shrink the scale
        work[0, s.WHEEL_SCALE], work[0, s.SLIP] = speed, -speed
        work[0, s.SOFT_SLIP] = -softness * speed
    work[0, s.SWING_X], error = turning, ground_speed - ahead
    surprise, variance = correct(block, work, error, sigma**2 + (0.03 * speed) ** 2, 2 * GATE)
    # One cap for all, or a reading that every model refuses would favour the one that allows least.
    return min(surprise + math.log(variance), 2 * GATE + 2 * math.log(WIDEST_SLIP))


@jitable
def _predict(
    block: Matrix,
    work: Matrix,
    model: Model,
    dt: float,
    speed: float,
    ground_sigma: float,
    yaw_rate: float,
    p: float,
    q: float,
    r: float,
    resting: bool,
    softness: float,
) -> None:
    """`speed` is the wheels' if `ground_sigma` is NaN, and otherwise over the ground."""
    state, notes = block[STATE], block[NOTES]
    slopes = work[2 : 2 + POSE]  # the pose's rows of the Jacobian, less the identity
    slopes[:] = 0.0
    coasting, level = math.isnan(speed), math.isnan(p)
    rolled = 0.0 if coasting else speed * dt
    far = abs(rolled)

    sr, cr = math.sin(state[s.ROLL]), math.cos(state[s.ROLL])
    sp, cp = math.sin(state[s.PITCH]), max(math.cos(state[s.PITCH]), 0.1)  # finite on its back, too
    tilt_noise = model.gyro_noise**2 * dt + TURN_PER_METRE**2 * far
    if resting:
        r, turn_noise = 0.0, 0.01 * tilt_noise
    elif not math.isnan(r):
        r -= state[s.BIAS_Z]
        slopes[s.YAW, s.GYRO_SCALE] = r * dt * cr / cp
        slopes[s.YAW, s.BIAS_Z], slopes[s.PITCH, s.BIAS_Z] = -dt * cr / cp, dt * sr
        slopes[s.ROLL, s.BIAS_Z] = -dt * cr * sp / cp
        r, turn_noise = r * state[s.GYRO_SCALE], tilt_noise
    elif not math.isnan(yaw_rate):
        slopes[s.YAW, s.VEER] = rolled
        if abs(yaw_rate * dt) > 0.1 * far:
            slopes[s.YAW, s.TURN_SCALE] = yaw_rate * dt
        r = state[s.TURN_SCALE] * yaw_rate + state[s.VEER] * rolled / dt
        turn_noise = WHEEL_TURN_PER_METRE**2 * far + model.scrub**2 * abs(r) * dt
        turn_noise += tilt_noise
    else:
        r, turn_noise = 0.0, model.agility**2 * (dt if coasting else min(dt, 10 * far))
    if level:
        p = q = 0.0
    else:
        p, q = p - state[s.BIAS_X], q - state[s.BIAS_Y]
        slopes[s.ROLL, s.BIAS_X], slopes[s.ROLL, s.BIAS_Y] = -dt, -dt * sr * sp / cp
        slopes[s.PITCH, s.BIAS_Y], slopes[s.YAW, s.BIAS_Y] = -dt * cr, -dt * sr / cp
    turn, nod = (q * sr + r * cr) * dt, (q * cr - r * sr) * dt
    slopes[s.ROLL, s.ROLL], slopes[s.ROLL, s.PITCH] = nod * sp / cp, turn / cp**2
    slopes[s.PITCH, s.ROLL] = -turn
    slopes[s.YAW, s.ROLL], slopes[s.YAW, s.PITCH] = nod / cp, turn * sp / cp**2

    by_wheels = math.isnan(ground_sigma)
    grip = state[s.WHEEL_SCALE] - state[s.SLIP] - softness * state[s.SOFT_SLIP]
    swung = 0.0 if coasting else turn
    measured = grip * rolled + state[s.SWING_X] * swung if by_wheels else rolled
    ahead = state[s.GROUND_SCALE] * measured
    ahead *= 1 - min(turn * turn / 24, 1.0)  # the chord of the arc
    aside, up = state[s.CRAB] * rolled + state[s.SWING_Y] * swung, state[s.CLIMB] * rolled
    heading = state[s.YAW] + turn / cp / 2
    sy, cy = math.sin(heading), math.cos(heading)
    for axis, forward, left, above in (
        (s.X, cp * cy, -sy, sp * cy),
        (s.Y, cp * sy, cy, sp * sy),
        (s.Z, -sp, sr, cp),
    ):
        step = ahead * forward + aside * left + up * above
        state[axis] += step
        notes[s.RATE_X + axis] = step / dt
        slopes[axis, s.PITCH] = -ahead * above
        slopes[axis, s.CRAB], slopes[axis, s.CLIMB] = rolled * left, rolled * above
        slopes[axis, s.SWING_Y] = swung * left
        if by_wheels:
            slopes[axis, s.WHEEL_SCALE], slopes[axis, s.SLIP] = rolled * forward, -rolled * forward
            slopes[axis, s.SOFT_SLIP] = -softness * rolled * forward
            slopes[axis, s.SWING_X] = swung * forward
        slopes[axis, s.GROUND_SCALE] = measured * forward
    slopes[s.X, s.YAW], slopes[s.Y, s.YAW] = -notes[s.RATE_Y] * dt, notes[s.RATE_X] * dt
    state[s.ROLL] += p * dt + turn * sp / cp
    state[s.PITCH] += nod
    state[s.YAW] = wrap(state[s.YAW] + turn / cp)
    notes[s.SPEED], notes[s.RATE_YAW] = ahead / dt, turn / cp / dt
    for index in (s.VELOCITY_X, s.VELOCITY_Y):
        if coasting:
            block[index, index] += model.agility**2 * dt if notes[s.COASTING] else UNKNOWN_SPEED**2
        else:
            anew = notes[s.COASTING] or not model.drift
            fade(block, index, math.inf if anew else dt / DRIFT_TIME, model.drift)
    if coasting or model.drift:
        _drift(block, slopes, dt, turn)
    if coasting:
        notes[s.SPEED] = math.hypot(state[s.VELOCITY_X], state[s.VELOCITY_Y])
    notes[s.COASTING] = coasting
    _propagate(block, slopes, work[2 + POSE :])

    jitter = model.jitter**2 * far + CREEP_PER_SECOND**2 * dt
    jitter += (far * turn / 4) ** 2  # in a long step, when the turn came is not known
    if coasting:
        jitter += model.agility**2 * dt**3 / 3
    elif not by_wheels:
        jitter += (ground_sigma * dt) ** 2
    for axis in range(3):
        block[s.X + axis, s.X + axis] += jitter
        block[s.BIAS_X + axis, s.BIAS_X + axis] += BIAS_PER_SECOND**2 * dt
    block[s.YAW, s.YAW] += turn_noise
    block[s.WHEEL_SCALE, s.WHEEL_SCALE] += SCALE_PER_METRE**2 * far
    block[s.SOFT_SLIP, s.SOFT_SLIP] += SOFT_SLIP_PER_METRE**2 * far * softness
    block[s.TURN_SCALE, s.TURN_SCALE] += TURN_SCALE_PER_RADIAN**2 * abs(turn)
    ground, swing = far / GROUND_LENGTH, model.swing + SOFT_SWING * softness
    for index in (s.ROLL, s.PITCH):
        if level:
            fade(block, index, ground, SLOPE)
        else:
            block[index, index] += tilt_noise
    for index, lengths, sigma in (
        (s.SLIP, far / model.slip_length, model.slip + SOFT_SLIP * softness),
        (s.CRAB, ground, model.crab + SOFT_CRAB * softness),
        (s.CLIMB, ground, CLIMB),
        (s.VEER, far / VEER_LENGTH, model.veer + SOFT_VEER * softness),
        (s.SWING_X, abs(turn) / SWING_ANGLE, swing),
        (s.SWING_Y, abs(turn) / SWING_ANGLE, swing),
        (s.WANDER_X, dt / WANDER_TIME, model.fix_wander),
        (s.WANDER_Y, dt / WANDER_TIME, model.fix_wander),
    ):
        fade(block, index, lengths, sigma)


@jitable
def _drift(block: Matrix, slopes: Matrix, dt: float, turn: float) -> None:
    """Moves on by the unmeasured velocity, which turns with the rover."""
    east, north = s.VELOCITY_X, s.VELOCITY_Y
    cos, sin = math.cos(turn), math.sin(turn)
    for i in range(STATE + 1):
        a, b = block[i, east], block[i, north]
        block[i, east], block[i, north] = cos * a - sin * b, sin * a + cos * b
    for j in range(STATES):
        a, b = block[east, j], block[north, j]
        block[east, j], block[north, j] = cos * a - sin * b, sin * a + cos * b
    for axis, index in ((s.X, east), (s.Y, north)):
        block[STATE, axis] += block[STATE, index] * dt
        block[NOTES, s.RATE_X + axis] += block[STATE, index]
        slopes[axis, index] = dt


@jitable
def _propagate(block: Matrix, slopes: Matrix, rows: Matrix) -> None:
    """P becomes F P F', where F is the identity plus `slopes` in its first rows."""
    for i in range(POSE):
        for j in range(STATES):
            rows[i, j] = block[i, j]
        for k in range(STATES):
            slope = slopes[i, k]
            if slope != 0:
                for j in range(STATES):
                    rows[i, j] += slope * block[k, j]
    for i in range(POSE):
        for j in range(POSE, STATES):
            block[i, j] = block[j, i] = rows[i, j]
        for j in range(i + 1):
            total = rows[i, j]
            for k in range(STATES):
                total += rows[i, k] * slopes[j, k]
            block[i, j] = block[j, i] = total
