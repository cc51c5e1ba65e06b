"""The `Controllers` for ODrives, over CANSimple.

Firmware 0.5 feeds its watchdog on any frame to the node. So nothing here polls, and every frame
to an armed node travels with a setpoint made in the same tick.
"""

from collections.abc import Generator, Sequence
from typing import ClassVar, Final

from grouser.hardware.canbus import boards
from grouser.hardware.canbus.feedback import Feedback
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.motors import controllers as base
from grouser.hardware.motors.controllers import Controllers, Finding, WatchdogTest
from grouser.hardware.motors.odrive import frames as odrive
from grouser.hardware.motors.odrive.frames import AxisState, Command, ControlMode, frame_id
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.can import Endpoints
from grouser.hardware.spec.rover import Rover

_CONTROL_MODES: Final = (ControlMode.VELOCITY, ControlMode.POSITION, ControlMode.TORQUE)
_INPUTS: Final = (Command.SET_INPUT_VEL, Command.SET_INPUT_POS, Command.SET_INPUT_TORQUE)
_ARMED: Final = odrive.HEARTBEAT.pack(0, AxisState.CLOSED_LOOP_CONTROL)[:5]


class Odrives(Controllers):
    """Firmware 0.5."""

    release: ClassVar[odrive.Release] = odrive.RELEASE_0_5

    def __init__(self, rover: Rover, feedback: Feedback) -> None:
        super().__init__(rover, feedback)
        self._heartbeats: list[int] = []
        self._wheels: list[tuple[int, int, float, float]] = []
        self._joints: list[tuple[int, float]] = []
        self._inputs: list[list[tuple[int, float]]] = []  # by axis and mode: identifier and scale
        for axis in self.axes:
            motor, way = axis.motor, axis.direction
            turns = way * motor.turns_per_radian
            self._heartbeats.append(self._cyclic(axis, Command.HEARTBEAT, odrive.HEARTBEAT_PERIOD))
            estimates = self._cyclic(axis, Command.GET_ENCODER_ESTIMATES)
            if axis.steers:
                self._joints.append((estimates, turns))
            else:
                self._wheels.append((estimates, self._cyclic(axis, Command.GET_IQ), turns, way))
            scales = (turns, turns, way * motor.torque_constant / motor.torque_per_amp)
            identifiers = [frame_id(axis.node, command) for command in _INPUTS]
            self._inputs.append(list(zip(identifiers, scales, strict=True)))

    def measure(self) -> tuple[list[float], list[float], list[float]]:
        data, estimates, iq = self._feedback.data, odrive.ENCODER_ESTIMATES.unpack, odrive.IQ.unpack
        return (
            [estimates(data[key])[1] / turns for key, _, turns, _ in self._wheels],
            [way * iq(data[key])[1] for _, key, _, way in self._wheels],
            [estimates(data[key])[0] / turns for key, turns in self._joints],
        )

    def unready(self) -> list[tuple[Axis, str]]:
        data, found = self._feedback.data, []
        for index, key in enumerate(self._heartbeats):
            if not data[key].startswith(_ARMED):
                error = self._error(data[key])
                if error or data[key][4] != AxisState.CLOSED_LOOP_CONTROL:
                    found.append((self.axes[index], error))
        return found

    def setpoints(self, modes: Sequence[int], values: Sequence[float | None]) -> list[Frame]:
        pack, frames = odrive.INPUT.pack, []
        for inputs, mode, value in zip(self._inputs, modes, values, strict=True):
            if value is not None:
                identifier, scale = inputs[mode]
                frames.append((identifier, pack(value * scale)))
        return frames

    def test_watchdogs(self, axes: Sequence[Axis]) -> WatchdogTest:
        """The watchdog is off by default, and firmware 0.5 cannot be asked for its settings."""
        release, period = self.release, odrive.HEARTBEAT_PERIOD

        def feed(raised: Sequence[Axis]) -> list[Frame]:
            halted = [axis for axis in axes if release.only_setpoints_feed or not axis.steers]
            frames = [odrive.set_velocity(axis.node, 0.0) for axis in halted]
            return frames + [odrive.clear_errors(axis.node, release) for axis in axes]

        found = yield from self._let_trip(axes, feed, self._flag, period, 0.0)
        # A frame may have been lost, or it trips between two heartbeats.
        if any(finding is base.STUCK for finding in found.values()):
            found = yield from self._let_trip(axes, feed, self._flag, period, 4 * period)
        for axis in axes:
            for other in () if found[axis].sound else odrive.RELEASES:
                if other is not release and self._errors(axis) == other.watchdog:
                    text = f"trips as that of firmware {other.name} does; change can.protocol"
                    found[axis] = Finding(False, text)
        return found

    def arming(self, axis: Axis, mode: int, top_speed: float) -> list[Frame]:
        node, motor = axis.node, axis.motor
        return [
            odrive.clear_errors(node, self.release),
            *self.switching(axis, mode),
            odrive.set_limits(node, top_speed * motor.turns_per_radian, motor.current_limit),
            odrive.set_state(node, AxisState.CLOSED_LOOP_CONTROL),
        ]

    def switching(self, axis: Axis, mode: int) -> list[Frame]:
        return [odrive.set_mode(axis.node, _CONTROL_MODES[mode])]

    def _take(self, identifier: int, data: bytes) -> None:
        node, command = odrive.split_id(identifier)
        if command == Command.HEARTBEAT and identifier < boards.WHEEL_ID:
            self.answering.setdefault(node, "")

    def _cyclic(self, axis: Axis, command: Command, period: float = boards.PERIOD) -> int:
        return self._expect(axis, frame_id(axis.node, command), 8, command.name.title(), period)

    def _error(self, heartbeat: bytes) -> str:
        """Only the watchdog's is ours to clear."""
        errors = odrive.HEARTBEAT.unpack(heartbeat)[0] & ~self.release.watchdog
        return odrive.describe(errors, self.release) if errors else ""

    def _errors(self, axis: Axis) -> int:
        errors: int = odrive.HEARTBEAT.unpack(self._feedback.data[self._heartbeats[axis.index]])[0]
        return errors

    def _flag(self, axis: Axis) -> tuple[float, bool]:
        seen = self._feedback.seen[self._heartbeats[axis.index]]
        return seen, bool(self._errors(axis) & self.release.watchdog)


