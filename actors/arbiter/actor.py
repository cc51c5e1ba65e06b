"""Applies the rules of precedence to the newest inputs."""

from grouser.actors.arbiter.rules import arbitrate
from grouser.actors.base import Actor, Context
from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import Autonomy, Command, DriveState, Permit, Teleop
from grouser.bus.topics import period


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
        self.decided_at = LONG_AGO

    def on_permit(self, permit: Permit) -> None:
        self.permit = permit

    def on_drive_state(self, drive: DriveState) -> None:
        self.drive = drive

    def on_teleop(self, teleop: Teleop) -> None:
        self.teleop = teleop
        self.decide()

    def on_autonomy(self, autonomy: Autonomy) -> None:
        self.autonomy = autonomy
        self.decide()

    def tick(self, now: float) -> None:
        if now - self.decided_at > 1.5 * period(Command):
            self.decide()

    def decide(self) -> None:
        """As each request arrives, so as to add nothing to its age."""
        if self.permit and self.drive:
            self.decided_at = self.now
            self.publish(arbitrate(self.now, self.permit, self.drive, self.teleop, self.autonomy))
