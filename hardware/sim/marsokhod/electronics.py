"""The nine boards on one simulated rover's bus, wired to its motors and sensors."""

from typing import Any, Final

import numpy as np

from grouser.bus.messages import Truth
from grouser.common.jit import Matrix
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.motors.marsokhod import frames
from grouser.hardware.motors.marsokhod.frames import MOTORS, SENSOR_BOARD, WHEELS, Kind, Line
from grouser.hardware.sim.faults import BETWEEN_DROPOUTS, DROPOUT, BrokenParts
from grouser.hardware.sim.marsokhod import machinery
from grouser.hardware.sim.marsokhod.firmware import MotorBoard, SensorBoard
from grouser.hardware.sim.marsokhod.specimen import specimen
from grouser.hardware.sim.sensors import Sensors
from grouser.hardware.sim.wire import Wire
from grouser.hardware.spec.articulated import BOARDS, ENCODERS
from grouser.hardware.spec.calibration import GRAVITY
from grouser.hardware.spec.rover import Rover

GYRO_NULLS: Final = (490, 520)
SUPPLY_NOISE: Final = 0.015
"""Volts."""


class Connectors(BrokenParts):
    """Adds boards that lose their power, and encoders that lose their signal."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.faults: list[tuple[str, str]] = []
        self._flips: dict[str, tuple[float, bool]] = {}

    def set(self, component: str, mode: str, *, active: bool, size: float | None = None) -> None:
        if component not in (*BOARDS, *ENCODERS):
            super().set(component, mode, active=active, size=size)
        elif active:
            self.faults.append((component, mode))
        else:
            self.faults.remove((component, mode))

    def unplugged(self, now: float) -> list[str]:
        """A loose connector is open, and then closed, for random times."""
        parts = []
        for component, mode in self.faults:
            flips_at, is_open = self._flips.get(component, (now, False))
            if mode == "loose" and now >= flips_at:
                is_open = not is_open
                spell = self._rng.uniform(*(DROPOUT if is_open else BETWEEN_DROPOUTS))
                self._flips[component] = (now + spell, is_open)
            if is_open or mode != "loose":
                parts.append(component)
        return parts


class Boards:
    """It stands where `Electronics` does on other rovers."""

    def __init__(
        self,
        name: str,
        rover: Rover,
        model: Any,
        data: Any,
        servo_rows: Matrix,
        rng: np.random.Generator,
    ) -> None:
        self._bits, self._rng = rover.can.control_bits, rng
        self.machinery = machinery.Machinery(name, rover, model, data, rng)
        self.broken = Connectors(name, rover, model, servo_rows, rng.spawn(1)[0])
        self.wire = Wire(self._receive)
        self._now = self.driven_at = 0.0
        self.motor_boards = [self._power_on(number) for number in range(MOTORS)]
        self.sensor_board = SensorBoard(0.0)
        self.button_pressed = self._press_unreported = False
        self.lamp_lit_at: float | None = None
        self._sensors = Sensors(name, rover, model, rng)
        self._history: tuple[Matrix, int] | None = None
        self._unplugged: list[str] = []
        self._gyro = Line(-frames.GYRO_STEP, frames.GYRO_STEP * rng.uniform(*GYRO_NULLS))
        self._accelerometer = [
            Line(2 * GRAVITY / (high - low), -GRAVITY * (high + low) / (high - low))
            for low, high in specimen(rover.specimen).accelerometer
        ]

    @property
    def wheel_motors(self) -> list[MotorBoard]:
        return self.motor_boards[:WHEELS]

    def step(self, now: float, history: Matrix, step: int) -> None:
        dt, self._now = now - self._now, now
        if self._history is None:  # the rover has only now been set down
            self.machinery.step(0.0)
            self.motor_boards = [self._power_on(number) for number in range(MOTORS)]
        self._history = (history, step)
        self._press_unreported |= self.button_pressed
        if any(board.duty for board in self.motor_boards):
            self.driven_at = now
        self.machinery.step(dt)
        unplugged = self._unplugged = self.broken.unplugged(now)
        angles = self.machinery.rows[:, machinery.ANGLE].tolist()
        for number, board in enumerate(self.motor_boards):
            board.count(now, angles[number], connected=ENCODERS[number] not in unplugged)
            if BOARDS[number] in unplugged:
                self.motor_boards[number] = self._power_on(number)
                self.motor_boards[number].armed = False
                self._energise(number)
        if BOARDS[SENSOR_BOARD] in unplugged:
            self.sensor_board, self.lamp_lit_at = SensorBoard(now), None
        for frame in self.sensor_board.watch(now):
            self.wire.from_devices([frame])
            self._receive(*frame)

    def add_to(self, truth: Truth) -> None:
        truth.bend = self.machinery.bends
        truth.voltage, truth.energy = self.machinery.shared[: machinery.ENERGY + 1].tolist()

    def _power_on(self, number: int) -> MotorBoard:
        angle = self.machinery.rows[number, machinery.ANGLE]
        return MotorBoard(number, self._bits, self._now, angle)

    def _energise(self, number: int) -> None:
        rows, duty = self.machinery.rows, self.motor_boards[number].duty
        if rows[number, machinery.DUTY] != duty:
            rows[number, machinery.DUTY] = duty
            self.machinery.step(0.0)

    def _receive(self, identifier: int, data: bytes) -> None:
        target = frames.split(identifier)
        if target is None or BOARDS[target[0]] in self._unplugged:
            return
        number, kind = target
        if number < MOTORS:
            self.motor_boards[number].armed = True
            self.wire.from_devices(self.motor_boards[number].receive(kind, data))
            self._energise(number)
        elif kind == Kind.CONFIGURE and len(data) == 1:
            self.wire.from_devices(self.sensor_board.set_switch(data[0]))
        elif kind == Kind.CONTROL and len(data) == 8:
            self.sensor_board.show(self._now, data)
            self.lamp_lit_at = (self.lamp_lit_at or self._now) if self.sensor_board.white else None
            self.wire.from_devices(self._measure())

    def _measure(self) -> list[Frame]:
        if self._history is None:
            return []
        read, rear = self._sensors.read(*self._history), self.sensor_board.rear
        self.broken.distort(self._now, read)
        voltage = self.machinery.shared[machinery.VOLTAGE] + self._rng.normal(0, SUPPLY_NOISE)
        lines = (self._gyro, *self._accelerometer, frames.TILTS[rear], frames.SUPPLY)
        values = (read["gyro"][2], *read["accelerometer"], read["suspension"][rear], voltage)
        yaw, x, y, z, tilt, supply = (
            min(max(round(line.counts(value)), 0), 1023)
            for line, value in zip(lines, values, strict=True)
        )
        pressed, self._press_unreported = self._press_unreported, self.button_pressed
        answer = frames.Measurements(yaw, x, y, z, tilt, supply, rear, pressed)
        return [(frames.identifier(SENSOR_BOARD, Kind.REPORT), answer.pack())]
