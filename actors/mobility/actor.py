"""The `mobility` actor: answers each set of wheel readings with a wheel command and odometry."""

from collections.abc import Sequence
from typing import Final

from grouser.actors import deadlines
from grouser.actors.base import Actor, Context
from grouser.actors.mobility.controller import Controller
from grouser.actors.mobility.parameters import Parameters
from grouser.actors.mobility.signals import Signals, filled
from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import Command, Fault, Faults, Imu, Odometry, Trim, WheelCommand, Wheels
from grouser.common.vectors import clamp
from grouser.hardware.kinematics import Kinematics

MAX_TRIM: Final = 0.5
"""Traction control is not critical, so it may change a wheel's speed by only this share."""

STEERING_LAG: Final = 0.3
"""Seconds for which the joints go on turning after their setpoints have stopped."""
CRAWL: Final = 0.2
"""Of the speed limit."""

NOT_TILTING: Final = (0.0, 0.0, 0.0)


class Mobility(Actor):
    """Steers and drives each wheel so that the rover follows the command without scrubbing."""

    inputs = (Wheels, Command)
    optional_inputs = (Imu, Trim, Faults)
    outputs = (WheelCommand, Odometry)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rover = self.briefing.rover
        self.correction = rover.mobility.correction
        self.kinematics = Kinematics(rover)
        self.parameters = Parameters.of(rover)
        self.controller = Controller(self.parameters, self.kinematics)
        self.command = Command()
        self.imu: Imu | None = None
        self.trim = Trim([], t=LONG_AGO)
        self.wheels_at = LONG_AGO
        self.faults: tuple[list[Fault], list[str]] = ([], [])
        self.signals = Signals(self.parameters, Faults([]))
        self.level = [0.0] * rover.linkage.encoders
        self.motion = (0.0, 0.0)
        self.asked = [0.0] * len(rover.wheels)
        self.resting, self.crawl = rover.resting_speed, CRAWL * rover.limits.speed
        self.steering, self.steered_at = list(self.controller.angles), LONG_AGO

    def on_command(self, command: Command) -> None:
        self.command = command

    def on_imu(self, imu: Imu) -> None:
        self.imu = imu

    def on_trim(self, trim: Trim) -> None:
        self.trim = trim

    def on_faults(self, faults: Faults) -> None:
        if (news := (faults.active, faults.suspected)) != self.faults:
            self.faults, self.signals = news, Signals(self.parameters, faults)

    def unless_locked(self, speeds: list[float], level: list[float], turning: list[float]) -> None:
        """A wheel that has locked winds its bogie round, for which the 3D correction would slow it
        to nothing. That would hide the fault, so such a wheel keeps its speed for level ground."""
        still = self.resting
        for k, speed in enumerate(turning):
            if -still < speed < still and abs(self.asked[k]) > 4 * still:
                speeds[k] = level[k]
        for k in self.signals.suspected:
            speeds[k] = level[k]
        self.asked = speeds

    def attitude(self, wheels: Wheels) -> tuple[Sequence[float], Sequence[float], Sequence[float]]:
        """The suspension's angles and rates, and the body's rates: zeros, where not known."""
        signals, imu, level = self.signals, self.imu, self.level
        sensed = len(wheels.suspension) == len(wheels.suspension_rate) == len(level)
        if not (signals.suspension and sensed):
            return level, level, NOT_TILTING
        fresh = imu and signals.gyro and wheels.t - imu.t < 2 * deadlines.MAX_STEP
        return wheels.suspension, wheels.suspension_rate, imu.gyro if imu and fresh else NOT_TILTING

    def on_wheels(self, wheels: Wheels) -> None:
        dt, self.wheels_at = wheels.t - self.wheels_at, wheels.t
        signals, kinematics, controller = self.signals, self.kinematics, self.controller
        attitude, angles = self.attitude(wheels), signals.angles(wheels)
        rolling, turning = wheels.wheel_encoder or wheels.motor_encoder, wheels.motor_encoder
        if not signals.sound:  # a wheel that cannot be read is taken to agree with the rest
            level = kinematics.wheel_speeds(*self.motion, angles)
            expected, _ = kinematics.resolve(*attitude, angles, level, level)
            rolling = turning = filled(signals.speeds(wheels), expected)

        command = self.command
        until = deadlines.of_wheel_command(command, wheels)
        speeds = [0.0] * len(angles)
        if dt > deadlines.COMMAND:
            controller.halt(angles)
        elif command.source == "none" or command.lateral_speed or self.now > until:
            controller.halt()
        else:
            speeds = controller.step(min(dt, deadlines.MAX_STEP), command, turning, angles)
        corrected, self.motion = kinematics.resolve(*attitude, angles, speeds, rolling)
        if self.correction:
            self.unless_locked(corrected, speeds, turning)
            speeds = corrected
        if wheels.t - self.trim.t < deadlines.COMMAND:
            factors = (1 + clamp(factor - 1, MAX_TRIM) for factor in self.trim.factor)
            speeds = [speed * factor for speed, factor in zip(speeds, factors, strict=True)]
        self.publish(WheelCommand(speeds, controller.angles, until, controller.mode))
        if controller.angles != self.steering:
            self.steering, self.steered_at = list(controller.angles), wheels.t
        swivelling = wheels.t - self.steered_at < STEERING_LAG and abs(self.motion[0]) < self.crawl
        (speed, yaw_rate), current = self.motion, sum(wheels.current)
        self.publish(
            Odometry(speed, yaw_rate, wheels.ground_speed, current, swivelling, t=wheels.t)
        )
