"""The VESC firmware's CAN protocol, as of release 6: 29-bit identifiers and big-endian data.

Speeds are electrical turns a minute (ERPM), which is the rotor's speed times its pole pairs.
"""

import math
from binascii import crc_hqx
from enum import IntEnum
from struct import Struct
from typing import Final

from grouser.common.settings import Invalid
from grouser.hardware.canbus.frame import EXTENDED, Frame
from grouser.hardware.spec.rover import Rover, with_steps

HOST: Final = 254
"""Our own id. 255 addresses every VESC."""


class Packet(IntEnum):
    SET_CURRENT = 1
    SET_CURRENT_BRAKE = 2
    SET_RPM = 3
    SET_POS = 4
    FILL_RX_BUFFER = 5
    FILL_RX_BUFFER_LONG = 6
    PROCESS_RX_BUFFER = 7
    PROCESS_SHORT_BUFFER = 8
    STATUS_1 = 9
    STATUS_2 = 14
    STATUS_3 = 15
    STATUS_4 = 16
    PING = 17
    PONG = 18
    STATUS_5 = 27
    STATUS_6 = 58


STATUSES: Final = frozenset(packet for packet in Packet if packet.name.startswith("STATUS"))

SETPOINT: Final = Struct(">i")
STATUS_1: Final = Struct(">ihh")
"""ERPM, current and duty. The current is positive while it drives, whichever way that is."""
STATUS_4: Final = Struct(">6xh")
"""The position loop's angle, from 0 to 360 degrees."""

# One count, in SI units.
SET_CURRENT_STEP: Final = 0.001
SET_POS_STEP: Final = math.radians(1e-6)
CURRENT_STEP: Final = 0.1
DUTY_STEP: Final = 0.001
POSITION_STEP: Final = math.radians(0.02)

# Requests of the serial protocol, which CAN carries in buffers. An answer begins with its request.
GET_APPCONF: Final = bytes([17])
GET_HEALTH: Final = bytes([50]) + (1 << 15 | 1 << 21).to_bytes(4)
"""For the fault code, and then a status of these bits, which older firmware leaves out."""
TIMED_OUT, KILL_SWITCH = 1, 2

APPCONF: Final = Struct(">4xBIf")
"""How it begins: id, timeout in ms, and the current to brake with after that."""

PROCESS, FORWARD = 0, 1
"""What the receiver of a buffer is to do with it. Answers are marked to be forwarded."""

_SHORT: Final = 6
_BUFFER_END: Final = Struct(">BBHH")  # sender, what to do, length, CRC
_LONGEST: Final = 1024

_FAULTS: Final = (
    "",
    "over_voltage",
    "under_voltage",
    "gate_driver",
    "over_current",
    "over_temp_fet",
    "over_temp_motor",
    "gate_driver_over_voltage",
    "gate_driver_under_voltage",
    "mcu_under_voltage",
    "watchdog_reset",
    "encoder_spi",
)


def frame_id(node: int, packet: int) -> int:
    return EXTENDED | packet << 8 | node


def split_id(identifier: int) -> tuple[int, int]:
    """The node and the packet. A frame that is not extended has no packet that exists."""
    return identifier & 0xFF, (identifier ^ EXTENDED) >> 8


def node_of(identifier: int) -> int | None:
    node, packet = split_id(identifier)
    return node if packet <= 0xFF else None


def ping(node: int) -> Frame:
    return frame_id(node, Packet.PING), bytes([HOST])


def buffer_frames(to: int, sender: int, purpose: int, content: bytes) -> list[Frame]:
    """The first 256 bytes or so go with an offset of one byte, and the rest with one of two."""
    if len(content) <= _SHORT:
        return [(frame_id(to, Packet.PROCESS_SHORT_BUFFER), bytes([sender, purpose]) + content)]
    frames, at = [], 0
    while at < len(content):
        packet, width = (Packet.FILL_RX_BUFFER, 1) if at < 256 else (Packet.FILL_RX_BUFFER_LONG, 2)
        frames.append((frame_id(to, packet), at.to_bytes(width) + content[at : at + 8 - width]))
        at += 8 - width
    end = _BUFFER_END.pack(sender, purpose, len(content), crc_hqx(content, 0))
    return [*frames, (frame_id(to, Packet.PROCESS_RX_BUFFER), end)]


class Buffer:
    """Puts together what `buffer_frames` took apart."""

    def __init__(self) -> None:
        self._content = b""

    def take(self, packet: int, data: bytes) -> bytes | None:
        """The content, once it is whole and sound."""
        if packet == Packet.PROCESS_SHORT_BUFFER:
            return data[2:]
        if packet in (Packet.FILL_RX_BUFFER, Packet.FILL_RX_BUFFER_LONG):
            width = 1 if packet == Packet.FILL_RX_BUFFER else 2
            at = min(int.from_bytes(data[:width]), _LONGEST)
            self._content = self._content[:at] + data[width:]
        elif packet == Packet.PROCESS_RX_BUFFER and len(data) == _BUFFER_END.size:
            content, self._content = self._content, b""
            if _BUFFER_END.unpack(data)[2:] == (len(content), crc_hqx(content, 0)):
                return content
        return None


def describe(health: bytes) -> str:
    """Empty if there is nothing wrong."""
    if not (fault := health[0]):
        return "kill_switch" if health[1:] and health[1] & KILL_SWITCH else ""
    return _FAULTS[fault] if fault < len(_FAULTS) else f"fault_{fault}"


def speed_step(rover: Rover) -> float:
    """One ERPM, in rad/s at the wheel."""
    assert rover.can.pole_pairs
    return 1 / (60 * rover.can.pole_pairs * rover.wheel_motor.turns_per_radian)


def fit(rover: Rover) -> Rover:
    """Raises `Invalid`."""
    if rover.can.pole_pairs is None:
        fix = "Add it: half the number of magnets in a wheel's motor."
        raise Invalid(("can",), 'a VESC counts electrical turns, and "pole_pairs" is missing', fix)
    if rover.steered and not rover.can.steering_zeroed:
        cause = "a VESC can steer only by an angle whose zero is straight ahead"
        fix = "Give it an absolute encoder, set its offset to that, and steering_zeroed = true."
        raise Invalid(("can",), cause, fix)
    steps = {"motor_encoder": speed_step(rover), "current": CURRENT_STEP}
    return with_steps(rover, steps | {"steering_motor_encoder": POSITION_STEP})
