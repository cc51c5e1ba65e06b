"""ODrive's CANSimple protocol, as of firmware 0.5.6 and 0.6.10. Its units are motor turns and
amperes. Setpoints and readings are the same in both."""

from enum import IntEnum, IntFlag
from struct import Struct
from typing import Final, NamedTuple

from grouser.hardware.canbus.frame import Frame


class Command(IntEnum):
    """In 0.5, the numbers of `GET_VERSION` and of the SDOs mean other things."""

    GET_VERSION = 0x00
    HEARTBEAT = 0x01
    ESTOP = 0x02
    RX_SDO = 0x04
    TX_SDO = 0x05
    SET_AXIS_STATE = 0x07
    GET_ENCODER_ESTIMATES = 0x09
    SET_CONTROLLER_MODE = 0x0B
    SET_INPUT_POS = 0x0C
    SET_INPUT_VEL = 0x0D
    SET_INPUT_TORQUE = 0x0E
    SET_LIMITS = 0x0F
    GET_IQ = 0x14
    CLEAR_ERRORS = 0x18


class AxisState(IntEnum):
    IDLE = 1
    CLOSED_LOOP_CONTROL = 8


class AxisError(IntFlag):
    """In the heartbeat of 0.5."""

    INVALID_STATE = 0x1
    MOTOR_FAILED = 0x40
    ENCODER_FAILED = 0x100
    CONTROLLER_FAILED = 0x200
    WATCHDOG_TIMER_EXPIRED = 0x800
    ESTOP_REQUESTED = 0x4000
    OVER_TEMP = 0x40000


class OdriveError(IntFlag):
    """In the heartbeat of 0.6: the active errors, and those that disarmed it. `Get_Error` has only
    the same two, apart."""

    INITIALIZING = 0x1
    SYSTEM_LEVEL = 0x2
    TIMING_ERROR = 0x4
    MISSING_ESTIMATE = 0x8
    BAD_CONFIG = 0x10
    DRV_FAULT = 0x20
    MISSING_INPUT = 0x40
    DC_BUS_OVER_VOLTAGE = 0x100
    DC_BUS_UNDER_VOLTAGE = 0x200
    DC_BUS_OVER_CURRENT = 0x400
    DC_BUS_OVER_REGEN_CURRENT = 0x800
    CURRENT_LIMIT_VIOLATION = 0x1000
    MOTOR_OVER_TEMP = 0x2000
    INVERTER_OVER_TEMP = 0x4000
    VELOCITY_LIMIT_VIOLATION = 0x8000
    POSITION_LIMIT_VIOLATION = 0x10000
    WATCHDOG_TIMER_EXPIRED = 0x1000000
    ESTOP_REQUESTED = 0x2000000
    SPINOUT_DETECTED = 0x4000000
    BRAKE_RESISTOR_DISARMED = 0x8000000
    THERMISTOR_DISCONNECTED = 0x10000000
    CALIBRATION_ERROR = 0x40000000


class Release(NamedTuple):
    """`clearing` is the data of `Clear_Errors`: in 0.6, that the LED is not to blink."""

    name: str
    errors: type[IntFlag]
    watchdog: int
    only_setpoints_feed: bool
    clearing: bytes


RELEASE_0_5: Final = Release("0.5", AxisError, int(AxisError.WATCHDOG_TIMER_EXPIRED), False, b"")
RELEASE_0_6: Final = Release(
    "0.6", OdriveError, int(OdriveError.WATCHDOG_TIMER_EXPIRED), True, b"\0"
)
RELEASES: Final = (RELEASE_0_5, RELEASE_0_6)

NOT_CALIBRATED: Final = 14
"""A procedure's result, which 0.6 has in the sixth byte of its heartbeat."""


class ControlMode(IntEnum):
    TORQUE = 1
    VELOCITY = 2
    POSITION = 3


INPUT_PASSTHROUGH: Final = 1
HEARTBEAT_PERIOD: Final = 0.1

HEARTBEAT: Final = Struct("<IB3x")  # axis error, axis state
AXIS_STATE: Final = Struct("<I4x")
ENCODER_ESTIMATES: Final = Struct("<ff")  # position, velocity
CONTROLLER_MODE: Final = Struct("<II")  # control mode, input mode
INPUT: Final = Struct("<f4x")  # position, velocity or rotor torque; any feed-forward stays zero
LIMITS: Final = Struct("<ff")  # velocity, current
IQ: Final = Struct("<ff")  # setpoint, measured
VERSION: Final = Struct("<x3B3Bx")  # of the hardware, then of the firmware
SDO_READ: Final = Struct("<xHx")  # the endpoint; an opcode of 0 reads it
SDO_BOOL: Final = Struct("<xHx?")
SDO_FLOAT: Final = Struct("<xHxf")


def frame_id(node: int, command: int) -> int:
    return node << 5 | command


def split_id(identifier: int) -> tuple[int, int]:
    """The node and the command."""
    return identifier >> 5, identifier & 0x1F


def node_of(identifier: int) -> int:
    return split_id(identifier)[0]


def set_velocity(node: int, turns_per_second: float) -> Frame:
    return frame_id(node, Command.SET_INPUT_VEL), INPUT.pack(turns_per_second)


def set_state(node: int, state: AxisState) -> Frame:
    return frame_id(node, Command.SET_AXIS_STATE), AXIS_STATE.pack(state)


def set_mode(node: int, mode: ControlMode) -> Frame:
    payload = CONTROLLER_MODE.pack(mode, INPUT_PASSTHROUGH)
    return frame_id(node, Command.SET_CONTROLLER_MODE), payload


def set_limits(node: int, turns_per_second: float, amperes: float) -> Frame:
    return frame_id(node, Command.SET_LIMITS), LIMITS.pack(turns_per_second, amperes)


def clear_errors(node: int, release: Release = RELEASE_0_5) -> Frame:
    return frame_id(node, Command.CLEAR_ERRORS), release.clearing


def get_version(node: int) -> Frame:
    return frame_id(node, Command.GET_VERSION), b""


def versions(data: bytes) -> tuple[str, str]:
    """Of the firmware and of the hardware, as `flat_endpoints.json` writes them."""
    numbers = [str(number) for number in VERSION.unpack(data)]
    return ".".join(numbers[3:]), ".".join(numbers[:3])


def read_endpoint(node: int, endpoint: int) -> Frame:
    return frame_id(node, Command.RX_SDO), SDO_READ.pack(endpoint)


def describe(error: int, release: Release) -> str:
    """Such as `motor_failed, over_temp`."""
    names = [str(flag.name).lower() for flag in release.errors if error & flag]
    return ", ".join(names) or f"error_{error:#x}"
