"""The control loops inside the motor controllers, for every motor in the world at once."""

from typing import Any, Final

import numpy as np

from grouser.hardware.jit import Floats, Indices, Matrix, kernel
from grouser.hardware.sim.model import TIMESTEP

OFF, SPEED, ANGLE = 0.0, 1.0, 2.0

# A servo's row. Everything is at the output side of the gears.
MODE, TARGET, SPEED_LIMIT, TORQUE_LIMIT, GAIN, INTEGRAL = range(6)

BANDWIDTH: Final = 50.0
"""Of the speed loop under load, in rad/s. The integral and angle loops are slower, for damping."""
INTEGRAL_RATE: Final = 10.0
ANGLE_GAIN: Final = 15.0


class Servos:
    def __init__(self, model: Any, data: Any) -> None:
        self.rows = np.zeros((model.nu, 6))
        joints = model.actuator_trnid[:, 0]
        self._arguments = (
            self.rows,
            model.jnt_qposadr[joints].astype(np.int64),
            model.jnt_dofadr[joints].astype(np.int64),
            data.qpos,
            data.qvel,
            data.ctrl,
            model.actuator_biasprm,
            model.actuator_forcerange,
        )

    def step(self) -> None:
        _control(*self._arguments, TIMESTEP)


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
        if row[MODE] == OFF:
            row[INTEGRAL] = ctrl[motor] = bias[motor, 2] = 0.0
            continue
        wanted = row[TARGET]
        if row[MODE] == ANGLE:
            wanted = ANGLE_GAIN * (wanted - qpos[angle_at[motor]])
        wanted = min(max(wanted, -row[SPEED_LIMIT]), row[SPEED_LIMIT])
        gain, limit = row[GAIN], row[TORQUE_LIMIT]
        error = wanted - qvel[speed_at[motor]]
        if abs(gain * error + row[INTEGRAL]) < limit or error * row[INTEGRAL] < 0:
            row[INTEGRAL] += INTEGRAL_RATE * gain * error * dt  # no wind-up while saturated
        ctrl[motor] = gain * wanted + row[INTEGRAL]
        bias[motor, 2] = -gain
        force_range[motor, 0], force_range[motor, 1] = -limit, limit
