"""An ODrive rover's motors: checked before they are armed, and then given setpoints.

Firmware 0.5 feeds its watchdog on any frame to the node. So nothing here polls, and every frame
to an armed node travels with a setpoint made in the same tick.
"""

import math
from collections.abc import Sequence
from typing import Final

from grouser.bus.clock import LONG_AGO, Repeat
from grouser.bus.messages import CanFrame, Fault, Wheels
from grouser.hardware.canbus import boards, odrive
from grouser.hardware.canbus.feedback import Axis, Feedback
from grouser.hardware.canbus.odrive import AxisError, AxisState, ControlMode, Frame
from grouser.hardware.rover import Rover

OVERSPEED: Final = 2.0
"""No rim may exceed this many times the top speed. Outer and climbing wheels need most of it."""

STEERING_HEADROOM: Final = 1.5
"""The firmware may steer this much faster than `mobility` asks, so as to catch up."""

ARMING_PERIOD: Final = 2.5 * odrive.HEARTBEAT_PERIOD
SWITCHES_PERIOD: Final = 0.1
ROLL_CALL: Final = 0.5
"""A device that has not been heard this long after the start is called missing."""

_WATCHDOG: Final = int(AxisError.WATCHDOG_TIMER_EXPIRED)


class WatchdogTest:
    """Firmware 0.5 cannot be asked for its settings over CAN, and its watchdog is off by default.
    So clear every error, say nothing, and see that each axis then reports an expired watchdog."""

    def __init__(self, feedback: Feedback, timeout: float) -> None:
        self._feedback = feedback
        self._timeout = timeout
        self._began: float | None = None
        self.passed = False
        self.failed: list[Axis] = []

    def step(self, now: float) -> list[Frame]:
        axes = self._feedback.axes
        if self._began is None:
            self._began = now
            halt = [odrive.set_velocity(axis.node, 0.0) for axis in axes if not axis.steers]
            return halt + [odrive.clear_errors(axis.node) for axis in axes]
        due = self._began + self._timeout
        waiting = []
        for axis in axes:
            seen, error, _ = self._feedback.heartbeat(axis)
            if seen < due or not error & _WATCHDOG:
                waiting.append(axis)
        self.passed = not waiting
        if self.passed or now > due + 2 * odrive.HEARTBEAT_PERIOD:
            self.failed, self._began = waiting, None
        return []