class NewerOdrives(Odrives):
    """Firmware 0.6, which tells its version; and its settings too, to whoever knows their ids."""

    release = odrive.RELEASE_0_6

    def __init__(self, rover: Rover, feedback: Feedback) -> None:
        super().__init__(rover, feedback)
        self._endpoints = rover.can.endpoints
        self._answers: dict[int, bytes] = {}

    def test_watchdogs(self, axes: Sequence[Axis]) -> WatchdogTest:
        if (endpoints := self._endpoints) is None:
            return (yield from super().test_watchdogs(axes))
        yield [odrive.clear_errors(axis.node, self.release) for axis in axes]
        found = {}
        for axis in axes:
            found[axis] = yield from self._read_watchdog(axis.node, endpoints)
        return found

    def roll_call(self) -> list[Frame]:
        return [odrive.get_version(axis.node) for axis in self.axes]

    def _take(self, identifier: int, data: bytes) -> None:
        super()._take(identifier, data)
        node, command = odrive.split_id(identifier)
        if identifier < boards.WHEEL_ID and command in (Command.GET_VERSION, Command.TX_SDO):
            self._answers[identifier] = data
            if command == Command.GET_VERSION and len(data) == odrive.VERSION.size:
                firmware, hardware = odrive.versions(data)
                self.answering[node] = f"firmware {firmware} on hardware {hardware}"

    def _error(self, heartbeat: bytes) -> str:
        uncalibrated = heartbeat[5] == odrive.NOT_CALIBRATED
        return super()._error(heartbeat) or ("not_calibrated" if uncalibrated else "")

    def _read_watchdog(self, node: int, at: Endpoints) -> Generator[list[Frame], None, Finding]:
        version = yield from self._ask(odrive.get_version(node), Command.GET_VERSION)
        if len(version) != odrive.VERSION.size:
            return base.UNANSWERED
        if odrive.versions(version) != (at.firmware, at.hardware):
            release = self.answering[node]
            return Finding(False, f"cannot be read, as can.endpoints is not for {release}")
        values = []
        for endpoint, kind in (
            (at.enable_watchdog, odrive.SDO_BOOL),
            (at.watchdog_timeout, odrive.SDO_FLOAT),
        ):
            answer = yield from self._ask(odrive.read_endpoint(node, endpoint), Command.TX_SDO)
            if len(answer) < kind.size or kind.unpack_from(answer)[0] != endpoint:
                return base.UNANSWERED
            values.append(kind.unpack_from(answer)[1])
        enabled, seconds = values
        return self._judge_timeout(seconds if enabled else 0.0)

    def _ask(self, request: Frame, answer: Command) -> Generator[list[Frame], None, bytes]:
        key, asked_at = frame_id(odrive.split_id(request[0])[0], answer), self._now
        self._answers.pop(key, None)
        yield [request]
        while key not in self._answers and self._now - asked_at < base.ANSWER_TIME:
            yield []
        return self._answers.get(key, b"")
