"""Everything on one simulated rover's CAN bus: motor controllers, sensors, the panel and clutches.
It has only what the rover's file says is fitted."""

import math
import struct
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any, Final, Protocol

import numpy as np

from grouser.bus.clock import Every
from grouser.bus.messages import Truth
from grouser.common.jit import Matrix
from grouser.hardware.canbus import boards
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.motors.odrive import frames as odrive
from grouser.hardware.sim import servos
from grouser.hardware.sim.faults import BrokenParts
from grouser.hardware.sim.firmware import Firmware, Handler
from grouser.hardware.sim.instruments import DescribedDevices, Readings, SensorBoards
from grouser.hardware.sim.sensors import Sensors
from grouser.hardware.sim.wire import Wire
from grouser.hardware.spec.axes import Axis, axes_of
from grouser.hardware.spec.rover import Rover

FREE_SPEED: Final = 3.0
"""A motor that runs away is assumed to reach this many times its top speed in service."""


class Devices(Protocol):
    """All that the simulator asks of a protocol's electronics."""

    wire: Wire
    button_pressed: bool
    lamp_lit_at: float | None
    driven_at: float

    @property
    def broken(self) -> BrokenParts: ...

    @property
    def wheel_motors(self) -> Sequence[Any]:
        """Each says whether it is `armed`."""

    def step(self, now: float, history: Matrix, step: int) -> None:
        """Runs the watchdogs, and sends whichever frames are due."""

    def add_to(self, truth: Truth) -> None:
        """Whatever is true only of such a rover."""


class Electronics:
    def __init__(
        self,
        name: str,
        rover: Rover,
        model: Any,
        data: Any,
        servo_rows: Matrix,
        rng: np.random.Generator,
    ) -> None:
        load = rover.mass / len(rover.wheels) * rover.tyre.radius**2
        top_spin = rover.limits.fast_speed / rover.tyre.radius

        def controller(axis: Axis) -> Firmware:
            part = "steering" if axis.steers else "rotor"
            row = servo_rows[model.actuator(f"{name}/{part}/{axis.place}").id]
            row[servos.GAIN] = servos.BANDWIDTH * (load + axis.motor.output_inertia)
            top = math.radians(rover.steering.rate) if axis.steers else top_spin
            row[servos.FREE_SPEED] = FREE_SPEED * top
            firmware: Firmware = resolve_name(rover.can.speaks.firmware)(axis, rover, row)
            return firmware

        self.motors = [controller(axis) for axis in axes_of(rover)]
        self.wheel_motors = self.motors[: len(rover.driven)]
        self.steering_motors = self.motors[len(rover.driven) :]
        self._handlers: dict[int, list[Handler]] = {}
        for motor in self.motors:
            for identifier, handler in motor.handlers().items():
                self._handlers.setdefault(identifier, []).append(handler)
        self._panel = rover.can.has_board("panel")
        if self._panel:
            self._handlers[boards.SWITCHES_ID] = [self._switch]
        self.wire = Wire(self._receive)
        self.button_pressed = self._press_unacknowledged = False
        self.lamp_lit_at: float | None = None
        self.driven_at = 0.0
        self._sensors = Sensors(name, rover, model, rng)
        self._boards = SensorBoards(rover)
        self._described = DescribedDevices(rover.can.layout) if rover.can.layout else None
        self.broken = BrokenParts(name, rover, model, servo_rows, rng.spawn(1)[0])
        self._clutched = rover.wheel_motor.clutch_torque is not None
        self._clutches_open = 0
        self._rotor_angles = [0.0] * len(rover.driven)
        self._sampling = Every(boards.PERIOD)
        self._heartbeats = Every(odrive.HEARTBEAT_PERIOD)
        self._now = 0.0

    def step(self, now: float, history: Matrix, step: int) -> None:
        self._now = now
        self._press_unacknowledged |= self.button_pressed
        for motor in self.wheel_motors:
            if motor.driven:
                self.driven_at = now
                break
        for motor in self.motors:
            if motor.watchdog is not None and now - motor.fed_at > motor.watchdog:
                motor.time_out()
        if self._sampling.due(now):
            read = self._sensors.read(history, step)
            self.broken.distort(now, read)
            self.wire.from_devices(self._sample(now, read))

    def add_to(self, truth: Truth) -> None:
        """It has nothing to add."""

    def _receive(self, identifier: int, data: bytes) -> None:
        for handler in self._handlers.get(identifier, ()):
            try:
                if answer := handler(self._now, data):
                    self.wire.from_devices(answer)
            except struct.error:
                continue

    def _switch(self, now: float, data: bytes) -> None:
        lamp, asked_open, acknowledged = boards.SWITCHES.unpack(data)
        self._press_unacknowledged &= not acknowledged
        if self._clutched and asked_open != self._clutches_open:
            self._clutches_open = asked_open
            self.broken.work_clutches(asked_open)
        if not lamp:
            self.lamp_lit_at = None
        elif self.lamp_lit_at is None:
            self.lamp_lit_at = now

    def _sample(self, now: float, read: Readings) -> list[Frame]:
        frames: list[Frame] = []
        angles, currents = self._rotor_angles, read["current"]
        for k, speed in enumerate(read["motor_encoder"]):
            angles[k] += speed * boards.PERIOD
            frames += self.wheel_motors[k].report(angles[k], speed, currents[k])
        for k, angle in enumerate(read["steering_motor_encoder"]):
            frames += self.steering_motors[k].report(angle, 0.0, 0.0)
        frames += self._boards.frames(read, self._clutches_open)
        if self._panel:
            lit = 0
            if self.lamp_lit_at is not None:
                lit = min(max(int((now - self.lamp_lit_at) / boards.LAMP_STEP), 1), 0xFFFF)
            frames.append((boards.PANEL_ID, boards.PANEL.pack(self._press_unacknowledged, lit)))
        if self._heartbeats.due(now):
            frames += [frame for motor in self.motors for frame in motor.heartbeat()]
        if self._described:
            return self._described.frames(now, frames, read, self.button_pressed)
        return frames
