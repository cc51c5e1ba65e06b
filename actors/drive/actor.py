"""Sensor frames in, motor frames out; and the last check on whether the rover may move."""

from typing import Final

import msgspec

from grouser.actors import deadlines
from grouser.actors.base import Actor, Context
from grouser.bus.clock import LONG_AGO, Repeat
from grouser.bus.messages import (
    CanFrame,
    CanTraffic,
    Command,
    DriveState,
    Fault,
    Faults,
    Imu,
    Permit,
    WheelCommand,
    Wheels,
)
from grouser.bus.topics import period
from grouser.hardware.canbus.drivetrain import Drivetrain
from grouser.hardware.canbus.feedback import STALE
from grouser.hardware.canbus.odrive import Frame

SETPOINT_PERIOD: Final = 0.03
"""Setpoints go out as each wheel command arrives; when none has for this long, with the tick."""


class Memory(msgspec.Struct, frozen=True):
    watchdogs_verified: bool = False


class Drive(Actor):
    """Follows the wheel command while it and the permit are fresh. Otherwise brakes, and holds."""

    inputs = (WheelCommand, Permit)
    optional_inputs = (Command,)
    outputs = (Wheels, Imu, DriveState, Faults, CanTraffic)
    needs = ("can",)
    rate_hz = 50

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert context.can is not None
        self.can = context.can
        self.memory = self.checkpoint.load(Memory) or Memory()
        self.motors = Drivetrain(self.briefing.rover, verified=self.memory.watchdogs_verified)
        self.resting_speed = self.briefing.rover.resting_speed
        self.permit = Permit(until=LONG_AGO)
        self.command: WheelCommand | None = None
        self.lamp: bool | None = None
        self.stopping = False
        self.sent: list[CanFrame] = []
        self.setpoints_at = self.read_at = LONG_AGO
        self.following = False
        self.state_news = Repeat(period(DriveState))
        self.fault_news = Repeat(period(Faults))

    def on_permit(self, permit: Permit) -> None:
        self.permit = permit
        if self.following and self.why_braking():
            self.send_setpoints()

    def on_wheel_command(self, command: WheelCommand) -> None:
        self.command = command
        self.send_setpoints()

    def on_command(self, command: Command) -> None:
        if command.lamp is not None:
            self.lamp = command.lamp

    def tick(self, now: float) -> None:
        received = self.can.poll(now)
        self.motors.read(now, received)
        self.read_at = now
        if self.motors.verified and not self.memory.watchdogs_verified:
            self.memory = Memory(watchdogs_verified=True)
            self.checkpoint.save(self.memory)
        if now - self.setpoints_at > SETPOINT_PERIOD or (self.following and self.why_braking()):
            self.send_setpoints()
        if self.stopping and (self.at_rest or self.motors.wheels is None):
            self.lamp, self.finished = False, True  # the firmware's watchdog then idles the motors
        latched = self.permit.estop and now - self.permit.t < deadlines.PERMIT
        self.send(self.motors.housekeeping(now, self.lamp, acknowledge=latched))
        self.report(now, received)

    def stop(self) -> None:
        self.stopping = True
        self.send_setpoints()

    @property
    def at_rest(self) -> bool:
        wheels = self.motors.wheels
        return wheels is not None and max(map(abs, wheels.motor_encoder)) < self.resting_speed

    @property
    def button(self) -> bool:
        return self.motors.feedback.panel()[0]

    @property
    def problem(self) -> str:
        if self.can.fault not in (
            "",
            "error_frames",
        ):  # past error frames, the real ones still come
            return f"CAN fault: {self.can.fault}"
        return self.motors.problem

    def why_braking(self) -> str:
        now, command = self.now, self.command
        if self.button or self.permit.estop:
            return "emergency stop"
        if self.stopping:
            return "shutting down"
        if now > min(self.permit.until, self.permit.t + deadlines.PERMIT):
            return "no permit"
        if command is None or now > min(command.until, command.t + deadlines.COMMAND):
            return "no fresh wheel command"
        return "no fresh feedback" if now - self.read_at > STALE else self.problem

    def send_setpoints(self) -> None:
        self.setpoints_at = self.now
        self.following = not self.why_braking()
        if self.following and self.command:
            self.send(self.motors.drive(self.command.speed, self.command.steering))
        else:
            self.send(self.motors.brake())

    def send(self, frames: list[Frame]) -> None:
        count = self.can.send(self.now, frames)
        self.sent += [(self.now, identifier, data) for identifier, data in frames[:count]]

    def report(self, now: float, received: list[CanFrame]) -> None:
        self.publish(CanTraffic(received, self.sent, self.can.fault))
        self.sent = []
        if imu := self.motors.feedback.imu(now):
            self.publish(imu)
        if self.motors.wheels:
            self.publish(self.motors.wheels)
        state = (self.problem, self.why_braking(), self.at_rest, self.button)
        if self.state_news.due(now, state):
            self.publish(DriveState(*state, lamp_on_for=self.motors.feedback.panel()[1]))
        faults = [Fault("can", self.can.fault)] if self.can.fault else []
        faults += self.motors.faults
        if self.fault_news.due(now, faults):
            self.publish(Faults(faults))
