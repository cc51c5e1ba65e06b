"""The frames of our own sensor boards and panel. `configs/can/grouser.dbc` describes them too.

A board's identifier is the base given here, plus its wheel's or its suspension encoder's index.
"""

from struct import Struct
from typing import Final

from grouser.hardware.spec.capabilities import RESOLUTIONS

PERIOD: Final = 0.02
"""Of every cyclic frame but the ODrives' heartbeats."""

WHEEL_ID: Final = 0x600
WHEEL: Final = Struct("<hhBB")
"""Wheel encoder speed, Hall speed, clutch closed, and the node id coded in the motor's plug.
A sensor that is not fitted reads 0."""

STEERING_ID: Final = 0x610
STEERING: Final = Struct("<hB")
"""The absolute encoder on the steering shaft, and the node id coded in the motor's plug."""

SUSPENSION_ID: Final = 0x620
SUSPENSION: Final = Struct("<hh")
"""Angle and rate."""

GYRO_ID: Final = 0x630
ACCEL_ID: Final = 0x631
VECTOR: Final = Struct("<hhh")

VELOCIMETER_ID: Final = 0x632
VELOCIMETER: Final = Struct("<h")
"""The forward speed of the middle of the body, over the ground."""

LOAD_CELL_ID: Final = 0x650
LOAD_CELL: Final = Struct("<hh")
"""The force of the wheel on its leg: upwards, and forwards."""

PANEL_ID: Final = 0x640
PANEL: Final = Struct("<BH")
"""The emergency stop button, and how long the lamp has been on. The panel goes on reporting a
press until it is acknowledged, so that none is missed while the computer is not listening."""

SWITCHES_ID: Final = 0x641
SWITCHES: Final = Struct("<BHB")
"""To the panel: lamp on; a bit for each wheel whose clutch is to be open; press acknowledged."""

# One count, in SI units.
SPEED_STEP: Final = RESOLUTIONS["hall"]
ANGLE_STEP: Final = RESOLUTIONS["suspension"]
GYRO_STEP: Final = RESOLUTIONS["gyro"]
ACCEL_STEP: Final = RESOLUTIONS["accelerometer"]
GROUND_SPEED_STEP: Final = 0.0001
FORCE_STEP: Final = 0.02
LAMP_STEP: Final = 0.01
