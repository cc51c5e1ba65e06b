"""An emulator of one ODrive axis."""

import math
from collections.abc import Sequence
from typing import ClassVar, Final

from grouser.common.jit import Floats
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.motors.odrive import frames as odrive
from grouser.hardware.motors.odrive.frames import AxisState, Command, ControlMode
from grouser.hardware.sim import servos
from grouser.hardware.sim.firmware import Firmware, Handler
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.can import Endpoints
from grouser.hardware.spec.rover import Rover

FACTORY_SPEED_LIMIT: Final = 2.0
"""Turns a second."""

_LOOPS: Final[dict[int, float]] = {
    ControlMode.VELOCITY: servos.SPEED,
    ControlMode.POSITION: servos.ANGLE,
    ControlMode.TORQUE: servos.TORQUE,
}
_BUSY, _DISARMED = 1, 3  # results of a procedure


class OdriveAxis(Firmware):
    """Firmware 0.5.6. Any frame to the node feeds its watchdog, whatever it says."""

    release: ClassVar[odrive.Release] = odrive.RELEASE_0_5
    bad_input: ClassVar[int] = odrive.AxisError.CONTROLLER_FAILED
    bad_state: ClassVar[int] = odrive.AxisError.INVALID_STATE

    def __init__(self, axis: Axis, rover: Rover, servo: Floats) -> None:
        super().__init__(axis, rover, servo)
        self.state, self.error = AxisState.IDLE, 0
        motor = axis.motor
        self._turns_per_radian = axis.direction * motor.turns_per_radian
        self._per_newton_metre = axis.direction * motor.torque_per_amp / motor.torque_constant
        self._mode = servos.ANGLE
        self._inputs = dict.fromkeys((servos.OFF, *_LOOPS.values()), 0.0)
        self._angle = 0.0
        self._estimates_id = self._id(Command.GET_ENCODER_ESTIMATES)
        self._iq_id = self._id(Command.GET_IQ)
        servo[servos.SPEED_LIMIT] = FACTORY_SPEED_LIMIT / motor.turns_per_radian

    def handlers(self) -> dict[int, Handler]:
        turns, newton_metres = self._turns_per_radian, 1 / self._per_newton_metre
        inputs: dict[int, Handler] = {
            self._id(Command.SET_INPUT_VEL): self._input(servos.SPEED, turns),
            self._id(Command.SET_INPUT_POS): self._input(servos.ANGLE, turns),
            self._id(Command.SET_INPUT_TORQUE): self._input(servos.TORQUE, newton_metres),
        }
        return {self._id(command): self._other(command) for command in range(32)} | inputs

    def time_out(self) -> None:
        self.fail(self.release.watchdog)

    def fail(self, error: int) -> None:
        """Any error disarms the motor, which then coasts. Its setpoint is not forgotten."""
        self.error |= int(error)
        self.state = AxisState.IDLE
        self._run(servos.OFF)

    def report(self, angle: float, speed: float, current: float) -> Sequence[Frame]:
        self._angle, turns = angle, self._turns_per_radian
        estimates = self._estimates_id, odrive.ENCODER_ESTIMATES.pack(angle * turns, speed * turns)
        if self._axis.steers:
            return (estimates,)
        amperes = self._axis.direction * current
        return estimates, (self._iq_id, odrive.IQ.pack(amperes, amperes))

    def heartbeat(self) -> Sequence[Frame]:
        return ((self._id(Command.HEARTBEAT), odrive.HEARTBEAT.pack(self.error, self.state)),)

    def _id(self, command: int) -> int:
        return odrive.frame_id(self.node, command)

    def _input(self, loop: float, per_unit: float) -> Handler:
        inputs, unpack = self._inputs, odrive.INPUT.unpack

        def take(now: float, data: bytes) -> None:
            self.fed_at = now
            inputs[servos.TORQUE] = 0.0  # the feed-forward term is the same input
            target = inputs[loop] = unpack(data)[0] / per_unit
            if not math.isfinite(target):
                inputs.update(dict.fromkeys(inputs, 0.0))
                self.fail(self.bad_input)
            elif inputs[self._loop] != self._target:
                self._run(self._loop, inputs[self._loop])

        return take

    def _other(self, command: int) -> Handler:
        def take(now: float, data: bytes) -> Sequence[Frame] | None:
            if not self.release.only_setpoints_feed:
                self.fed_at = now
            answer = self._obey(command, data)
            loop = self._mode if self.state == AxisState.CLOSED_LOOP_CONTROL else servos.OFF
            self._run(loop, self._inputs[loop])
            return answer

        return take

    def _obey(self, command: int, data: bytes) -> Sequence[Frame] | None:
        motor = self._axis.motor
        match command:
            case Command.SET_CONTROLLER_MODE:
                self._mode = _LOOPS.get(odrive.CONTROLLER_MODE.unpack(data)[0], servos.OFF)
            case Command.SET_LIMITS:
                velocity, current = odrive.LIMITS.unpack(data)
                self._servo[servos.SPEED_LIMIT] = velocity / motor.turns_per_radian
                self._servo[servos.TORQUE_LIMIT] = current * motor.torque_per_amp
            case Command.SET_AXIS_STATE:
                self._enter(*odrive.AXIS_STATE.unpack(data))
            case Command.CLEAR_ERRORS:
                self.error = 0
            case Command.ESTOP:
                self.fail(self.release.errors["ESTOP_REQUESTED"])
        return None

    def _enter(self, state: int) -> None:
        if state not in (AxisState.IDLE, AxisState.CLOSED_LOOP_CONTROL):
            self.fail(self.bad_state)  # calibration and homing are not emulated
        elif not self.error:
            if not self.armed:
                self._inputs[servos.ANGLE] = self._angle
            self.state = AxisState(state)


