"""The motor driver for one controller to a motor: it checks, arms and commands them all.

What is peculiar to a maker is in that maker's `Controllers`.
"""

import math
import statistics
from collections.abc import Sequence
from typing import ClassVar, Final

from msgspec.structs import replace

from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import CanFrame, Fault, Imu, WheelPlan, Wheels
from grouser.hardware.canbus import boards
from grouser.hardware.canbus.feedback import Feedback
from grouser.hardware.canbus.frame import Frame, Stream
from grouser.hardware.canbus.panel import Panel
from grouser.hardware.motors.controllers import (
    ANGLE,
    SPEED,
    TORQUE,
    Finding,
    WatchdogTest,
    controllers_of,
)
from grouser.hardware.motors.interface import Memory
from grouser.hardware.motors.loops import AngleLoop, SpeedLoop
from grouser.hardware.sensors.can_sensors import ABSURD, Instruments
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.capabilities import SPEED_SENSORS
from grouser.hardware.spec.rover import Rover

OVERSPEED: Final = 2.0
"""No rim may exceed this many times the top speed. Outer and climbing wheels need most of it."""

STEERING_HEADROOM: Final = 1.5
"""The firmware may steer this much faster than `mobility` asks, so as to catch up."""

OVERTRAVEL: Final = 0.15
"""Radians. A controller that puts its joint this far beyond its travel has lost its zero."""

ARMING_PERIOD: Final = 0.25
"""Long enough for two heartbeats to show that it has worked."""

ROLL_CALL: Final = 0.5
"""A device that has not been heard this long after the start is called missing."""

MODE_REPEATS: Final = 15
"""A new control mode goes with this many setpoints. A gap any longer trips the watchdog, and
arming then sends it."""

_OWN_ENCODER: Final = ("motor_encoder", "both")
_OF_A_MOTOR: Final = {**dict.fromkeys((*SPEED_SENSORS, "current"), 0.0), "clutch_closed": True}
"""The readings that only a driven wheel has, and what stands in for another's."""


