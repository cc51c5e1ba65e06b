"""The control loops inside the motor controllers, for every motor in the world at once."""

from typing import Any, Final

import mujoco
import numpy as np

from grouser.common.jit import Floats, Indices, Matrix, kernel
from grouser.hardware.sim.model import TIMESTEP

OFF, SPEED, ANGLE, TORQUE = 0.0, 1.0, 2.0, 3.0

# A servo's row. Everything is at the output side of the gears.
MODE, TARGET, SPEED_LIMIT, TORQUE_LIMIT, GAIN, INTEGRAL = range(6)
# The motor's speed with no load, or 0 for no limit; and the speed at which it truly turns.
FREE_SPEED, TRUE_SPEED = 6, 7
# What a faulty encoder does: the share of the motion that it misses, and what it adds.
_MISSED, _SPEED_ERROR, _ANGLE_ERROR = 8, 9, 10

FADE: Final = 1 / 3
"""Over this last share of the free speed, back EMF takes a motor's torque down to nothing."""

BANDWIDTH: Final = 50.0
"""Of the speed loop under load, in rad/s. The integral and angle loops are slower, for damping."""
INTEGRAL_RATE: Final = 10.0
ANGLE_GAIN: Final = 15.0


class Servos:
    def __init__(self, model: Any, data: Any) -> None:
        self.rows = np.zeros((model.nu, _ANGLE_ERROR + 1))
        joints = model.actuator_trnid[:, 0]
        angle_at = model.jnt_qposadr[joints].astype(np.int64)
        speed_at = model.jnt_dofadr[joints].astype(np.int64)
        actuation = data.qvel, data.ctrl, model.actuator_biasprm, model.actuator_forcerange
        self._arguments = (self.rows, angle_at, speed_at, data.qpos, *actuation)
        torques = np.flatnonzero(model.sensor_type == mujoco.mjtSensor.mjSENS_ACTUATORFRC)
        sensors = np.array((model.sensor_adr[torques], model.sensor_objid[torques]), dtype=np.int64)
        self._sensing = (*sensors, speed_at, *actuation, data.sensordata)

    def step(self) -> None:
        """Before each step of the physics."""
        _control(*self._arguments, TIMESTEP)

    def sense(self) -> None:
        """After it. MuJoCo reports the torque at the step's start, but applies that at its end."""
        _applied_torque(*self._sensing)


def misread(row: Floats, gain: float, offset: float, *, angle: bool) -> None:
    """The loop's encoder reads `gain` times the truth, plus `offset` on its angle or its speed."""
    row[_MISSED] = 1 - gain
    row[_ANGLE_ERROR], row[_SPEED_ERROR] = (offset, 0.0) if angle else (0.0, offset)


@kernel
def _control(
    rows: Matrix,
    angle_at: Indices,
    speed_at: Indices,
    qpos: Floats,
    qvel: Floats,
    ctrl: Floats,
    bias: Matrix,
    force_range: Matrix,
    dt: float,
) -> None:
    """A PI speed loop, inside a P angle loop. The actuator applies the proportional feedback
    itself, where the integrator treats it implicitly; a stiff explicit one would ring."""
    for motor, row in enumerate(rows):
        speed = row[TRUE_SPEED] = qvel[speed_at[motor]]
        if row[MODE] == OFF:
            row[INTEGRAL] = ctrl[motor] = bias[motor, 2] = 0.0
            continue
        limit = forwards = backwards = row[TORQUE_LIMIT]
        free = row[FREE_SPEED]
        if free > 0:
            forwards *= min(max((free - speed) / (FADE * free), 1e-6), 1.0)
            backwards *= min(max((free + speed) / (FADE * free), 1e-6), 1.0)
        force_range[motor, 0], force_range[motor, 1] = -backwards, forwards
        wanted = row[TARGET]
        if row[MODE] == TORQUE:
            row[INTEGRAL], ctrl[motor], bias[motor, 2] = 0.0, wanted, 0.0
            continue
        seen = 1 - row[_MISSED]
        if row[MODE] == ANGLE:
            wanted = ANGLE_GAIN * (wanted - seen * qpos[angle_at[motor]] - row[_ANGLE_ERROR])
        wanted = min(max(wanted, -row[SPEED_LIMIT]), row[SPEED_LIMIT]) - row[_SPEED_ERROR]
        gain = row[GAIN]
        error = wanted - seen * speed
        if abs(gain * error + row[INTEGRAL]) < limit or error * row[INTEGRAL] < 0:
            row[INTEGRAL] += INTEGRAL_RATE * gain * error * dt  # no wind-up while saturated
        ctrl[motor] = gain * wanted + row[INTEGRAL]
        bias[motor, 2] = -gain * seen


@kernel
def _applied_torque(
    sensor_at: Indices,
    motors: Indices,
    speed_at: Indices,
    qvel: Floats,
    ctrl: Floats,
    bias: Matrix,
    force_range: Matrix,
    sensed: Floats,
) -> None:
    for index, motor in enumerate(motors):
        torque = ctrl[motor] + bias[motor, 2] * qvel[speed_at[motor]]
        sensed[sensor_at[index]] = min(max(torque, force_range[motor, 0]), force_range[motor, 1])
