"""The helper's role, phase by phase: approaching, docking, pulling and leaving."""

import math
from typing import Final

from grouser.actors.rescue.job import BEARINGS, Job
from grouser.actors.rescue.lane import place
from grouser.actors.rescue.role import (
    ABREAST,
    LEAVING_TIME,
    OUT_OF_THE_WAY,
    PATIENCE,
    RUN_UP,
    STAGING,
)
from grouser.actors.rescue.tactics import chock
from grouser.bus.messages import Grip, RescuePhase
from grouser.hardware.kinematics import wrap
from grouser.hardware.transforms import to_rover

CREEP: Final = 0.04
"""The speed in m/s at which the ring is met, so that the tripwire's average has time to rise."""

SHUNT: Final = 0.5
"""The fastest that bumpers may meet, in m/s."""

# In reaches of the casualty.
TOWED: Final = 2.4
"""By then its far wheels are off whatever its belly was on."""
PUSHED: Final = 2.0
NEAREST: Final = 0.95
"""A pusher's middle stays this far from where the casualty's stuck, to keep its own belly off."""

LIFT: Final = 0.4
"""Radians of the arm."""

REARING: Final = 0.5
"""The share of its tipping limit at which it stops pulling."""

SILENT_CLAW: Final = "the claw does not answer; unhook it, and then send it off with `grouser goto`"

JAWS_TIME: Final = 10.0
"""Seconds for the claw to aim, or to open."""

LETTING_GO: Final = ("backing_off", "undocking", "leaving")


