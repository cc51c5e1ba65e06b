"""An extended Kalman filter for the pose, driven by the wheels and the gyro."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Final

import numpy as np

from grouser.bus.messages import PoseFix
from grouser.hardware.jit import Floats, Matrix, kernel
from grouser.hardware.kinematics import wrap
from grouser.hardware.rover import Sensors

X, Y, Z, ROLL, PITCH, YAW, BIAS_X, BIAS_Y, BIAS_Z, WHEEL_SCALE = range(10)
STATES: Final = 10

# Random walks, as the standard deviation reached in one metre, radian or second.
SLIP_PER_METRE: Final = 0.03
SLIP_PER_RADIAN: Final = 0.03
CREEP_PER_SECOND: Final = 0.003
TURN_PER_SECOND: Final = 0.003
"""Far above the gyro's own noise: bumps between samples do more harm."""
TURN_WITHOUT_GYRO: Final = 0.05
BIAS_PER_SECOND: Final = 2e-5
SCALE_PER_METRE: Final = 0.005

START_SIGMA: Final = (0.1, 0.1, 0.1, 0.3, 0.3, 0.05)
"""How well a person places a rover at its start, on ground of unknown slope."""
SCALE_SIGMA: Final = 0.03
TILT_SIGMA_MOVING: Final = 0.15
"""Of tilt read from the accelerometer, in radians, while jolts are mixed in with gravity."""
TILT_SIGMA_STILL: Final = 0.02
LOST_SIGMA: Final = 1000.0

FIX_GATE: Final = 23.5
"""Chi-squared with 4 degrees of freedom: one good fix in 10,000 is refused."""
REFUSALS_BEFORE_DOUBT: Final = 3
"""After this many refused fixes in a row, it is the estimate that is taken to be wrong."""
MAX_FIX_AGE: Final = 1.5


class PoseFilter:
    """The state is x, y, z, roll, pitch, yaw, the gyro's three biases and the wheels' scale."""

    def __init__(self, start: Sequence[float], sensors: Sensors) -> None:
        x, y, z, yaw = start
        self._gyro_variance = max(sensors.gyro.noise, 1e-3) ** 2
        self.state = np.array((x, y, z, 0, 0, yaw, 0, 0, 0, 1), dtype=np.float64)
        bias = max(sensors.gyro.bias, 1e-3)
        self.covariance = np.diag(np.square((*START_SIGMA, bias, bias, bias, SCALE_SIGMA)))
        self._travel = np.zeros(4)
        """The sum of all predicted changes in x, y, z and yaw."""
        self._trail: deque[tuple[float, list[float]]] = deque()
        self._refusals = 0

    @property
    def position_sigma(self) -> float:
        return math.sqrt(max(self.covariance[X, X], self.covariance[Y, Y]))

    @property
    def yaw_sigma(self) -> float:
        return math.sqrt(self.covariance[YAW, YAW])

    @property
    def sound(self) -> bool:
        return math.isfinite(self.state.sum() + self.covariance.sum())

    def predict(
        self, t: float, dt: float, speed: float, yaw_rate: float, gyro: Sequence[float] | None
    ) -> None:
        """Moves on by `dt` to time `t`. With no gyro, the wheels give the rate of turn."""
        p, q, r = (0.0, 0.0, yaw_rate) if gyro is None else gyro
        _predict(self.state, self.covariance, self._travel, dt, speed, p, q, r, gyro is not None)
        self._trail.append((t, self._travel.tolist()))
        while t - self._trail[0][0] > MAX_FIX_AGE:
            self._trail.popleft()

    def doubt(self, distance: float, angle: float) -> None:
        """Allows for motion of about this size that nothing measured."""
        for index in (X, Y, Z):
            self.covariance[index, index] += distance**2
        for index in (ROLL, PITCH, YAW):
            self.covariance[index, index] += min(angle, math.pi) ** 2

    def observe_gravity(self, accel: Sequence[float], *, still: bool) -> None:
        x, y, z = accel
        variance = (TILT_SIGMA_STILL if still else TILT_SIGMA_MOVING) ** 2
        self._observe(ROLL, math.atan2(y, z), variance)
        self._observe(PITCH, math.atan2(-x, math.hypot(y, z)), variance)

    def observe_standstill(self, gyro: Sequence[float]) -> None:
        """A gyro at rest reads its own bias, unless the rover is rocking or sliding."""
        for index, rate in enumerate(gyro, BIAS_X):
            variance = self._gyro_variance + self.covariance[index, index]
            if (rate - self.state[index]) ** 2 < 9 * variance:
                self._observe(index, rate, 4 * self._gyro_variance)

    def observe_fix(self, fix: PoseFix) -> bool:
        """Returns whether it was used. A late fix is first carried along the path driven since."""
        if self._trail and self._trail[-1][0] - fix.t > MAX_FIX_AGE:
            return False
        then = next((travel for t, travel in self._trail if t >= fix.t), self._travel)
        measured = np.array((fix.x, fix.y, fix.z, fix.yaw)) + self._travel - then
        indices = [X, Y, Z, YAW]
        variances = [fix.position_sigma**2] * 3 + [fix.yaw_sigma**2]
        error = measured - self.state[indices]
        error[-1] = wrap(error[-1])
        if np.sum(error**2 / (self.covariance[indices, indices] + variances)) > FIX_GATE:
            self._refusals += 1
            if self._refusals <= REFUSALS_BEFORE_DOUBT:
                return False
            self.covariance[indices, indices] += error**2
        self._refusals = 0
        for index, value, variance in zip(indices, measured.tolist(), variances, strict=True):
            self._observe(index, value, variance)
        return True

    def _observe(self, index: int, value: float, variance: float) -> None:
        _observe(self.state, self.covariance, index, value, variance)


