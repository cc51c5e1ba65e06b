"""Takes the rover through its waypoints, or to the operator's goal."""

from typing import Final

import msgspec

from grouser.actors import deadlines
from grouser.actors.base import Actor, Context
from grouser.actors.planner.follower import Follower
from grouser.bus.clock import Repeat
from grouser.bus.messages import Autonomy, Command, Goal, Motion, Pose, Progress, Waypoint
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
    outputs = (Autonomy, Progress)
    rate_hz = 25

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.memory = self.checkpoint.load(Memory) or Memory()
        self.goal: Goal | None = None
        self.pose: Pose | None = None
        self.follower: Follower | None = None
        self.in_control = False
        self.news = Repeat(period(Progress))

    def on_pose(self, pose: Pose) -> None:
        self.pose = pose

    def on_command(self, command: Command) -> None:
        self.in_control = command.source == "autonomy"
        if command.source == "operator":
            self.follower = None  # the next leg starts from wherever the operator leaves the rover

    def on_goal(self, goal: Goal) -> None:
        self.goal = goal
        if goal.id != self.memory.goal_id:
            self.update(goal_id=goal.id, at_goal=False, failure="")
        if goal.reached > self.memory.reached:  # the checkpoint was lost, or is old
            self.update(reached=goal.reached)

    def tick(self, now: float) -> None:
        if self.goal is None:
            return
        motion, reason, distance = Motion(), self.memory.failure, 0.0
        if (target := self.target()) and not reason:
            pose = self.pose
            if pose is None or now - pose.t > deadlines.COMMAND or pose.position_sigma > LOST:
                reason = "the pose is unknown"
            else:
                motion, distance = self.follow(target, pose)
        target = self.target()
        active = target is not None and not self.memory.failure
        self.publish(
            Autonomy(motion.speed, motion.curvature, motion.spin, self.briefing.fast, active)
        )
        if self.news.due(now, (self.memory, reason)):
            self.publish(self.progress(target, distance, self.memory.failure or reason))

    def target(self) -> Waypoint | None:
        if self.goal and self.goal.at:
            return None if self.memory.at_goal else self.goal.at
        waypoints, reached = self.briefing.waypoints, self.memory.reached
        return waypoints[reached] if reached < len(waypoints) else None

    def follow(self, target: Waypoint, pose: Pose) -> tuple[Motion, float]:
        limits = self.briefing.rover.limits
        speed = limits.fast_speed if self.briefing.fast else limits.speed
        follower = self.follower or Follower(target, self.briefing.tolerance, limits, speed)
        self.follower = follower
        motion = follower.step(pose, period(Autonomy) if self.in_control else 0.0)
        if follower.failure:
            self.update(failure=follower.failure)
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