class Helper(Job):
    def overruled(self) -> RescuePhase | None:
        """A goto that answers `SILENT_CLAW` says that the ring has been unhooked."""
        situation, memory = self.situation, self.memory
        asked = situation.claw is None and memory.phase in LETTING_GO and self.elapsed > JAWS_TIME
        if asked and situation.resumed and memory.sent:
            memory.gripping = False
        return super().overruled()

    def offering(self) -> RescuePhase | None:
        """Waits for the lease, and picks a lane in which no rover has broken down."""
        memory, present, reach = self.memory, self.situation.present(), self.call.reach
        self.take_lane()
        if not self.leased:
            return None
        for name, at in self.situation.places(self.reach).items():
            will_move = name == memory.partner or (name in present and present[name].offers)
            if not will_move and self.lane.holds(at, STAGING * reach, ABREAST * reach):
                return self.try_again(f"{name} is in the way", "offering")
        return "approaching"

    def approaching(self) -> RescuePhase | None:
        situation, staging = self.situation, STAGING * self.call.reach
        if situation.errand == "arrived" or self.lined_up():
            return "docking" if self.memory.ways[0] == "tow" else "pushing"
        if situation.errand == "gave_up":
            self.memory.tries = max(self.memory.tries, BEARINGS.count(0.0) - 2)  # once more on it
            return self.try_again("there is no way to it", "offering")
        if self.leased:
            self.request.goal = self.lane.facing_in(staging)
        return None

    def docking(self) -> RescuePhase | None:
        claw, spec, ring = self.situation.claw, self.rover.claw, self.call.ring
        if not (claw and spec and ring) or claw.jaws == "jammed":
            return self.try_another_way("the claw does not work") if self.elapsed > 3 else None
        self.request.grip = Grip("reach" if self.in_touch else "hold", ring)
        if claw.jaws == "holding":
            if not (self.partner and self.partner.phase == "coupled"):
                return None
            return "towing" if self.call.need == "rescue" else "escorting"
        gap = math.dist(to_rover(self.situation.pose, ring), spec.shoulder) - spec.length
        passed = claw.jaws == "open" and gap < -spec.jaws[0] / 2
        if claw.jaws == "missed" or passed or self.stalled(-gap, CREEP / 2):
            return self.try_again("the claw missed the ring", "backing_off")
        if not self.in_touch:
            self.request.waiting = f"the link to {self.memory.partner} is lost"
        elif claw.jaws == "open" and (claw.aimed or gap > spec.jaws[0]):
            self.follow(min(max(gap - spec.jaws[0] / 2, CREEP), self.speed))
        return None

    def backing_off(self) -> RescuePhase | None:
        if self.let_go():
            if self.station > RUN_UP * self.call.reach or self.stalled(self.station):
                return "offering"
            self.follow(-self.speed)
        return None

    def towing(self) -> RescuePhase | None:
        self.request.grip = Grip("hold")
        if self.drawn > TOWED * self.call.reach:
            return "undocking"
        if self.stalled(self.drawn) or self.tipping:
            if not self.memory.braced and self.chock() is not None:
                return "bracing"
            return self.try_another_way("the tow did not move it")
        self.together(-self.speed, -self.speed)
        return None

    def bracing(self) -> RescuePhase | None:
        """Backs over a low rock, paying out cable, so that the rock will take the winch's pull."""
        self.request.grip, self.memory.braced = Grip("hold", winch="free"), True
        if self.station > (self.chock() or 0.0) or self.stalled(self.station):
            return "winching"
        self.together(-self.speed, 0.0)
        return None

    def winching(self) -> RescuePhase | None:
        claw, spec = self.situation.claw, self.rover.claw
        assert spec is not None
        pace = spec.winch_speed / 2
        if self.tipping:
            return self.try_another_way("the winch would have pulled it over")
        if self.drawn > TOWED * self.call.reach or (claw and self.stalled(-claw.cable, pace / 2)):
            return "towing"
        self.together(0.0, -pace)
        self.request.grip = Grip("hold", winch="haul" if self.request.pace else "locked")
        return None

    def pushing(self) -> RescuePhase | None:
        """Its wheels grip no better than the casualty's belly, so a retry takes a run at it."""
        reach, pushed = self.call.reach, -self.drawn
        if pushed > PUSHED * reach:
            return self.finish()
        if self.station < NEAREST * reach or self.stalled(-self.station):
            if pushed > reach / 2:
                return self.finish()
            return self.try_again("the push did not move it", "backing_off")
        gap = self.station + pushed - self.call.bumper - self.rover.hitch.bumper
        shunting = self.memory.tries and gap > 0 and pushed < reach / 4
        speed = min(SHUNT, self.rover.speed) if shunting else self.speed
        self.together(speed, self.speed if gap < reach or pushed > reach / 2 else 0.0)
        return None

    def escorting(self) -> RescuePhase | None:
        """When the pair bogs down, lifting the leader's tail moves weight off its belly."""
        bogged = self.memory.effort > PATIENCE / 3
        self.request.grip = Grip("hold", stiff=True, lift=LIFT * bogged)
        if -self.drawn > self.call.span:
            return "undocking"
        if self.stalled(-self.drawn):
            self.decline("the two of them are stuck")
            return "undocking"
        self.together(self.speed, self.speed)
        return None

    def undocking(self) -> RescuePhase | None:
        return self.finish() if self.let_go() else None

    def leaving(self) -> RescuePhase | None:
        """Back down the lane; and if it has nowhere to go, far enough to let the other turn."""
        situation, reach = self.situation, self.call.reach
        if not self.let_go():
            return None
        if self.call.need == "escort" or self.elapsed > LEAVING_TIME:
            return "idle"
        if self.station < STAGING * reach and not situation.errand:
            self.follow(-self.speed)
            return "idle" if self.stalled(self.station) else None
        if situation.target or situation.errand in ("arrived", "gave_up"):
            return "idle"
        self.request.goal = self.lane.facing_in(OUT_OF_THE_WAY * reach)
        return None

    @property
    def tipping(self) -> bool:
        pose = self.situation.pose
        return self.rover.tipping.share_used(pose.roll, pose.pitch) > REARING

    @property
    def station(self) -> float:
        return self.lane.station(self.situation.pose)

    @property
    def drawn(self) -> float:
        """How far the casualty has come down the lane."""
        return self.lane.station(self.partner.pose) if self.partner else 0.0

    def lined_up(self) -> bool:
        lane, pose, reach = self.lane, self.situation.pose, self.call.reach
        station, off = lane.locate(place(pose))
        askew = abs(wrap(pose.yaw - lane.facing_in(station)[2]))
        return RUN_UP - 1 < station / reach < STAGING + 1 and off < reach / 3 and askew < 0.3

    def chock(self) -> float | None:
        if not (self.rover.claw and self.call.ring):
            return None
        docked = self.lane.station(self.call.ring) + self.rover.claw.shoulder[0]
        return chock(self.rover, self.rover.rocks, self.lane, docked + self.rover.claw.length)

    def follow(self, speed: float) -> None:
        self.drive(self.lane.follow(self.situation.pose, speed, self.reach, outwards=speed < 0))

    def together(self, speed: float, pace: float) -> None:
        if self.may_pull_together() and self.partner and self.partner.phase == "coupled":
            if speed:
                self.follow(speed)
            if self.situation.ready and not self.request.waiting:
                self.request.pace = pace

    def let_go(self) -> bool:
        """Opens the jaws, and says whether they are open. The arm stows once it is well clear."""
        claw, near = self.situation.claw, self.station - self.drawn < RUN_UP * self.call.reach
        self.request.grip = Grip("release" if near and self.memory.ways[:1] == ["tow"] else "stow")
        overdue = self.elapsed > JAWS_TIME
        if claw is None:  # jaws with no power keep their grip
            free = not self.memory.gripping and (not self.rover.works_claw or overdue)
        else:
            free = claw.jaws == "open" or (claw.jaws == "jammed" and claw.tripwire < 0.1)
        if overdue and not free:
            self.request.waiting = "the jaws will not open" if claw else SILENT_CLAW
        return free
