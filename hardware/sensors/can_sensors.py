"""The sensors that are not in a motor controller: our boards, and those that a DBC describes."""

import math
from collections.abc import Sequence
from typing import Final

from grouser.bus.messages import Imu, Wheels
from grouser.hardware.canbus import boards
from grouser.hardware.canbus.feedback import Feedback, Source
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.can_layout import Field
from grouser.hardware.spec.rover import Rover

IMU_SIGNALS: Final = ("gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z")

_LISTS: Final = ("hall", "wheel_encoder", "suspension", "suspension_rate")
"""Signals that are named as in `Wheels`."""

ABSURD: Final = 1e6
"""No reading or setpoint is anywhere near this in SI units. It also keeps them within a float."""


class Instruments:
    """It expects only what the rover's file says is fitted. The rover can drive without its IMU,
    velocimeter and load cells, so those are just left out once they have gone quiet."""

    def __init__(self, rover: Rover, axes: Sequence[Axis], feedback: Feedback) -> None:
        self._feedback, self._sensors = feedback, rover.sensors
        can = rover.can
        self._plugs: list[tuple[Axis, int]] = []
        for axis in axes:
            base = boards.STEERING_ID if axis.steers else boards.WHEEL_ID
            size = (boards.STEERING if axis.steers else boards.WHEEL).size
            if can.has_board("steering" if axis.steers else "wheel"):
                key = self._board(base + axis.wheel, size, f"the sensor board at {axis.unit}")
                self._plugs.append((axis, key))
        self._wheels = [key for axis, key in self._plugs if not axis.steers]
        self._joints = [key for axis, key in self._plugs if axis.steers]
        self._suspension = [
            self._board(boards.SUSPENSION_ID + k, boards.SUSPENSION.size, f"suspension encoder {k}")
            for k in range(rover.linkage.encoders if can.has_board("suspension") else 0)
        ]
        self._imu = [
            self._board(key, boards.VECTOR.size, "the IMU", essential=False)
            for key in (boards.GYRO_ID, boards.ACCEL_ID)
            if can.has_board("imu")
        ]
        cells = range(len(rover.wheels) if rover.sensors.load_cell else 0)
        self._load_cells = [boards.LOAD_CELL_ID + k for k in cells]
        for key in self._load_cells:
            self._board(key, boards.LOAD_CELL.size, "a load cell", essential=False)
        self._velocimeter = bool(rover.sensors.velocimeter) and "ground_speed" not in can.signals
        if self._velocimeter:
            size = boards.VELOCIMETER.size
            self._board(boards.VELOCIMETER_ID, size, "the velocimeter", essential=False)

        def described(role: str, *, essential: bool = True) -> tuple[Field, ...]:
            if can.layout is None:
                return ()
            for field in (fields := can.layout.fields.get(role, ())):
                message = can.layout.messages[field.identifier]
                source = Source(f"the sensor for {role}", message.name, message.period)
                feedback.expect(field.identifier, message.size, source, essential=essential)
            return fields

        self._lists = {role: fields for role in _LISTS if (fields := described(role))}
        self._angles = described("steering_encoder")
        self._motion = [f for role in IMU_SIGNALS for f in described(role, essential=False)]
        self._ground_speed = described("ground_speed", essential=False)

    def misplugged(self) -> list[tuple[Axis, int]]:
        """The motors in whose plug the board beside them reads another node's id, with that id."""
        data = self._feedback.data
        return [(axis, data[key][-1]) for axis, key in self._plugs if data[key][-1] != axis.node]

    def steering_angles(self) -> list[float]:
        """By the absolute encoders. It is empty for a rover that has none."""
        if self._angles:  # many count from 0 to 360 degrees
            angles = self._values(self._angles)
            return [math.remainder(x, math.tau) if abs(x) < ABSURD else x for x in angles]
        data, unpack = self._feedback.data, boards.STEERING.unpack
        return [unpack(data[key])[0] * boards.ANGLE_STEP for key in self._joints]

    def imu(self, now: float) -> Imu | None:
        """None unless a sample came with this tick's frames."""
        feedback = self._feedback
        keys = self._imu or [field.identifier for field in self._motion]
        if not keys or feedback.seen[keys[0]] != now:
            return None
        if not all(feedback.fresh(now, key) for key in keys[1:]):
            return None
        if self._motion:
            p, q, r, x, y, z = values = self._values(self._motion)
            return Imu((p, q, r), (x, y, z)) if sum(map(abs, values)) < ABSURD else None
        p, q, r = boards.VECTOR.unpack(feedback.data[boards.GYRO_ID])
        x, y, z = boards.VECTOR.unpack(feedback.data[boards.ACCEL_ID])
        g, a = boards.GYRO_STEP, boards.ACCEL_STEP
        return Imu((p * g, q * g, r * g), (x * a, y * a, z * a))

    def add_to(self, now: float, wheels: Wheels) -> bool:
        """Returns whether all that it added are numbers."""
        data, step = self._feedback.data, boards.SPEED_STEP
        if self._wheels:
            read = [boards.WHEEL.unpack(data[key]) for key in self._wheels]
            if self._sensors.wheel_encoder:
                wheels.wheel_encoder = [board[0] * step for board in read]
            if self._sensors.hall:
                wheels.hall = [board[1] * step for board in read]
            wheels.clutch_closed = [board[2] != 0 for board in read]
        for key in self._suspension:
            angle, rate = boards.SUSPENSION.unpack(data[key])
            wheels.suspension.append(angle * boards.ANGLE_STEP)
            wheels.suspension_rate.append(rate * step)
        self._add_traction_sensors(now, wheels)
        total = 0.0
        for name, fields in self._lists.items():
            setattr(wheels, name, values := self._values(fields))
            total += sum(map(abs, values))
        return total < ABSURD

    def _add_traction_sensors(self, now: float, wheels: Wheels) -> None:
        data, fresh, cell = self._feedback.data, self._feedback.fresh, self._sensors.load_cell
        if self._velocimeter and fresh(now, boards.VELOCIMETER_ID):
            counts = boards.VELOCIMETER.unpack(data[boards.VELOCIMETER_ID])[0]
            wheels.ground_speed = counts * boards.GROUND_SPEED_STEP
        for field in self._ground_speed:
            speed = field.value(data[field.identifier])
            if fresh(now, field.identifier) and abs(speed) < ABSURD:
                wheels.ground_speed = speed
        if cell and all(fresh(now, key) for key in self._load_cells):
            forces = [boards.LOAD_CELL.unpack(data[key]) for key in self._load_cells]
            wheels.load_cell_up = [up * boards.FORCE_STEP for up, _ in forces]
            if cell.axes == 2:
                wheels.load_cell_forward = [forward * boards.FORCE_STEP for _, forward in forces]

    def _board(self, identifier: int, size: int, sender: str, *, essential: bool = True) -> int:
        source = Source(sender, f"frame {identifier:#x}", boards.PERIOD)
        self._feedback.expect(identifier, size, source, essential=essential)
        return identifier

    def _values(self, fields: Sequence[Field]) -> list[float]:
        data = self._feedback.data
        return [field.value(data[field.identifier]) for field in fields]
