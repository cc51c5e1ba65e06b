"""The `arbiter` actor: applies the order of precedence and the tilt guard to the newest inputs."""

import math
from typing import Final

import msgspec

from grouser.actors.arbiter.rules import arbitrate, refused, standstill
from grouser.actors.arbiter.tilt import OVERTURNED, TiltGuard, Way, way_of
from grouser.actors.base import Actor, Context
from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import Autonomy, Command, DriveState, Permit, Pose, Reason, Teleop
from grouser.bus.topics import period
from grouser.bus.wording import why
from grouser.hardware.spec.capabilities import Capabilities
from grouser.hardware.stability import tipping_limits

OVERDUE: Final = 1.5 * period(Command)
"""With no request for this long, it decides anyway."""


class Memory(msgspec.Struct):
    barred: Way | tuple[Way, ...] = ()

    @property
    def ways(self) -> tuple[Way, ...]:
        """A stored checkpoint may hold one way by itself, or an empty one."""
        return tuple(filter(None, [self.barred] if isinstance(self.barred, str) else self.barred))


class Arbiter(Actor):
    """The one place where a command is chosen."""

    inputs = (Permit, DriveState)
    optional_inputs = (Teleop, Autonomy, Pose)
    outputs = (Command,)
    rate_hz = 25

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.permit: Permit | None = None
        self.drive: DriveState | None = None
        self.teleop: Teleop | None = None
        self.autonomy: Autonomy | None = None
        self.decided_at = LONG_AGO
        self.limits = tipping_limits(self.briefing.rover)
        self.crabs = Capabilities.of(self.briefing.rover).crabs
        self.guard = TiltGuard((self.checkpoint.load(Memory) or Memory()).ways)
        self.going: Way = ""
        self.overturned = False

    def on_permit(self, permit: Permit) -> None:
        self.permit = permit

    def on_drive_state(self, drive: DriveState) -> None:
        self.drive = drive

    def on_pose(self, pose: Pose) -> None:
        self.overturned = math.cos(pose.roll) * math.cos(pose.pitch) < OVERTURNED
        before = self.guard.barred
        self.guard.observe(self.limits.share_used(pose.roll, pose.pitch), self.going)
        if self.guard.barred != before:
            self.checkpoint.save(Memory(self.guard.barred))

    def on_teleop(self, teleop: Teleop) -> None:
        self.teleop = teleop
        self.decide()

    def on_autonomy(self, autonomy: Autonomy) -> None:
        self.autonomy = autonomy
        self.decide()

    def tick(self, now: float) -> None:
        if now - self.decided_at > OVERDUE:
            self.decide()

    def decide(self) -> None:
        """As each request arrives, so as to add nothing to its age."""
        if not (self.permit and self.drive):
            return
        command = arbitrate(self.now, self.permit, self.drive, self.teleop, self.autonomy)
        if self.overturned:
            command = standstill(why(Reason.OVERTURNED), lamp=False)
        elif command.lateral_speed and not self.crabs:
            command = refused(command, why(Reason.CANNOT_CRAB))
        elif self.guard.barred and (way := self.guard.bars(command)):
            command = refused(command, why(Reason.TILTED, way=way))
        command.tilted = bool(self.guard.barred)
        self.decided_at, self.going = self.now, way_of(command)
        self.publish(command)
