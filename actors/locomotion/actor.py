"""The `locomotion` actor: wheel and joint commands, and odometry, for an articulated rover."""

from typing import Final

import msgspec

from grouser.actors import deadlines
from grouser.actors.base import Actor, Context
from grouser.actors.locomotion.controller import Controller, Parameters
from grouser.actors.locomotion.gaits import GAITS
from grouser.actors.locomotion.switching import Climb, Switch
from grouser.bus import messages as m
from grouser.bus.clock import LONG_AGO, Repeat
from grouser.bus.topics import period
from grouser.hardware.spec.rover import fittings

NOTHING: Final = m.Manoeuvre()


class Memory(msgspec.Struct, frozen=True):
    choice: m.GaitChoice
    climb: Climb = Climb()


class Locomotion(Actor):
    """Rolls, bends and walks so that the rover follows the command. It stands in for `mobility`."""

    inputs = (m.Wheels, m.Command)
    optional_inputs = (m.Imu, m.PoseFix, m.Faults)
    outputs = (m.WheelCommand, m.Odometry, m.Posture)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.rover = rover = self.briefing.rover
        self.memory = self.checkpoint.load(Memory) or Memory(self.rover.locomotion.gait)
        self.choice = self.memory.choice
        parameters = Parameters(*fittings(rover), rover.locomotion, rover.limits, rover.tyre.radius)
        self.controller = Controller(parameters)
        self.switch = Switch(self.rover.locomotion.walk_above_slip, self.memory.climb)
        self.command = m.Command()
        self.imu: m.Imu | None = None
        self.distrusted: set[str] = set()
        self.gait: m.Gait = "roll"
        self.wheels_at = LONG_AGO
        self.news = Repeat(period(m.Posture))

    def on_command(self, command: m.Command) -> None:
        self.command = command
        if command.manoeuvre and command.manoeuvre.gait:
            self.choice = command.manoeuvre.gait

    def on_imu(self, imu: m.Imu) -> None:
        self.imu = None if "imu" in self.distrusted else imu

    def on_faults(self, faults: m.Faults) -> None:
        self.distrusted = faults.distrusted

    def on_fix(self, fix: m.PoseFix) -> None:
        if self.gait == "roll" and "tracker" not in self.distrusted:
            self.switch.meter.observe(fix, self.controller.slant.slope)

    def on_wheels(self, wheels: m.Wheels) -> None:
        if (drives := wheels.drives) is None or wheels.t <= self.wheels_at:
            return
        gap, self.wheels_at = wheels.t - self.wheels_at, wheels.t
        dt, controller, command = min(gap, deadlines.MAX_STEP), self.controller, self.command
        imu = self.imu if self.imu and wheels.t - self.imu.t < 2 * deadlines.MAX_STEP else None
        if imu:
            controller.slant.observe(dt, imu.accel, [joint.bend for joint in drives.joints])
        odometry = self.odometry(wheels)
        self.choose_gait(drives, odometry.speed * dt)

        until = deadlines.of_wheel_command(command, wheels)
        manoeuvre = command.manoeuvre or NOTHING
        speeds = [0.0] * len(wheels.motor_encoder)
        stale = self.now > until or gap > deadlines.COMMAND
        if command.source == "none" or command.lateral_speed or stale:
            controller.halt()
        else:
            yaw_rate = imu.gyro[2] if imu else None
            speeds = controller.step(dt, command, manoeuvre, self.gait, drives, yaw_rate)
        joints = [joint.command for joint in controller.joints]
        order = m.WheelCommand(speeds, [0.0] * len(speeds), until, "stopped", joints)
        if any(speeds) or any(joints):
            order.mode = "spinning" if command.spin and not command.speed else "running"
        self.publish(order)
        self.publish(odometry)
        self.report(drives, bending=any(joints))

    def odometry(self, wheels: m.Wheels) -> m.Odometry:
        """From the middle wheels, which are at the rover's origin and are not meant to skid."""
        left, right = wheels.motor_encoder[2:4]
        radius, track = self.rover.tyre.radius, self.rover.chassis.track
        speed = ((left + right) / 2 - self.controller.idle_turning) * radius
        return m.Odometry(speed, (right - left) * radius / track, t=wheels.t)

    def choose_gait(self, drives: m.Drives, distance: float) -> None:
        """A gait that needs a joint which cannot be used gives way to one that does not."""
        controller, switch = self.controller, self.switch
        if self.command.spin and not self.command.speed:
            switch.meter.reset()
        elif self.choice == "auto" and self.command.source != "none" and self.command.speed:
            slope = controller.slant.slope
            switch.step(distance, slope if self.command.speed > 0 else -slope)
        automatic = self.rover.locomotion.climbing_gait if switch.walking else "roll"
        gait: m.Gait = automatic if self.choice == "auto" else self.choice
        front, rear = (joint.state != "locked" for joint in drives.joints)
        if gait in GAITS and not (front and rear):
            gait = "front" if front else "rear" if rear else "roll"
        if gait != self.gait:
            self.log.info("gait", gait=gait)
            self.gait = gait
            switch.meter.reset()
        if (memory := Memory(self.choice, switch.climb)) != self.memory:
            self.memory = memory
            self.checkpoint.save(memory)

    def report(self, drives: m.Drives, *, bending: bool) -> None:
        front, rear = drives.joints
        if self.news.due(self.now, (self.choice, self.gait, bending)):
            joints = (front.bend, rear.bend), self.controller.least_bends, (front.state, rear.state)
            ground = self.controller.slant.slope, self.switch.meter.slip
            self.publish(m.Posture(self.choice, self.gait, *joints, bending, *ground))
