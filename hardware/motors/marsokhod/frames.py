"""Marsokhod's CAN frames (Hakenberg 2008, 3.2 and 3.3). Boards speak only when asked."""

import math
from enum import IntEnum
from struct import Struct
from typing import Final, NamedTuple

from grouser.hardware.canbus.frame import Frame

RATE: Final = 64.0
MOTORS: Final = 8
WHEELS: Final = 6
"""Boards 0 to 5. The front joint's is 6, and the rear joint's 7."""
SENSOR_BOARD: Final = 8

WRAP: Final = 0x10000
RADIANS_PER_PULSE: Final = math.tau / 115_000
CLOCK_HZ: Final = 2e6
DOG_STEP: Final = WRAP / 250_000
"""The seconds in each count of the dead man's switch."""

PWM_TOP: Final = 511
"""The thesis's `icr`, for 15.6 kHz."""
DIVIDER: Final = 0
"""Its `con`. The clock then wraps, and the speed is counted, every 33 ms."""
REVERSALS_BELOW: Final = 0.6
"""At a higher duty, the direction line is too noisy to interrupt on."""


class Kind(IntEnum):
    """The low half of a tag. On the sensor board, `CONFIGURE` sets the dead man's switch."""

    CONTROL = 0
    REPORT = 1
    CONFIGURE = 2
    CONFIGURED = 3


CONTROL: Final = Struct(">BH")
REPORT: Final = Struct(">HHHH")
CONFIGURE: Final = Struct(">HHB")
CONFIGURED: Final = Struct(">H")

_REAR_TILT, _BUTTON = 0x01, 0x08


def identifier(board: int, kind: Kind) -> int:
    """The 8-bit tag is the top of the 11-bit identifier."""
    return (board << 4 | kind) << 3


def split(identifier: int) -> tuple[int, int] | None:
    """The board and the kind; or None for a frame of some other protocol."""
    board, kind = identifier >> 7, identifier >> 3 & 0xF
    return None if identifier & 7 or board > SENSOR_BOARD or kind > 3 else (board, kind)


def control(board: int, duty: float, bits: tuple[int, int]) -> Frame:
    """`bits` are the places of the direction and of the leave to note reversals, in byte 0."""
    pwm = round(min(abs(duty), 1.0) * PWM_TOP)
    flags = (duty < 0) << bits[0] | (pwm < REVERSALS_BELOW * PWM_TOP) << bits[1]
    return identifier(board, Kind.CONTROL), CONTROL.pack(flags, pwm)


def configure(board: int) -> Frame:
    """It stops the motor too, as the period may change only then."""
    return identifier(board, Kind.CONFIGURE), CONFIGURE.pack(PWM_TOP, 0, DIVIDER)


def dead_mans_switch(counts: int) -> Frame:
    return identifier(SENSOR_BOARD, Kind.CONFIGURE), bytes((counts,))


def display(text: str, *, green: bool, white: bool) -> Frame:
    """Shows eight characters, asks for the measurements, and feeds the dead man's switch."""
    data = bytearray(ord(c) if " " <= c <= "\x7f" else ord("?") for c in text[:8].ljust(8))
    data[0] |= green << 7
    data[1] |= white << 7
    return identifier(SENSOR_BOARD, Kind.CONTROL), bytes(data)


class Report(NamedTuple):
    """A motor board's. `pulses` counts up whichever way the motor turns, and `reversed_at` is what
    it was at the last reversal. `rate` is the pulses in one period of the clock."""

    clock: int
    pulses: int
    reversed_at: int
    backwards: bool
    rate: int

    @classmethod
    def unpack(cls, data: bytes) -> "Report":
        clock, pulses, reversed_at, last = REPORT.unpack(data)
        return cls(clock, pulses, reversed_at, last > 0x7FFF, last & 0x7FFF)

    def speed(self, divider: int = DIVIDER) -> float:
        """Equation 3.3."""
        speed = self.rate * RADIANS_PER_PULSE / clock_period(divider)
        return -speed if self.backwards else speed

    def may_have_restarted(self, last: "Report") -> bool:
        """A board starts with no pulse and no reversal."""
        return not self.reversed_at and self.pulses <= last.pulses

    def turned_since(self, last: "Report") -> float:
        """Right for less than one wrap, and at most one reversal. One that the board had no
        leave to note could be anywhere, and is taken to be halfway."""
        pulses = (self.pulses - last.pulses) % WRAP
        if self.backwards != last.backwards:
            out, back = self.reversed_at - last.pulses, self.pulses - self.reversed_at
            pulses = out % WRAP - back % WRAP if out % WRAP <= pulses else 0
        return (-pulses if last.backwards else pulses) * RADIANS_PER_PULSE

    def seconds_since(self, last: "Report", roughly: float = 0.0, divider: int = DIVIDER) -> float:
        """Equation 3.2. `roughly` is the same time by the host's clock, which tells whole wraps."""
        period = clock_period(divider)
        seconds = (self.clock - last.clock) % WRAP / WRAP * period
        return seconds + period * max(0, math.floor((roughly - seconds) / period + 0.3))


def clock_period(divider: int) -> float:
    return (divider + 1) * WRAP / CLOCK_HZ


class Measurements(NamedTuple):
    """The sensor board's 10-bit readings. `tilt` is of the front and rear axles by turns. The
    thesis has no button: ours takes a spare bit."""

    yaw: int
    accel_x: int
    accel_y: int
    accel_z: int
    tilt: int
    supply: int
    rear: bool = False
    button: bool = False

    def pack(self) -> bytes:
        low = sum((reading & 3) << (14 - 2 * k) for k, reading in enumerate(self[:6]))
        low |= self.rear * _REAR_TILT | self.button * _BUTTON
        return bytes(reading >> 2 for reading in self[:6]) + low.to_bytes(2, "big")

    @classmethod
    def unpack(cls, data: bytes) -> "Measurements":
        low = data[6] << 8 | data[7]
        yaw, x, y, z, tilt, supply = (data[k] << 2 | low >> (14 - 2 * k) & 3 for k in range(6))
        return cls(yaw, x, y, z, tilt, supply, bool(low & _REAR_TILT), bool(low & _BUTTON))


class Line(NamedTuple):
    """A sensor's conversion."""

    slope: float
    offset: float

    def value(self, counts: float) -> float:
        return self.slope * counts + self.offset

    def counts(self, value: float) -> float:
        return (value - self.offset) / self.slope


SUPPLY: Final = Line(0.06768, -41.0823)
TILTS: Final = (Line(0.00495, -2.61), Line(-0.00526, 2.74))
GYRO_STEP: Final = 0.0170
"""In rad/s. The reading falls from its null as the rover turns left."""