class Drivetrain:
    """Call `read` and `housekeeping` once a tick, and `drive` or `brake` about as often.
    `problem` is why it cannot drive.

    `verified` says that the watchdog test has passed in this run. A restarted `drive` must brake
    at once, and cannot fall silent to repeat the test.
    """

    def __init__(self, rover: Rover, *, verified: bool = False) -> None:
        self._rover = rover
        self.feedback = Feedback(rover)
        self._test = WatchdogTest(self.feedback, rover.can.watchdog)
        self._test.passed = verified
        self._max_speed = OVERSPEED * rover.limits.fast_speed / rover.tyre.radius
        self._steering: dict[int, float] = {}
        self._started: float | None = None
        self._arming_at = LONG_AGO
        self._pending: list[Frame] = []
        self._switching = Repeat(SWITCHES_PERIOD)
        self.wheels: Wheels | None = None
        """None while any feedback is stale."""
        self.problem = "waiting for the motors"
        self.faults: list[Fault] = []

    @property
    def verified(self) -> bool:
        return self._test.passed

    def read(self, now: float, frames: Sequence[CanFrame]) -> None:
        if self._started is None:
            self._started = now
        self.feedback.read(frames)
        self.wheels, self.faults, self._pending = None, [], []
        if silent := self.feedback.silent(now):
            starting = now - self._started < ROLL_CALL
            self.problem = "waiting for the motors" if starting else self._absence(silent)
            return
        self.problem = self._miswiring() or self._prepare(now)
        self.wheels = self.feedback.wheels(now)
        if self.wheels is None:
            self.problem = "a motor controller reports something that is not a number"

    def drive(self, speeds: Sequence[float], angles: Sequence[float]) -> list[Frame]:
        """Setpoints for these wheel speeds and steering angles, held to what the rover can do."""
        if self.problem or not math.isfinite(sum(speeds) + sum(angles)):
            return self.brake()
        for index in self._steering:
            travel = math.radians(self._rover.steering.travel)
            self._steering[index] = max(-travel, min(travel, angles[index]))
        fastest = max(map(abs, speeds))
        scale = self._max_speed / fastest if fastest > self._max_speed else 1.0
        return self._setpoints([scale * speed for speed in speeds])

    def brake(self) -> list[Frame]:
        """Stops the wheels and holds the steering. The watchdog test needs silence instead."""
        return self._setpoints([0.0] * len(self._rover.wheels)) if self.verified else []

    def housekeeping(
        self, now: float, lamp: bool | None, *, acknowledge: bool = False
    ) -> list[Frame]:
        """The tick's other frames: any testing or arming that is due, the lamp and the clutches.

        With `lamp` None, the lamp stays as it is. `acknowledge` lets the panel forget a press.
        """
        frames = self.brake() + self._pending if self._pending else []
        self._pending = []
        if self.wheels is not None:
            lamp = self.feedback.panel()[1] > 0 if lamp is None else lamp
            if self._switching.due(now, (lamp, acknowledge)):
                frames.append((boards.SWITCHES_ID, boards.SWITCHES.pack(lamp, 0, acknowledge)))
        return frames

    def _setpoints(self, speeds: Sequence[float]) -> list[Frame]:
        rover = self._rover
        turns = rover.wheel_motor.turns_per_radian
        frames = [
            odrive.set_velocity(wheel.node, wheel.direction * speed * turns)
            for wheel, speed in zip(rover.wheels, speeds, strict=True)
        ]
        for index, angle in self._steering.items():
            node = rover.wheels[index].steering_node
            assert node is not None
            frames.append(odrive.set_position(node, self.feedback.steering_turns(index, angle)))
        return frames

    def _absence(self, silent: list[str]) -> str:
        problem = f"nothing from {silent[0]}"
        if len(silent) > 1:
            problem += f" and {len(silent) - 1} more"
        if strangers := sorted(self.feedback.strangers):
            problem += f"; nodes {strangers} answer but are not in the rover's file"
        return problem

    def _miswiring(self) -> str:
        for axis in self.feedback.axes:
            if (plugged := self.feedback.plugged_node(axis)) != axis.node:
                self.faults.append(Fault(axis.component, "miswired"))
                return f"{axis.component} is wired to node {plugged}, not to node {axis.node}"
        return ""

    def _prepare(self, now: float) -> str:
        """Takes the motors one step towards being armed, and says what is still in the way."""
        if not self.verified:
            self._pending = self._test.step(now)
            if failed := self._test.failed:
                self.faults = [Fault(axis.component, "watchdog_off") for axis in failed]
                return (
                    f"the watchdog of node {failed[0].node} is off or too slow; enable it, "
                    f"with a timeout of {self._rover.can.watchdog:g} s"
                )
            if not self.verified:
                return "testing the motors' watchdogs"
        unarmed = []
        for axis in self.feedback.axes:
            _, error, state = self.feedback.heartbeat(axis)
            if error & ~_WATCHDOG:  # only the watchdog is ours to clear
                self.faults.append(Fault(axis.component, odrive.describe(error & ~_WATCHDOG)))
            elif state != AxisState.CLOSED_LOOP_CONTROL:
                unarmed.append(axis)
            elif axis.steers and axis.wheel not in self._steering:
                self._hold_steering(axis)
        if unarmed and now - self._arming_at > ARMING_PERIOD:
            self._arming_at = now
            self._pending = [frame for axis in unarmed for frame in self._arming(axis)]
        if self.faults:
            return f"{self.faults[0].component} reports {self.faults[0].mode}"
        return "arming the motors" if unarmed else ""

    def _hold_steering(self, axis: Axis) -> bool:
        if not math.isfinite(self.feedback.estimates(axis)[0]):
            return False
        self.feedback.align(axis)
        self._steering[axis.wheel] = self.feedback.steering_angle(axis.wheel)
        return True

    def _arming(self, axis: Axis) -> list[Frame]:
        """Sent after a braking setpoint, since an idle axis still remembers its old one."""
        rover = self._rover
        if axis.steers:
            if not self._hold_steering(axis):
                return []
            speed = STEERING_HEADROOM * math.radians(rover.steering.rate)
        else:
            speed = self._max_speed
        motor = rover.steering if axis.steers else rover.wheel_motor
        return [
            odrive.clear_errors(axis.node),
            odrive.set_mode(
                axis.node, ControlMode.POSITION if axis.steers else ControlMode.VELOCITY
            ),
            odrive.set_limits(axis.node, speed * motor.turns_per_radian, motor.current_limit),
            odrive.set_state(axis.node, AxisState.CLOSED_LOOP_CONTROL),
        ]
