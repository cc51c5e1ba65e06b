"""The `claw` actor: points the arm at a ring, and closes the jaws when the ring trips the wire."""

import math
from typing import Final, Literal

from grouser.actors.base import Actor, Context
from grouser.actors.claw.aim import aim
from grouser.actors.claw.jaws import JawControl
from grouser.bus.clock import LONG_AGO, Repeat
from grouser.bus.messages import CanTraffic, ClawState, Grip, Payload, Permit, Pose
from grouser.bus.topics import period
from grouser.hardware.canbus import claw as board
from grouser.hardware.canbus.claw import Arm, Jaws, Winch
from grouser.hardware.transforms import to_rover

STALE: Final = 0.5
"""Older orders or readings move nothing. The jaws then keep what they have."""

AIMED: Final = 0.1
"""Radians: at the jaws, under half of what they can miss by."""

REELED_IN: Final = 0.01
STOWED: Final = (0.0, math.pi / 2)

_WANTS: Final[dict[str, Literal["open", "catch", "keep"]]] = {
    "stow": "open",
    "reach": "catch",
    "hold": "keep",
    "release": "open",
}


class Claw(Actor):
    """Its frames go through `drive`, which halts it without the permit. It also keeps still
    while an operator has the controls."""

    inputs = (CanTraffic, Pose, Permit)
    optional_inputs = (Grip,)
    outputs = (Payload, ClawState)
    rate_hz = 12.5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert self.briefing.rover.claw is not None
        self.spec = self.briefing.rover.claw
        self.jaws = JawControl(self.spec.closing_time)
        self.grip = Grip(t=LONG_AGO)
        self.pose: Pose | None = None
        self.permit = Permit(until=LONG_AGO)
        self.angles = self.target = STOWED
        self.cable = self.tension = 0.0
        self.read_at = LONG_AGO
        self.news = Repeat(period(ClawState))

    def on_can(self, traffic: CanTraffic) -> None:
        for t, identifier, data in traffic.received:
            if identifier < board.ARM_ID:
                continue
            if identifier == board.ARM_ID and len(data) == board.ARM.size:
                pan, tilt, cable, tension = board.ARM.unpack(data)
                self.angles = pan * board.ANGLE_STEP, tilt * board.ANGLE_STEP
                self.cable, self.tension = cable * board.CABLE_STEP, tension * board.TENSION_STEP
            elif identifier == board.JAWS_ID and len(data) == board.JAWS.size:
                opening, tripwire = board.JAWS.unpack(data)
                self.jaws.read(t, opening * board.SHARE_STEP, tripwire * board.SHARE_STEP)
                self.read_at = t

    def on_pose(self, pose: Pose) -> None:
        self.pose = pose

    def on_permit(self, permit: Permit) -> None:
        self.permit = permit

    def on_grip(self, grip: Grip) -> None:
        self.grip = grip

    def tick(self, now: float) -> None:
        if now - self.read_at > STALE:
            return
        ordered = now - self.grip.t < STALE and now <= self.permit.until and not self.permit.manual
        if not ordered:
            self.jaws.pause(now)
        motor = self.jaws.step(now, _WANTS[self.grip.action] if ordered else "keep")
        if (state := self.jaws.state) is None:
            return
        aimed = self.point()
        if ordered:
            self.command(motor)
        if self.news.due(now, (state, aimed)):
            wire = self.jaws.tripwire.mean
            self.publish(ClawState(state, aimed, *self.angles, wire, self.cable, self.tension))

    def point(self) -> bool:
        """Chooses the arm's target, and says whether it is on the ring."""
        grip, travel = self.grip, math.radians(self.spec.travel)
        if self.jaws.state not in ("open", "closing") or self.cable > REELED_IN:
            self.target = self.target if grip.stiff and self.target != STOWED else self.angles
        elif grip.action == "stow":
            self.target = STOWED
        elif grip.ring and self.pose:
            pan, tilt = wanted = aim(self.spec, to_rover(self.pose, grip.ring))
            self.target = min(max(pan, -travel), travel), min(max(tilt, -travel), travel)
            return math.dist(wanted, self.angles) < AIMED
        return False

    def command(self, jaws: Jaws) -> None:
        arm, winch = Arm.HELD, Winch.HAUL if self.cable > REELED_IN / 2 else Winch.LOCKED
        raised = min(self.target[1] + min(max(self.grip.lift, 0.0), 1.0), STOWED[1])
        pan, tilt = (round(angle / board.ANGLE_STEP) for angle in (self.target[0], raised))
        if self.jaws.state == "holding":
            arm = Arm.HELD if self.grip.stiff else Arm.LIMP
            winch = Winch[self.grip.winch.upper()]
        elif self.jaws.state != "open":
            winch = Winch.LOCKED  # the ring may still be in the jaws
        here = (round(angle / board.ANGLE_STEP) for angle in self.angles)
        go = board.COMMAND.pack(pan, tilt, arm, jaws, winch)
        halt = board.COMMAND.pack(*here, arm, Jaws.OFF, Winch.LOCKED)
        self.publish(Payload([(board.COMMAND_ID, go)], [(board.COMMAND_ID, halt)]))
