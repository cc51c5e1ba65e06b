"""Applies the rules of precedence to the newest inputs."""

from grouser.actors.arbiter.rules import arbitrate
from grouser.actors.base import Actor, Context
from grouser.bus.messages import Autonomy, Command, DriveState, Permit, Teleop


class Arbiter(Actor):
    """The one place where a command is chosen. It remembers nothing through a restart."""

    inputs = (Permit, DriveState)
    optional_inputs = (Teleop, Autonomy)
    outputs = (Command,)
    rate_hz = 25

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.permit: Permit | None = None
        self.drive: DriveState | None = None
        self.teleop: Teleop | None = None
        self.autonomy: Autonomy | None = None

    def on_permit(self, permit: Permit) -> None:
        self.permit = permit

    def on_drive_state(self, drive: DriveState) -> None:
        self.drive = drive

    def on_teleop(self, teleop: Teleop) -> None:
        self.teleop = teleop

    def on_autonomy(self, autonomy: Autonomy) -> None:
        self.autonomy = autonomy

    def tick(self, now: float) -> None:
        if self.permit and self.drive:
            self.publish(arbitrate(now, self.permit, self.drive, self.teleop, self.autonomy))
