"""The `Controllers` for VESCs. They need no arming: each obeys its setpoint until it times out.

Only setpoints reset the timeout, so they can be asked for their faults and settings.
"""

import math
from collections.abc import Generator, Sequence
from itertools import cycle
from typing import Final

from grouser.hardware.canbus.boards import PERIOD
from grouser.hardware.canbus.feedback import Feedback
from grouser.hardware.canbus.frame import Frame, Stream
from grouser.hardware.motors import controllers as base
from grouser.hardware.motors.controllers import Controllers, Finding, WatchdogTest
from grouser.hardware.motors.vesc import frames as vesc
from grouser.hardware.motors.vesc.frames import Packet, frame_id
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.rover import Rover

EXPIRY_MARGIN: Final = 0.03
"""Seconds. The firmware looks at its timeout every 10 ms."""

BRAKING_ABOVE: Final = 0.25
"""Of the speed limit. A faster wheel that is to stop is braked by current, which always acts at
once. A speed of 0 is ramped, and a VESC with a minimum ERPM may ignore it; but only that holds."""

_SETPOINTS: Final = (Packet.SET_RPM, Packet.SET_POS, Packet.SET_CURRENT)
_MOST: Final = 2**31 - 1


class Vescs(Controllers):
    """Both motors of a dual VESC answer in the name of the first. So each motor is asked from an
    id of its own, which no motor has, and its answers are known by where they go."""

    def __init__(self, rover: Rover, feedback: Feedback) -> None:
        super().__init__(rover, feedback)
        self._speed_step = step = vesc.speed_step(rover)
        self._wheels = [
            (self._status(axis, Packet.STATUS_1), axis.direction) for axis in self.wheel_axes
        ]
        self._joints = [self._status(axis, Packet.STATUS_4) for axis in self.steering_axes]
        self._outputs: list[list[tuple[int, float]]] = []  # by axis and mode: identifier and scale
        for axis in self.axes:
            steps = (step, vesc.SET_POS_STEP, vesc.SET_CURRENT_STEP * axis.motor.torque_per_amp)
            packets = zip(_SETPOINTS, steps, strict=True)
            self._outputs.append([(frame_id(axis.node, p), axis.direction / s) for p, s in packets])
        nodes = {axis.node for axis in self.axes}
        free = [number for number in range(vesc.HOST, 0, -1) if number not in nodes]
        self._asking_as = dict(zip(self.axes, free, strict=False))
        self._buffers = {asker: (axis, vesc.Buffer()) for axis, asker in self._asking_as.items()}
        self._answers: dict[Axis, bytes] = {}
        self._faults: dict[Axis, str] = {}
        self._brake_current = rover.can.brake_current
        self._braking_above = BRAKING_ABOVE * rover.limits.speed / rover.tyre.radius / step
        self._polls = cycle([self._request(axis, vesc.GET_HEALTH) for axis in self.axes])

    def measure(self) -> tuple[list[float], list[float], list[float]]:
        """The way that a motor pulls is that of its duty while it drives."""
        data, speeds, currents = self._feedback.data, [], []
        for key, way in self._wheels:
            erpm, current, duty = vesc.STATUS_1.unpack(data[key])
            speeds.append(way * erpm * self._speed_step)
            currents.append((-way if (duty or erpm) < 0 else way) * current * vesc.CURRENT_STEP)
        angles = [vesc.STATUS_4.unpack(data[key])[0] * vesc.POSITION_STEP for key in self._joints]
        return speeds, currents, [math.remainder(angle, math.tau) for angle in angles]

    def unready(self) -> list[tuple[Axis, str]]:
        return [(axis, fault) for axis, fault in self._faults.items() if fault]

    def setpoints(self, modes: Sequence[int], values: Sequence[float | None]) -> list[Frame]:
        frames = []
        for axis, outputs, mode, value in zip(self.axes, self._outputs, modes, values, strict=True):
            if mode == base.SPEED and value == 0 and self._is_rolling(axis):
                counts = min(round(axis.motor.current_limit / vesc.SET_CURRENT_STEP), _MOST)
                identifier = frame_id(axis.node, Packet.SET_CURRENT_BRAKE)
                frames.append((identifier, vesc.SETPOINT.pack(counts)))
            elif value is not None:
                identifier, scale = outputs[mode]
                counts = round((value % math.tau if mode == base.ANGLE else value) * scale)
                frames.append((identifier, vesc.SETPOINT.pack(max(-_MOST, min(_MOST, counts)))))
        return frames

    def test_watchdogs(self, axes: Sequence[Axis]) -> WatchdogTest:
        """The setting is not enough: an input app, such as ADC or PPM, resets the timeout too."""
        began, found = self._now, {}
        for axis in axes:
            found[axis] = self._judge_settings(axis, (yield from self._ask(axis, vesc.GET_APPCONF)))
        while self._now < began + self._timeout + EXPIRY_MARGIN:
            yield []
        for axis in [axis for axis in axes if found[axis].sound]:
            if not (health := (yield from self._ask(axis, vesc.GET_HEALTH))):
                found[axis] = base.UNANSWERED
            elif len(health) == 1:
                found[axis] = Finding(True, f"{found[axis].text}, if no input app resets it")
            elif not health[1] & vesc.TIMED_OUT:
                text = "is being fed by something else; use no input app, and close VESC Tool"
                found[axis] = Finding(False, text)
        return found

    def poll(self) -> list[Frame]:
        """No status frame has the fault code, so one motor is asked in each tick."""
        return next(self._polls)

    def roll_call(self) -> list[Frame]:
        return [vesc.ping(node) for node in range(vesc.HOST)]

    def traffic(self) -> list[Stream]:
        asked, request = self._request(self.axes[0], vesc.GET_HEALTH), vesc.GET_HEALTH
        frames = asked + vesc.buffer_frames(0, 0, vesc.FORWARD, request + bytes(2))
        return super().traffic() + [Stream(key, len(data), 1 / PERIOD) for key, data in frames]

    def _take(self, identifier: int, data: bytes) -> None:
        node, packet = vesc.split_id(identifier)
        if packet in vesc.STATUSES:
            self.answering.setdefault(node, "")
        elif packet == Packet.PONG and data:
            self.answering.setdefault(data[0], "")
        elif node in self._buffers:
            axis, buffer = self._buffers[node]
            if answer := buffer.take(packet, data):
                if answer.startswith(vesc.GET_HEALTH) and answer != vesc.GET_HEALTH:
                    self._faults[axis] = vesc.describe(answer.removeprefix(vesc.GET_HEALTH))
                self._answers[axis] = answer

    def _is_rolling(self, axis: Axis) -> bool:
        erpm: int = vesc.STATUS_1.unpack(self._feedback.data[self._wheels[axis.index][0]])[0]
        return abs(erpm) > self._braking_above

    def _status(self, axis: Axis, packet: Packet) -> int:
        name = packet.name.lower().replace("_", " ")
        return self._expect(axis, frame_id(axis.node, packet), 8, name)

    def _request(self, axis: Axis, request: bytes) -> list[Frame]:
        return vesc.buffer_frames(axis.node, self._asking_as[axis], vesc.PROCESS, request)

    def _ask(self, axis: Axis, request: bytes) -> Generator[list[Frame], None, bytes | None]:
        """Returns what follows the request in its answer."""
        asked_at, self._answers[axis] = self._now, b""
        yield self._request(axis, request)
        while not self._answers[axis].startswith(request):
            if self._now - asked_at > base.ANSWER_TIME:
                return None
            yield []
        return self._answers[axis].removeprefix(request)

    def _judge_settings(self, axis: Axis, settings: bytes | None) -> Finding:
        if settings is None or len(settings) < vesc.APPCONF.size:
            return base.UNANSWERED
        node, milliseconds, amperes = vesc.APPCONF.unpack_from(settings)
        if node != axis.node:
            return Finding(False, "cannot be read, as the firmware lays its settings out otherwise")
        sound, text = self._judge_timeout(milliseconds / 1000)
        then = f"brakes with {amperes:.3g} A" if amperes else "lets the motor coast"
        if sound and not amperes >= 0.99 * self._brake_current:
            return Finding(False, f"{then}; set its brake current to {self._brake_current:g} A")
        return Finding(sound, f"{text}, and then {then}" if sound else text)
