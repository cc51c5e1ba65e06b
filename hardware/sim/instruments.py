"""The frames of a simulated rover's sensors: our boards', and those that a DBC file describes."""

import math
from collections.abc import Iterable
from typing import Final

from grouser.bus.clock import EPSILON
from grouser.hardware.canbus import boards
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.sensors.can_sensors import IMU_SIGNALS
from grouser.hardware.spec.can_layout import Layout
from grouser.hardware.spec.rover import Rover

Readings = dict[str, list[float]]

_READINGS: Final = {
    "hall": ("hall", 0),
    "wheel_encoder": ("wheel_encoder", 0),
    "steering_encoder": ("steering_wheel_encoder", 0),
    "suspension": ("suspension", 0),
    "suspension_rate": ("suspension_rate", 0),
    "ground_speed": ("velocimeter", 0),
    **{role: ("gyro" if k < 3 else "accelerometer", k % 3) for k, role in enumerate(IMU_SIGNALS)},
}
"""For each signal of a sensor, its reading, and the place in that of its first value."""


class SensorBoards:
    """Only those that the rover's file says are fitted."""

    def __init__(self, rover: Rover) -> None:
        can, wheels = rover.can, rover.wheels
        self._nodes = [(k, wheels[k].node) for k in rover.driven if can.has_board("wheel")]
        steered = rover.steered if can.has_board("steering") else []
        self._joints = [(boards.STEERING_ID + k, wheels[k].steering_node) for k in steered]
        self._suspension, self._imu = can.has_board("suspension"), can.has_board("imu")
        self._velocimeter = rover.sensors.velocimeter and "ground_speed" not in can.signals
        self._none = [0.0] * len(wheels)

    def frames(self, read: Readings, clutches_open: int) -> list[Frame]:
        frames, none, pack = [], self._none, boards.WHEEL.pack
        if self._nodes:
            outer = _counts(read.get("wheel_encoder", none), boards.SPEED_STEP)
            hall = _counts(read.get("hall", none), boards.SPEED_STEP)
            for n, (k, node) in enumerate(self._nodes):
                board = pack(outer[n], hall[n], not clutches_open >> k & 1, node)
                frames.append((boards.WHEEL_ID + k, board))
        if self._joints:
            angles = _counts(read["steering_wheel_encoder"], boards.ANGLE_STEP)
            for (identifier, plug), angle in zip(self._joints, angles, strict=True):
                frames.append((identifier, boards.STEERING.pack(angle, plug)))
        if self._suspension:
            angles = _counts(read["suspension"], boards.ANGLE_STEP)
            for k, rate in enumerate(_counts(read["suspension_rate"], boards.SPEED_STEP)):
                frames.append((boards.SUSPENSION_ID + k, boards.SUSPENSION.pack(angles[k], rate)))
        if cells := read.get("load_cell"):
            forces = _counts(cells + none, boards.FORCE_STEP)
            for k in range(len(none)):
                board = boards.LOAD_CELL.pack(forces[k], forces[len(none) + k])
                frames.append((boards.LOAD_CELL_ID + k, board))
        if self._velocimeter:
            board = boards.VELOCIMETER.pack(*_counts(read["velocimeter"], boards.GROUND_SPEED_STEP))
            frames.append((boards.VELOCIMETER_ID, board))
        if self._imu:
            accel = boards.VECTOR.pack(*_counts(read["accelerometer"], boards.ACCEL_STEP))
            gyro = boards.VECTOR.pack(*_counts(read["gyro"], boards.GYRO_STEP))
            frames += (boards.ACCEL_ID, accel), (boards.GYRO_ID, gyro)
        return frames


class DescribedDevices:
    """Sends each message of the DBC file as often as that says. One that is quicker than the
    sampling repeats its sample."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._due = dict.fromkeys(layout.messages, 0.0)

    def frames(
        self, now: float, others: Iterable[Frame], read: Readings, button: bool
    ) -> list[Frame]:
        """Of `others`, those that hold signals of one message are joined. The rest pass."""
        messages, fields = self._layout.messages, self._layout.fields
        frames = []
        parts = [(f.identifier, f.flag_word(button)) for f in fields.get("estop_button", ())]
        for identifier, data in others:
            if identifier in messages:
                parts.append((identifier, int.from_bytes(data, "little")))
            else:
                frames.append((identifier, data))
        for role, (reading, first) in _READINGS.items():
            for k, field in enumerate(fields.get(role, ())):
                value = read[reading][first + k]
                if role == "steering_encoder" and value < field.span[0]:
                    value += math.tau
                parts.append((field.identifier, field.word(value)))
        words: dict[int, int] = {}
        for identifier, word in parts:
            words[identifier] = words.get(identifier, 0) | word
        for identifier, word in words.items():
            message = messages[identifier]
            due = max(self._due[identifier], now - boards.PERIOD + 2 * EPSILON)
            while due <= now + EPSILON:
                frames.append((identifier, word.to_bytes(message.size, "little")))
                due += message.period
            self._due[identifier] = due
        return frames


def _counts(values: list[float], step: float) -> list[int]:
    """Readings as 16-bit signals, which saturate."""
    most = 0x7FFF * step
    return [round(x / step) if -most < x < most else 0x7FFF if x > 0 else -0x7FFF for x in values]
