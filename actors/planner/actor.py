"""Takes the rover through its waypoints, or to the operator's goal."""

from typing import Final

import msgspec

from grouser.actors import deadlines
from grouser.actors.base import Actor, Context
from grouser.actors.planner.follower import Follower
from grouser.bus.clock import LONG_AGO, Repeat
from grouser.bus.messages import Autonomy, Command, Goal, Motion, Pose, Progress, Traction, Waypoint
from grouser.bus.topics import period

LOST: Final = 10.0
"""With a position sigma of this many metres, the rover does not know which way to drive."""


class Memory(msgspec.Struct, frozen=True):
    reached: int = 0
    goal_id: str = ""
    at_goal: bool = False
    failure: str = ""


class Planner(Actor):
    """Follows straight legs. It does not look for obstacles."""

    inputs = (Pose, Goal, Command)
    optional_inputs = (Traction,)
    outputs = (Autonomy, Progress)
    rate_hz = 25

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.memory = self.checkpoint.load(Memory) or Memory()
        self.goal: Goal | None = None
        self.pose: Pose | None = None
        self.follower: Follower | None = None
        self.in_control_at = self.acted_at = LONG_AGO
        self.hindrance = ""
        self.news = Repeat(period(Progress))

    def on_pose(self, pose: Pose) -> None:
        self.pose = pose
        self.act(self.now)

    def on_command(self, command: Command) -> None:
        self.in_control_at = command.t if command.source == "autonomy" else LONG_AGO
        self.hindrance = command.reason
        if command.source == "operator":
            self.follower = None  # the next leg starts from wherever the operator leaves the rover

    def on_traction(self, traction: Traction) -> None:
        retreating = traction.warning == "digging" and self.briefing.rover.traction.retreat
        if retreating and self.follower and self.pose:
            self.follower.retreat(self.pose)

    def on_goal(self, goal: Goal) -> None:
        self.goal = goal
        if goal.id != self.memory.goal_id:
            self.update(goal_id=goal.id, at_goal=False, failure="")
        if goal.reached > self.memory.reached:  # the checkpoint was lost, or is old
            self.update(reached=goal.reached)

    def tick(self, now: float) -> None:
        if now - self.acted_at > 1.5 * period(Pose):
            self.act(now)

    def act(self, now: float) -> None:
        if self.goal is None:
            return
        dt, self.acted_at = now - self.acted_at, now
        motion, pose, reason, distance = Motion(), self.pose, "", 0.0
        if (target := self.target()) and not self.memory.failure:
            if pose is None or now - pose.t > deadlines.COMMAND or pose.position_sigma > LOST:
                reason = "the pose is unknown"
            else:
                free_to_move = max(now - self.in_control_at, dt) < deadlines.COMMAND
                motion, distance = self.follow(target, pose, dt * free_to_move)
        target, fast = self.target(), self.briefing.fast
        active = target is not None and not self.memory.failure
        as_old_as = pose.t if pose and active else now
        self.publish(
            Autonomy(motion.speed, motion.curvature, motion.spin, fast, active, t=as_old_as)
        )
        if self.news.due(now, (self.memory, reason)):
            self.publish(self.progress(target, distance, self.memory.failure or reason))

    def target(self) -> Waypoint | None:
        if self.goal and self.goal.at:
            return None if self.memory.at_goal else self.goal.at
        waypoints, reached = self.briefing.waypoints, self.memory.reached
        return waypoints[reached] if reached < len(waypoints) else None

    def follow(self, target: Waypoint, pose: Pose, dt: float) -> tuple[Motion, float]:
        limits = self.briefing.rover.limits
        speed = limits.fast_speed if self.briefing.fast else limits.speed
        follower = self.follower or Follower(target, self.briefing.tolerance, limits, speed)
        self.follower = follower
        motion = follower.step(pose, dt)
        if follower.failure:
            self.update(failure=self.hindrance or follower.failure)
        elif follower.arrived and self.goal and self.goal.at:
            self.update(at_goal=True)
        elif follower.arrived:
            self.update(reached=self.memory.reached + 1)
        return motion, follower.distance(pose)

    def update(self, **changes: object) -> None:
        self.memory = msgspec.structs.replace(self.memory, **changes)
        self.checkpoint.save(self.memory)
        self.follower = None

    def progress(self, target: Waypoint | None, distance: float, reason: str) -> Progress:
        memory, total = self.memory, len(self.briefing.waypoints)
        progress = Progress("idle", memory.reached, total, target, distance, memory.goal_id, reason)
        if memory.failure:
            progress.state = "gave_up"
        elif target:
            progress.state = "driving"
        elif total or memory.at_goal:
            progress.state = "arrived"
        return progress
