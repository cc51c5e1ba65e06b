"""Emulators of Marsokhod's nine boards (Hakenberg 2008, sections 3.2 and 3.3)."""

import math
from typing import Final

from grouser.hardware.canbus.frame import Frame
from grouser.hardware.motors.marsokhod import frames
from grouser.hardware.motors.marsokhod.frames import SENSOR_BOARD, WRAP, Kind

TYPICAL_DIVIDER: Final = 1
MOTTO: Final = "Pleasure"


class MotorBoard:
    """As it is at power-on. It has no timeout: its last duty stands until another comes."""

    def __init__(self, number: int, bits: tuple[int, int], now: float, angle: float) -> None:
        self._number, self._bits = number, bits
        self._top, self._divider = frames.PWM_TOP, TYPICAL_DIVIDER
        self._now = self._wrapped_at = now
        self._mark = math.floor(angle / frames.RADIANS_PER_PULSE)
        self._pulses = self._reversed_at = self._pulses_at_wrap = self._rate = 0
        self._backwards = self._driving_backwards = False
        self._noting = True
        self.duty = 0.0
        self.armed = True

    @property
    def driven(self) -> bool:
        return self.duty != 0

    def count(self, now: float, angle: float, *, connected: bool = True) -> None:
        """The shaft has turned evenly to this angle since the last call."""
        mark = math.floor(angle / frames.RADIANS_PER_PULSE)
        steps, self._mark = (mark - self._mark) * connected, mark
        if steps and (steps < 0) != self._backwards:
            self._backwards = steps < 0
            if self._noting:
                self._reversed_at = self._pulses
        period = frames.clock_period(self._divider)
        while now - self._wrapped_at >= period:
            self._wrapped_at += period
            share = (self._wrapped_at - self._now) / max(now - self._now, 1e-9)
            pulses = self._pulses + round(abs(steps) * max(share, 0.0))
            self._rate, self._pulses_at_wrap = pulses - self._pulses_at_wrap, pulses
        self._pulses += abs(steps)
        self._now = now

    def receive(self, kind: int, data: bytes) -> list[Frame]:
        if kind == Kind.CONTROL and len(data) == frames.CONTROL.size:
            flags, pwm = frames.CONTROL.unpack(data)
            self._driving_backwards, self._noting = (bool(flags >> bit & 1) for bit in self._bits)
            speed = self._backwards << 15 | min(self._rate, 0x7FFF)
            counts = (self._pulses % WRAP, self._reversed_at % WRAP)
            answer = frames.REPORT.pack(self._clock(), *counts, speed)
        elif kind == Kind.CONFIGURE and len(data) == frames.CONFIGURE.size:
            top, pwm, self._divider = frames.CONFIGURE.unpack(data)
            self._top = max(top, 1)
            answer = frames.CONFIGURED.pack(self._clock())
        else:
            return []
        self.duty = min(pwm / self._top, 1.0) * (-1 if self._driving_backwards else 1)
        return [(frames.identifier(self._number, Kind(kind + 1)), answer)]

    def _clock(self) -> int:
        periods = (self._now - self._wrapped_at) / frames.clock_period(self._divider)
        return int(periods * WRAP) % WRAP


class SensorBoard:
    """As it is at power-on, with its dead man's switch off."""

    def __init__(self, now: float) -> None:
        self.text = MOTTO
        self.green = self.white = False
        self.rear = True
        """Whose tilt the newest answer has."""
        self.timeout = 0.0
        self._fed_at = now

    def show(self, now: float, data: bytes) -> None:
        self.text = bytes(byte & 0x7F for byte in data).decode()
        self.green, self.white = data[0] > 0x7F, data[1] > 0x7F
        self.rear, self._fed_at = not self.rear, now

    def set_switch(self, counts: int) -> list[Frame]:
        self.timeout = counts * frames.DOG_STEP
        return [(frames.identifier(SENSOR_BOARD, Kind.CONFIGURED), b"")]

    def watch(self, now: float) -> list[Frame]:
        """The frames that stop every motor, each time that the timeout runs out."""
        if not self.timeout or now - self._fed_at < self.timeout:
            return []
        self._fed_at = now
        return [(frames.identifier(k, Kind.CONTROL), bytes(3)) for k in range(frames.MOTORS)]
