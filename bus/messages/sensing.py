"""Messages from the rover's own devices: wheel readings, the IMU and raw traffic."""

from grouser.bus.messages.articulating import Drives
from grouser.bus.messages.base import IfFitted, Message, PerWheel, Real, Vector


class Wheels(Message):
    """Drive-train and suspension readings, all referred to the output side of the gears. Load cells
    give the force of each wheel on its leg; `ground_speed` is the velocimeter's. `age` is that of
    the oldest reading, or of the oldest sample in a burst. The setpoints are those in force, and
    are empty while it brakes."""

    motor_encoder: PerWheel
    hall: IfFitted
    wheel_encoder: IfFitted
    current: PerWheel
    clutch_closed: list[bool]
    steering_motor_encoder: PerWheel
    steering_wheel_encoder: PerWheel
    suspension: list[Real]
    suspension_rate: list[Real]
    load_cell_up: IfFitted = []
    load_cell_forward: IfFitted = []
    ground_speed: Real | None = None
    age: Real = 0.0
    speed_setpoint: IfFitted = []
    steering_setpoint: IfFitted = []
    drives: Drives | None = None


class Imu(Message):
    """Angular rate and specific force, in the rover's frame."""

    gyro: Vector
    accel: Vector


CanFrame = tuple[Real, int, bytes]
"""Time, identifier with SocketCAN's flag bits, and data."""


class CanTraffic(Message):
    """The CAN frames since the last such message, and what is wrong with the adapter."""

    received: list[CanFrame]
    sent: list[CanFrame]
    fault: str


class PortTraffic(Message):
    """As `CanTraffic`, for an actor whose port carries a stream of bytes."""

    received: list[tuple[Real, bytes]]
    sent: list[tuple[Real, bytes]]
    fault: str