@kernel
def _predict(
    state: Floats,
    covariance: Matrix,
    travel: Floats,
    dt: float,
    speed: float,
    p: float,
    q: float,
    r: float,
    from_gyro: bool,
) -> None:
    if from_gyro:
        p, q, r = p - state[BIAS_X], q - state[BIAS_Y], r - state[BIAS_Z]
    sr, cr = math.sin(state[ROLL]), math.cos(state[ROLL])
    sp, cp = math.sin(state[PITCH]), max(math.cos(state[PITCH]), 0.1)  # finite on its back, too
    turn, nod = (q * sr + r * cr) * dt, (q * cr - r * sr) * dt
    heading = state[YAW] + turn / cp / 2
    sy, cy = math.sin(heading), math.cos(heading)
    rolled = speed * dt
    step = state[WHEEL_SCALE] * rolled

    jacobian = np.zeros((STATES, STATES))  # less the identity
    for axis, along, by_pitch, by_yaw in (
        (X, cp * cy, -sp * cy, -cp * sy),
        (Y, cp * sy, -sp * sy, cp * cy),
        (Z, -sp, -cp, 0.0),
    ):
        state[axis] += step * along
        travel[axis] += step * along
        jacobian[axis, PITCH], jacobian[axis, YAW] = step * by_pitch, step * by_yaw
        jacobian[axis, WHEEL_SCALE] = rolled * along
    state[ROLL] += p * dt + turn * sp / cp
    state[PITCH] += nod
    state[YAW] = (state[YAW] + turn / cp + math.pi) % math.tau - math.pi
    travel[3] += turn / cp
    jacobian[ROLL, ROLL], jacobian[ROLL, PITCH] = nod * sp / cp, turn / cp**2
    jacobian[PITCH, ROLL] = -turn
    jacobian[YAW, ROLL], jacobian[YAW, PITCH] = nod / cp, turn * sp / cp**2
    if from_gyro:
        jacobian[ROLL, BIAS_X] = -dt
        jacobian[ROLL, BIAS_Y], jacobian[ROLL, BIAS_Z] = -dt * sr * sp / cp, -dt * cr * sp / cp
        jacobian[PITCH, BIAS_Y], jacobian[PITCH, BIAS_Z] = -dt * cr, dt * sr
        jacobian[YAW, BIAS_Y], jacobian[YAW, BIAS_Z] = -dt * sr / cp, -dt * cr / cp

    for _ in range(2):  # P becomes (F P) transposed, twice over, which is F P F'
        before = covariance.copy()
        for i in range(STATES):
            for j in range(STATES):
                total = before[i, j]
                for k in range(STATES):
                    total += jacobian[i, k] * before[k, j]
                covariance[j, i] = total
    slip = SLIP_PER_METRE**2 * abs(step) + SLIP_PER_RADIAN**2 * abs(turn)
    for axis in range(3):
        covariance[X + axis, X + axis] += slip + CREEP_PER_SECOND**2 * dt
        wander = TURN_PER_SECOND if from_gyro else TURN_WITHOUT_GYRO
        covariance[ROLL + axis, ROLL + axis] += wander**2 * dt
        covariance[BIAS_X + axis, BIAS_X + axis] += BIAS_PER_SECOND**2 * dt
    covariance[WHEEL_SCALE, WHEEL_SCALE] += SCALE_PER_METRE**2 * abs(step)


@kernel
def _observe(state: Floats, covariance: Matrix, index: int, value: float, variance: float) -> None:
    """The update for a direct measurement of one state."""
    error = value - state[index]
    if ROLL <= index <= YAW:
        error = (error + math.pi) % math.tau - math.pi
    shared = covariance[index].copy()
    total = shared[index] + variance
    for i in range(STATES):
        state[i] += shared[i] / total * error
        for j in range(STATES):
            covariance[i, j] -= shared[i] * shared[j] / total
