"""Motor controllers that a DBC file and the table `[can.signals]` describe.

They take no torque, since every maker switches modes in its own way. A motor that is to be off
gets no setpoints, so that its watchdog cuts it; or a speed of 0, if it shares their frame.
"""

from collections.abc import Iterable, Sequence
from typing import Final

from grouser.hardware.canbus.feedback import Feedback
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.motors import controllers as base
from grouser.hardware.motors.controllers import Controllers, Finding, WatchdogTest
from grouser.hardware.sensors.can_sensors import ABSURD
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.can_layout import Change, Field
from grouser.hardware.spec.rover import Rover

HOLDING: Final = 0.05
"""Radians that a joint may move while it is told to stay."""


class DescribedControllers(Controllers):
    test_powers_motors = True

    def __init__(self, rover: Rover, feedback: Feedback) -> None:
        super().__init__(rover, feedback)
        assert rover.can.layout is not None
        self._layout = layout = rover.can.layout
        fields = layout.fields
        self._outputs = (*fields["speed_setpoint"], *fields.get("angle_setpoint", ()))
        self._masks = [~field.mask for field in self._outputs]
        self._words = {key: message.word for key, message in layout.messages.items()}
        for field in fields["speed_setpoint"]:  # whose raw 0 may be full speed backwards
            self._words[field.identifier] &= ~field.mask
            self._words[field.identifier] |= field.word(0.0)
        self._unknown = {field.identifier for field in fields.get("angle_setpoint", ())}
        self._bolted: set[Axis] = set()
        self._counters: dict[int, dict[int, Field]] = {}
        for field in (*fields.get("counter", ()), *fields.get("steering_counter", ())):
            self._counters.setdefault(field.identifier, {})[field.mask] = field
        self._speeds = self._readings(self.wheel_axes, "speed")
        self._currents = self._readings(self.wheel_axes, "current")
        self._angles = self._readings(self.steering_axes, "angle")
        self._timeouts = [field for field in self._flags("timed_out") if field]
        self._readies, self._errors = self._flags("ready"), self._flags("error")

    def measure(self) -> tuple[list[float], list[float], list[float]]:
        data = self._feedback.data
        speeds, currents, angles = (
            [way * field.value(data[field.identifier]) for field, way in readings]
            for readings in (self._speeds, self._currents, self._angles)
        )
        return speeds, currents, angles

    def unready(self) -> list[tuple[Axis, str]]:
        found = []
        for axis, ready in zip(self.axes, self._readies, strict=True):
            error = self._error(axis)
            if error or self._says(self._timeouts[axis.index]) or (ready and not self._says(ready)):
                found.append((axis, error))
        return found

    def setpoints(self, modes: Sequence[int], values: Sequence[float | None]) -> list[Frame]:
        """A frame that holds a steering angle is not sent until that angle is known."""
        words, wanted, unknown = self._words, {}, set()
        for axis, field, mode, value in zip(self.axes, self._outputs, modes, values, strict=True):
            key = field.identifier
            if value is None:
                unknown.add(key)
            elif mode != base.TORQUE or not axis.steers:
                value = 0.0 if mode == base.TORQUE else axis.direction * value
                words[key] = words[key] & self._masks[axis.index] | field.word(value)
            if mode != base.TORQUE:
                wanted[key] = True
        self._unknown = unknown
        return [self._frame(key) for key in wanted if key not in unknown]

    def test_watchdogs(self, axes: Sequence[Axis]) -> WatchdogTest:
        """Their flags fall only for setpoints, so each is told to hold still. A joint that moves
        instead has an angle and a setpoint that disagree, and is never told again."""
        modes = [base.ANGLE if axis.steers else base.SPEED for axis in self.axes]
        held, seen = self.measure()[2], self._feedback.seen

        def watch() -> None:
            for axis, was, angle in zip(self.steering_axes, held, self.measure()[2], strict=True):
                if axis in axes and abs(angle - was) > HOLDING:
                    self._bolted.add(axis)

        def feed(raised: Sequence[Axis]) -> list[Frame]:
            values: list[float | None] = [0.0] * len(self.wheel_axes)
            for axis, angle in zip(self.steering_axes, held, strict=True):
                known = axis in axes and abs(angle) < ABSURD and axis not in self._bolted
                values.append(angle if known else None)
            resets = [change for axis in raised for change in self._layout.reset[axis.index]]
            return self.setpoints(modes, values) + self._changed(resets)

        def flag(axis: Axis) -> tuple[float, bool]:
            if axis.steers:
                watch()
            field = self._timeouts[axis.index]
            return seen[field.identifier], self._says(field)

        period = max(self._layout.messages[field.identifier].period for field in self._timeouts)
        found = yield from self._let_trip(axes, feed, flag, period, base.ANSWER_TIME + 2 * period)
        text = "cannot be tested, as the joint moved when told to stay"
        bolted = Finding(False, f"{text}; check angle_setpoint's entry")
        return found | dict.fromkeys(self._bolted, bolted)

    def arming(self, axis: Axis, mode: int, top_speed: float) -> list[Frame]:
        return self._changed((*self._layout.reset[axis.index], *self._layout.arm[axis.index]))

    def _take(self, identifier: int, data: bytes) -> None:
        """Nothing tells another node's frames from those of any other device."""

    def _readings(self, axes: Sequence[Axis], role: str) -> list[tuple[Field, float]]:
        fields = self._layout.fields
        return [(self._heed(a, fields[role][a.number]), a.direction) for a in axes]

    def _flags(self, role: str) -> list[Field | None]:
        fields = [(a, self._layout.of_motor(role, a.number, steers=a.steers)) for a in self.axes]
        return [field and self._heed(axis, field) for axis, field in fields]

    def _heed(self, axis: Axis, field: Field) -> Field:
        message = self._layout.messages[field.identifier]
        self._expect(axis, field.identifier, message.size, message.name, message.period)
        return field

    def _says(self, flag: Field) -> bool:
        return flag.is_true(self._feedback.data[flag.identifier])

    def _error(self, axis: Axis) -> str:
        """One signal may tell both errors and the timeout, which is not one."""
        field, timeout = self._errors[axis.index], self._timeouts[axis.index]
        if field is None or not self._says(field):
            return ""
        same = (field.identifier, field.mask) == (timeout.identifier, timeout.mask)
        if same and self._says(timeout):
            return ""
        code = int(field.raw(self._feedback.data[field.identifier]))
        return field.names.get(code, f"error_{code:#x}").lower()

    def _changed(self, changes: Iterable[Change]) -> list[Frame]:
        known = [change for change in changes if change.identifier not in self._unknown]
        return [self._frame(change.identifier, change.mask, change.word) for change in known]

    def _frame(self, key: int, mask: int = 0, word: int = 0) -> Frame:
        """The message as it stands, but for the bits of `mask`. Its counters move on."""
        size = self._layout.messages[key].size
        for counter in self._counters.get(key, {}).values():
            count = counter.raw(self._words[key].to_bytes(size, "little")) + 1
            count = count if count <= counter.high else counter.low
            self._words[key] = self._words[key] & ~counter.mask | counter.raw_word(count)
        return key, (self._words[key] & ~mask | word).to_bytes(size, "little")
