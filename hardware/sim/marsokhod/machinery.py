"""The physics of Marsokhod's eight DC motors, its battery and its two self-locking joints.

A motor's voltage is a torque on its shaft, and its back EMF is that shaft's damping. A joint's
motor is not in MuJoCo until it has crossed the play and can release the lock; until then, dry
friction holds the joint.
"""

import math
from typing import Any, Final

import mujoco
import numpy as np

from grouser.common.jit import Floats, Indices, Matrix, kernel
from grouser.hardware.motors.marsokhod.frames import MOTORS, WHEELS
from grouser.hardware.sim.marsokhod.specimen import BATTERY_VOLTAGE, BRIDGE_LOSS, specimen
from grouser.hardware.spec.articulated import ENDS, OPENING, PLACES
from grouser.hardware.spec.calibration import DEFECT_PER_TORQUE
from grouser.hardware.spec.rover import Rover, fittings

LOCKED: Final = 500.0
"""The torque that a lock, or a strap, holds against."""

# A motor's row, at the output side of its gears. `PUSHING` is the way that it moves its joint.
DUTY, ANGLE, SPEED, CONSTANT, BACKLASH, PUSHING, STRAPPED = range(7)
# The row that they share.
VOLTAGE, ENERGY, _BATTERY, _RESISTANCE, _BULGE, _FRICTION, _RELEASE, _INERTIA = range(8)


class Machinery:
    def __init__(
        self, name: str, rover: Rover, model: Any, data: Any, rng: np.random.Generator
    ) -> None:
        self._chassis, _ = fittings(rover)
        motor, actual = rover.wheel_motor, specimen(rover.specimen)
        parts = [*(f"rotor/{place}" for place in PLACES), *(f"arm_{end}" for end, _ in ENDS)]
        joints = [model.joint(f"{name}/{part}") for part in parts]
        self._angle_at = np.array([joint.qposadr[0] for joint in joints], dtype=np.int64)
        self._dofs = np.array([joint.dofadr[0] for joint in joints], dtype=np.int64)
        self._model, self._qpos, self._friction = model, data.qpos, motor.friction

        self.rows = np.zeros((MOTORS, STRAPPED + 1))
        self.rows[:, CONSTANT] = motor.torque_per_amp / np.array(actual.scales)
        self.rows[WHEELS:, BACKLASH] = actual.backlash
        self.rows[WHEELS:, ANGLE] = rng.uniform(0, actual.backlash)
        resistance = DEFECT_PER_TORQUE * motor.torque_per_amp**2
        inertia = motor.output_inertia
        self.shared = np.array((
            BATTERY_VOLTAGE, 0.0, actual.battery_resistance, resistance, actual.bridge_bulge,
            motor.friction, self._chassis.lock_torque, inertia,
        ))  # fmt: skip

        arms, wheel = self._dofs[WHEELS:], self._dofs[0]
        model.dof_damping[self._dofs] = self.rows[:, CONSTANT] ** 2 / resistance
        model.dof_armature[arms], model.dof_frictionloss[arms] = inertia, LOCKED
        model.dof_solref[arms] = model.dof_solref[wheel]
        model.dof_solimp[arms] = model.dof_solimp[wheel]
        mujoco.mj_setConst(model, mujoco.MjData(model))
        self._arguments = (
            self.rows, self.shared, self._angle_at, self._dofs,
            data.qpos, data.qvel, data.qfrc_applied, model.dof_frictionloss,
        )  # fmt: skip

    @property
    def bends(self) -> list[float]:
        swings = self._qpos[self._angle_at[WHEELS:]] * OPENING
        return [self._chassis.upright + swing for swing in swings.tolist()]

    def step(self, dt: float) -> None:
        """Catches up with `dt` of the physics, and sets the torques for what comes next."""
        _work(*self._arguments, dt)

    def strap(self, *, tight: bool) -> None:
        """Keeps the wheels from turning, and the joints from bending."""
        self.rows[:, STRAPPED] = tight
        self._model.dof_frictionloss[self._dofs[:WHEELS]] = LOCKED if tight else self._friction


@kernel
def _work(
    rows: Matrix,
    shared: Floats,
    angle_at: Indices,
    dofs: Indices,
    qpos: Floats,
    qvel: Floats,
    applied: Floats,
    friction: Floats,
    dt: float,
) -> None:
    resistance, battery, dry = shared[_RESISTANCE], shared[_BATTERY], shared[_FRICTION]

    def bridge(duty: float) -> float:
        return duty + shared[_BULGE] * duty**3 * (1 - abs(duty))  # type: ignore[no-any-return]

    conductance = offset = 0.0  # the battery's current is conductance * voltage + offset
    for motor, row in enumerate(rows):
        share, angle = bridge(row[DUTY]), qpos[angle_at[motor]]
        if motor < WHEELS or row[PUSHING]:
            row[ANGLE] = angle + (row[BACKLASH] if row[PUSHING] > 0 else 0.0)
            row[SPEED] = qvel[dofs[motor]]
        elif dt:
            stall = row[CONSTANT] * share * shared[VOLTAGE] / resistance
            damping = row[CONSTANT] ** 2 / resistance
            free = math.copysign(max(abs(stall) - dry, 0.0), stall) / damping
            row[SPEED] += (free - row[SPEED]) * (1 - math.exp(-dt * damping / shared[_INERTIA]))
            reached = row[ANGLE] + row[SPEED] * dt
            row[ANGLE] = min(max(reached, angle), angle + row[BACKLASH])
            if row[ANGLE] != reached:
                row[SPEED] = 0.0
        conductance += share * share / resistance
        offset += BRIDGE_LOSS * abs(row[DUTY]) - share * row[CONSTANT] * row[SPEED] / resistance
    voltage = shared[VOLTAGE] = (BATTERY_VOLTAGE - battery * offset) / (1 + battery * conductance)
    shared[ENERGY] += voltage * (conductance * voltage + offset) * dt

    for motor, row in enumerate(rows):
        torque = row[CONSTANT] * bridge(row[DUTY]) * voltage / resistance
        if motor >= WHEELS:
            way, ahead = math.copysign(1.0, torque), row[ANGLE] - qpos[angle_at[motor]]
            touching = (row[BACKLASH] - ahead if way > 0 else ahead) < 1e-6
            released = touching and abs(torque) > dry + shared[_RELEASE] and not row[STRAPPED]
            if row[PUSHING] * row[SPEED] < -1e-3:  # a load cannot turn the motor back
                released = False
            row[PUSHING] = way if released else 0.0
            friction[dofs[motor]] = dry + shared[_RELEASE] if released else LOCKED
            torque *= released
        applied[dofs[motor]] = torque