class Drivetrain:
    """The `Motors` of every protocol that has `controllers`.

    None of them can be told over CAN to use another encoder. So one whose encoder has failed is put
    in torque control, and its loop is closed here.
    """

    rate_hz: ClassVar[float] = 1 / boards.PERIOD

    def __init__(self, rover: Rover, memory: Memory | None = None) -> None:
        self._rover = rover
        self.memory = memory = memory or Memory()
        self._feedback = Feedback()
        self._controllers = controllers_of(rover, self._feedback)
        self._axes = self._controllers.axes
        self._driven, self._steered = rover.driven, rover.steered
        self._instruments = Instruments(rover, self._axes, self._feedback)
        self._panel = Panel(rover, self._feedback, memory.lamp_lit_at)
        self._max_speed = OVERSPEED * rover.limits.fast_speed / rover.tyre.radius
        self._travel = math.radians(rover.steering.travel) if self._steered else 0.0
        rate = math.radians(rover.steering.rate) if self._steered else 0.0
        self._steering_rate = STEERING_HEADROOM * rate
        self._aligning = rover.can.gives("steering_encoder")
        self._test: WatchdogTest | None = None
        self._unsound: dict[Axis, Finding] = {}
        self._loops: dict[Axis, SpeedLoop | AngleLoop] = {}
        self._adopt(memory.plan or (WheelPlan(),) * len(rover.wheels))
        self._new_modes = dict.fromkeys(self._axes if self.verified else (), MODE_REPEATS)
        self._read_at = self._arming_at = LONG_AGO
        self._unused = 0.0  # the time that the loops have yet to integrate over
        self._turned: list[float] = []  # each joint's angle by its motor,
        self._angles: list[float] = []  # and by its absolute encoder, if it has one
        self._offsets = dict(memory.steering_offsets)  # by wheel, for those that are aligned
        self._steering: dict[int, float] = {}
        self._started: float | None = None
        self._testing: list[Frame] = []
        self._to_arm: list[Axis] = []
        self._clearing = False
        self._zero_lost: list[Fault] = []
        self._gap = False  # in the feedback, since `_turned` was read
        self.wheels: Wheels | None = None
        """None while any feedback is stale."""
        self.problem = "waiting for the motors"
        self.faults: list[Fault] = []

    @property
    def verified(self) -> bool:
        return self.memory.watchdogs_verified

    def read(self, now: float, frames: Sequence[CanFrame]) -> None:
        if self._started is None:
            self._started = now
        self._controllers.hear(now, self._feedback.read(frames))
        self._panel.read(now)
        self._unused = min(self._unused + now - self._read_at, 2 * boards.PERIOD)
        self._read_at = now
        self.wheels, self.faults, self._testing, self._to_arm = None, [], [], []
        if missing := self._feedback.missing(now):
            starting = now - self._started < ROLL_CALL
            self.problem = "waiting for the motors" if starting else self._absence(missing)
            self._test = None  # it would take the gap for time in which a watchdog had to trip
            self._gap = True
            return
        speeds, currents, turned = self._controllers.measure()
        if self._gap and not self._aligning:
            self._look_for_lost_zeros(turned)
        self._turned, self._gap = turned, False
        self._angles = self._instruments.steering_angles() or self._turned
        self.problem = self._miswiring() or self._prepare(now)
        self.wheels = self._readings(now, speeds, currents)
        if self.wheels is None and not self.faults:
            self.problem = "a motor controller or sensor reports something that is not a number"

    def imu(self, now: float) -> Imu | None:
        return self._instruments.imu(now)

    def panel(self) -> tuple[bool, float]:
        return self._panel.pressed, self._panel.lit_for

    def clear(self) -> None:
        """A controller with an error is armed once more, which clears one that has passed."""
        self._clearing, self._zero_lost = True, []

    def follow(self, plan: Sequence[WheelPlan]) -> None:
        if tuple(plan) == self._plan:
            return
        before = self._sources
        self._adopt(tuple(plan))
        self.memory = replace(self.memory, plan=self._plan)
        for axis, was, source in zip(self._axes, before, self._sources, strict=True):
            if source != was:
                self._loops.pop(axis, None)
                self._new_modes[axis] = MODE_REPEATS
                if axis.steers and source == "both" and was != "motor_encoder":
                    self._forget_alignment(axis)

    def drive(
        self, speeds: Sequence[float], angles: Sequence[float], joints: Sequence[float] = ()
    ) -> list[Frame]:
        if self.problem or not math.isfinite(sum(speeds) + sum(angles)):
            return self.brake()
        steering, travel = self._steering, self._travel
        for k in steering:
            angle = angles[k]
            steering[k] = travel if angle > travel else -travel if angle < -travel else angle
        if (fastest := max(map(abs, speeds))) > self._max_speed:
            speeds = [self._max_speed / fastest * speed for speed in speeds]
        return self._setpoints(speeds)

    def brake(self) -> list[Frame]:
        """The watchdog test needs silence instead."""
        return self._setpoints([0.0] * len(self._rover.wheels)) if self.verified else []

    def housekeeping(
        self, now: float, lamp: bool | None, *, acknowledge: bool = False
    ) -> list[Frame]:
        """Any testing, arming or polling that is due, the lamp and the clutches."""
        frames, axes, self._testing, self._to_arm = self._testing, self._to_arm, [], []
        if axes:  # first a braking setpoint, since an idle motor may still remember its old one
            frames = self.brake()
            for axis in axes:
                speed = self._steering_rate if axis.steers else self._max_speed
                frames += self._controllers.arming(axis, self._modes[axis.index], speed)
        if self.wheels is not None:
            frames += self._controllers.poll() if self.verified else ()
            frames += self._panel.switch(now, lamp, self._clutches, acknowledge)
            if self._panel.lit_at != self.memory.lamp_lit_at:
                self.memory = replace(self.memory, lamp_lit_at=self._panel.lit_at)
        return frames

    def traffic(self) -> list[Stream]:
        return self._feedback.traffic() + self._controllers.traffic() + self._panel.traffic()

    def _adopt(self, plan: tuple[WheelPlan, ...]) -> None:
        """Works out each motor's source of feedback, and its mode."""
        self._plan = plan
        self._clutches = sum(wheel.clutch_open << k for k, wheel in enumerate(plan))
        self._sources: list[str] = [plan[k].feedback for k in self._driven]
        for source in (plan[k].steering_feedback for k in self._steered):
            self._sources.append(source if self._aligning or source in _OWN_ENCODER else "off")
        self._soft = [axis for axis in self._axes if self._sources[axis.index] not in _OWN_ENCODER]
        self._modes = [
            TORQUE if axis in self._soft else ANGLE if axis.steers else SPEED for axis in self._axes
        ]

    def _readings(self, now: float, speeds: list[float], currents: list[float]) -> Wheels | None:
        """None if any is not a number."""
        count = len(self._rover.wheels)
        by_motor, by_encoder = [0.0] * count, [0.0] * count
        for k, turned, angle in zip(self._steered, self._turned, self._angles, strict=True):
            by_motor[k], by_encoder[k] = turned + self._offsets.get(k, angle - turned), angle
        closed = [True] * len(speeds)
        wheels = Wheels(speeds, [], [], currents, closed, by_motor, by_encoder, [], [])
        wheels.age = self._feedback.age(now)
        sound = sum(map(abs, speeds + currents + by_motor + self._angles)) < ABSURD
        sound &= self._instruments.add_to(now, wheels)
        for name, nothing in _OF_A_MOTOR.items() if len(speeds) < count else ():
            if read := dict(zip(self._driven, getattr(wheels, name), strict=False)):
                setattr(wheels, name, [read.get(k, nothing) for k in range(count)])
        return wheels if sound else None

    def _setpoints(self, speeds: Sequence[float]) -> list[Frame]:
        """Every setpoint to every protocol passes here, and none that is absurd gets through."""
        held, offsets = self._steering, self._offsets
        values: list[float | None] = [speeds[k] for k in self._driven]
        values += [held[k] - offsets[k] if k in held else None for k in self._steered]
        for axis in self._soft:
            values[axis.index] = self._torque(axis, speeds)
        if not sum(map(abs, filter(None, values))) < ABSURD:
            values = [None if mode == ANGLE else 0.0 for mode in self._modes]
        frames = self._controllers.setpoints(self._modes, values)
        self._unused = 0.0
        for axis in [a for a in self._new_modes if not a.steers or a.wheel in held]:
            frames += self._controllers.switching(axis, self._modes[axis.index])
            self._new_modes[axis] -= 1
            if not self._new_modes[axis]:
                del self._new_modes[axis]
        return frames

    def _torque(self, axis: Axis, speeds: Sequence[float]) -> float:
        """With no fresh reading to close a loop on, there is none."""
        wheels, k, source = self.wheels, axis.wheel, self._sources[axis.index]
        if wheels is None or source == "off" or (axis.steers and k not in self._steering):
            self._loops.pop(axis, None)
            return 0.0
        if axis.steers:
            loop = self._loops.setdefault(axis, AngleLoop(axis.motor, self._steering_rate))
            return loop.torque(self._steering[k], wheels.steering_wheel_encoder[k], self._unused)
        if source == "none" or not getattr(wheels, source):
            return self._fair_share(wheels, speeds, k) * axis.motor.torque_per_amp
        loop = self._loops.setdefault(axis, SpeedLoop(axis.motor))
        return loop.torque(speeds[k], getattr(wheels, source)[k], self._unused)

    def _fair_share(self, wheels: Wheels, speeds: Sequence[float], index: int) -> float:
        """The current for a wheel with no sensor: what the sound wheels typically pull with.
        A rover that skids turns by braking one side, so there it does as its own side does."""
        sides = [wheel.place.endswith("left") for wheel in self._rover.wheels]
        pulls = [
            wheels.current[k] * math.copysign(1, speeds[k])
            for k in self._driven
            if self._plan[k].feedback == "motor_encoder"
            and (self._steered or sides[k] == sides[index])
        ]
        if not (pulls and speeds[index]):
            return 0.0
        pull = max(0.0, statistics.median_low(pulls)) if self._steered else statistics.fmean(pulls)
        return pull * math.copysign(1, speeds[index])

    def _absence(self, missing: list[int]) -> str:
        first, *others = dict.fromkeys(self._feedback.sources[key].sender for key in missing)
        problem = f"nothing from {first}" + (f" and {len(others)} more" if others else "")
        if strangers := self._controllers.strangers:
            problem += f"; nodes {strangers} answer but are not in the rover's file"
        return problem

    def _miswiring(self) -> str:
        for axis, plugged in self._instruments.misplugged():
            self.faults.append(Fault(axis.component, "miswired"))
            return f"{axis.component} is wired to node {plugged}, not to node {axis.node}"
        return ""

    def _prepare(self, now: float) -> str:
        """Takes the motors one step towards being armed, and says what is still in the way."""
        if not self.verified and (problem := self._test_watchdogs()):
            return problem
        unready, unarmed = dict(self._controllers.unready()), []
        self.faults += self._zero_lost
        for axis, error in unready.items():
            if error:
                self.faults.append(Fault(axis.component, error))
            left_to_trip = axis in self._soft and not self._rover.can.speaks.takes_torque
            if (self._clearing or not error) and not left_to_trip:
                unarmed.append(axis)
                if axis.steers and self._sources[axis.index] == "both" and self._aligning:
                    self._forget_alignment(axis)
                elif axis.steers and not self._aligning:
                    self._hold_steering(axis)
        if len(self._steering) < len(self._steered):
            for axis in self._controllers.steering_axes:
                if axis.wheel not in self._steering and axis not in unready:
                    self._hold_steering(axis)
        if unarmed and (self._clearing or now - self._arming_at > ARMING_PERIOD):
            self._arming_at = now
            self._to_arm = [a for a in unarmed if not a.steers or self._hold_steering(a)]
        self._clearing = False
        if self.faults:
            return f"{self.faults[0].component} reports {self.faults[0].mode}"
        return "arming the motors" if unarmed else ""

    def _test_watchdogs(self) -> str:
        """The test is repeated until it is passed."""
        self._test = self._test or self._controllers.test_watchdogs(self._axes)
        try:
            self._testing = next(self._test)
        except StopIteration as ended:
            self._test = None
            self._unsound = {axis: found for axis, found in ended.value.items() if not found.sound}
            self.memory = replace(self.memory, watchdogs_verified=not self._unsound)
        self.faults = [Fault(axis.component, "watchdog_off") for axis in self._unsound]
        for axis, finding in self._unsound.items():
            return f"the watchdog of node {axis.node} {finding.text}"
        return "" if self.verified else "testing the motors' watchdogs"

    def _hold_steering(self, axis: Axis) -> bool:
        """Holds the joint where it is. Its encoders are aligned only if they have not been."""
        k, turned, angle = axis.wheel, self._turned[axis.number], self._angles[axis.number]
        if not abs(turned) + abs(angle) < ABSURD:
            return False
        own = self._sources[axis.index] in _OWN_ENCODER
        believed = k not in self._offsets if self._aligning else own
        if believed and abs(angle) > self._travel + OVERTRAVEL:
            if (fault := Fault(axis.component, "beyond_travel")) not in self.faults:
                self.faults.append(fault)
            return False
        if k not in self._offsets:
            self._offsets[k] = angle - turned
            self.memory = replace(self.memory, steering_offsets=tuple(self._offsets.items()))
        self._steering[k] = turned + self._offsets[k] if own else angle
        return True

    def _look_for_lost_zeros(self, turned: list[float]) -> None:
        """A controller that has restarted may count from wherever its joint then stood."""
        for axis, was, angle in zip(self._controllers.steering_axes, self._turned, turned):  # noqa: B905
            if abs(angle - was) > OVERTRAVEL and abs(angle) < OVERTRAVEL:
                self._zero_lost.append(Fault(axis.component, "zero_lost"))
                self._steering.pop(axis.wheel, None)

    def _forget_alignment(self, axis: Axis) -> None:
        """For a steering motor whose encoder may have lost its count."""
        self._offsets.pop(axis.wheel, None)
        self._steering.pop(axis.wheel, None)
