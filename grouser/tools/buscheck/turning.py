"""Turns one motor, slowly, through the same `Drivetrain` that a run uses."""

import math
from collections.abc import Callable, Sequence
from typing import Final, NamedTuple

from grouser.bus.messages import Wheels
from grouser.hardware.canbus.frame import Frame
from grouser.hardware.motors.drivetrain import Drivetrain
from grouser.hardware.motors.interface import Memory
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.rover import Rover
from grouser.hardware.spec.transports import CAN
from grouser.tools.stand import Stand

SPEED: Final = math.tau / 4
"""Of a wheel, in rad/s, unless its speed limit is lower."""
LONGEST: Final = 6.0
"""Seconds. A wheel that needs longer than this to go round makes only a quarter of a turn."""
SWING: Final = math.radians(15)
SWING_TIME: Final = 1.5
"""Seconds for each way, with a rest at its end."""

ARMING: Final = 4.0
BRAKING: Final = 1.0
"""Seconds that each may take. The first includes opening the adapter."""


class Stopped(Exception):
    """The motor could not be turned, or had to be stopped early."""


class Moved(NamedTuple):
    """In radians: what was asked, and how far the motor's own sensor says that it went. `outer` is
    the same for every encoder beyond the gears, by wheel, if there are any. A wheel has its mean
    `current`, and a joint the angle that it `rests_at`."""

    asked: float
    own: float
    outer: list[float]
    current: float = 0.0
    rests_at: float = 0.0


def wheel_turn(rover: Rover) -> tuple[float, float]:
    """How fast, and how far."""
    speed = min(SPEED, rover.limits.speed / rover.tyre.radius)
    return speed, math.tau if math.tau / speed <= LONGEST else math.tau / 4


def swing(rover: Rover) -> float:
    return min(SWING, math.radians(rover.steering.travel) / 2)


class Turner:
    """For motors whose watchdogs have just been tested. `watch` is called in each cycle."""

    def __init__(self, rover: Rover, stand: Stand, watch: Callable[[], None]) -> None:
        self._rover, self._stand, self._watch = rover, stand, watch
        self._motors = Drivetrain(rover, Memory(watchdogs_verified=True))
        self._still = [0.0] * len(rover.wheels)

    def turn(self, axis: Axis) -> Moved:
        """The others hold still. However it ends, all are braked, and then left to their watchdogs.
        Raises `Stopped`."""
        try:
            angles = self._arm().steering_motor_encoder
            return (
                self._steer(axis.wheel, angles) if axis.steers else self._roll(axis.wheel, angles)
            )
        finally:
            try:
                self._brake()
            except KeyboardInterrupt:
                self._brake()
                raise
            finally:
                self._stand.port.close()  # or its frames would grow old while someone thinks

    def _cycle(self, setpoints: list[Frame]) -> Wheels | None:
        stand, motors = self._stand, self._motors
        received = stand.exchange(setpoints + motors.housekeeping(stand.now, None))
        motors.read(stand.now, received)
        self._watch()
        return motors.wheels

    def _hindrance(self) -> str:
        if self._motors.panel()[0] or self._stand.latched:
            return "the emergency stop is set; release it, and reset it in a run"
        return CAN.problem(self._stand.port.fault) or self._motors.problem

    def _arm(self) -> Wheels:
        began = self._stand.now
        self._cycle([])
        while (hindrance := self._hindrance()) or self._motors.wheels is None:
            if self._stand.now - began > ARMING or self._motors.panel()[0] or self._stand.latched:
                raise Stopped(hindrance)
            self._cycle(self._motors.brake())
        return self._motors.wheels

    def _drive(self, speeds: Sequence[float], angles: Sequence[float]) -> Wheels:
        wheels = self._cycle(self._motors.drive(speeds, angles))
        if (hindrance := self._hindrance()) or wheels is None:
            raise Stopped(hindrance)
        return wheels

    def _roll(self, wheel: int, angles: list[float]) -> Moved:
        stand, (speed, angle) = self._stand, wheel_turn(self._rover)
        speeds = [speed * (k == wheel) for k in range(len(self._still))]
        own, charge, outer = 0.0, 0.0, self._still
        began = last = stand.now
        while last - began < angle / speed:
            wheels = self._drive(speeds, angles)
            dt, last = stand.now - last, stand.now
            own += wheels.motor_encoder[wheel] * dt
            charge += wheels.current[wheel] * dt
            outer = [
                far + rate * dt for far, rate in zip(outer, wheels.wheel_encoder, strict=False)
            ]
        return Moved(angle, own, outer, current=charge / (last - began))

    def _steer(self, wheel: int, angles: list[float]) -> Moved:
        """To the left, and back. One that stands too far left for that is first brought right."""
        rover, far = self._rover, swing(self._rover)
        start = min(angles[wheel], math.radians(rover.steering.travel) - far)
        if start < angles[wheel]:
            self._swing(wheel, angles, angles[wheel], start)
        before = self._drive(self._still, [*angles[:wheel], start, *angles[wheel + 1 :]])
        after = self._swing(wheel, angles, start, start + far)
        self._swing(wheel, angles, start + far, angles[wheel])
        pairs = zip(after.steering_wheel_encoder, before.steering_wheel_encoder, strict=True)
        outer = [a - b for a, b in pairs] if rover.can.gives("steering_encoder") else []
        own = after.steering_motor_encoder[wheel] - before.steering_motor_encoder[wheel]
        return Moved(far, own, outer, rests_at=angles[wheel])

    def _swing(self, wheel: int, angles: list[float], start: float, end: float) -> Wheels:
        began, angles = self._stand.now, list(angles)
        ramp = max(SWING_TIME / 2, abs(end - start) / math.radians(self._rover.steering.rate))
        while True:
            angles[wheel] = start + (end - start) * min((self._stand.now - began) / ramp, 1.0)
            wheels = self._drive(self._still, angles)
            if self._stand.now - began >= ramp + SWING_TIME / 2:
                return wheels

    def _brake(self) -> None:
        began, resting = self._stand.now, self._rover.resting_speed
        while True:
            wheels = self._cycle(self._motors.brake())
            at_rest = wheels is not None and max(map(abs, wheels.motor_encoder)) < resting
            if self._stand.now - began > (BRAKING / 10 if at_rest else BRAKING):
                return
