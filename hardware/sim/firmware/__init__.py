"""Emulators of motor controllers' firmware, watchdogs included. Each works a servo's row."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from grouser.common.jit import Floats
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.sim import servos
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.rover import Rover

Handler = Callable[[float, bytes], Sequence[Frame] | None]
"""Takes the time and a frame's data, and gives any answer. It may raise `struct.error` for a frame
of the wrong length, which is then ignored."""


class Firmware(ABC):
    """It is set up as the rover's file says. `watchdog` is its timeout, or None for off."""

    def __init__(self, axis: Axis, rover: Rover, servo: Floats) -> None:
        self.node = axis.node
        self.watchdog: float | None = rover.can.watchdog
        self.fed_at = 0.0
        self._axis, self._servo = axis, servo
        self._loop, self._target = servos.OFF, 0.0
        servo[servos.SPEED_LIMIT] = servo[servos.FREE_SPEED]
        servo[servos.TORQUE_LIMIT] = axis.motor.top_torque

    @property
    def armed(self) -> bool:
        return self._loop != servos.OFF

    @property
    def driven(self) -> bool:
        """Powered, and asked to turn; or given a torque that is turning it."""
        if self._loop == servos.TORQUE:
            turning = self._target * self._servo[servos.TRUE_SPEED] > 0
            return bool(turning) and abs(self._target) > self._axis.motor.friction
        return self._loop == servos.SPEED and self._target != 0

    @abstractmethod
    def handlers(self) -> dict[int, Handler]:
        """By the identifier that each listens for."""

    @abstractmethod
    def time_out(self) -> None:
        """Called in each step, for as long as the watchdog goes unfed."""

    @abstractmethod
    def report(self, angle: float, speed: float, current: float) -> Sequence[Frame]:
        """Its cyclic frames, given what its sensors read at the output of the gears."""

    def heartbeat(self) -> Sequence[Frame]:
        """Its slower ones."""
        return ()

    def _run(self, loop: float, target: float = 0.0) -> None:
        if loop != self._loop:
            self._loop = self._servo[servos.MODE] = loop
        self._target = self._servo[servos.TARGET] = target