class NewerOdriveAxis(OdriveAxis):
    """Firmware 0.6. Its source is closed, so only what its maker says feeds the watchdog does:
    setpoints. Of its endpoints, it has just the two that the rover's file may name."""

    release = odrive.RELEASE_0_6
    bad_input = odrive.OdriveError.MISSING_INPUT
    bad_state = odrive.OdriveError.BAD_CONFIG

    def __init__(self, axis: Axis, rover: Rover, servo: Floats) -> None:
        super().__init__(axis, rover, servo)
        self.calibrated = True
        self._endpoints = rover.can.endpoints or Endpoints("0.6.10", "5.2.0", 0, 0)
        self._result = 0

    def fail(self, error: int) -> None:
        self._result = _DISARMED if self.armed else self._result
        super().fail(error)

    def heartbeat(self) -> Sequence[Frame]:
        ((identifier, data),) = super().heartbeat()
        return ((identifier, data[:5] + bytes([self._result, 0, 0])),)

    def _obey(self, command: int, data: bytes) -> Sequence[Frame] | None:
        at = self._endpoints
        if command == Command.GET_VERSION:
            numbers = map(int, f"{at.hardware}.{at.firmware}".split("."))
            return [(self._id(command), odrive.VERSION.pack(*numbers))]
        if command == Command.RX_SDO and data[:1] == b"\0":
            (endpoint,) = odrive.SDO_READ.unpack_from(data)
            answer = odrive.SDO_BOOL.pack(endpoint, self.watchdog is not None).ljust(8, b"\0")
            if endpoint == at.watchdog_timeout:
                answer = odrive.SDO_FLOAT.pack(endpoint, self.watchdog or 0.0)
            known = endpoint in (at.enable_watchdog, at.watchdog_timeout)
            return [(self._id(Command.TX_SDO), answer)] if known else None
        return super()._obey(command, data)

    def _enter(self, state: int) -> None:
        if self.calibrated:
            super()._enter(state)
        running = self.state == AxisState.CLOSED_LOOP_CONTROL
        self._result = _BUSY * running if self.calibrated else odrive.NOT_CALIBRATED
