"""The `planner` actor: drives to the waypoints, to the operator's goal, or on an errand."""

from importlib import import_module
from typing import Final

import msgspec

from grouser.actors import deadlines
from grouser.actors.base import Actor, Briefing, Context
from grouser.actors.planner.abilities import Abilities
from grouser.actors.planner.display import obstacles_of, plan_of
from grouser.actors.planner.navigation_map import NavigationMap
from grouser.actors.planner.navigator import Navigator
from grouser.actors.planner.prior_map import PriorMap
from grouser.actors.planner.scan_sync import ScanPoseSync
from grouser.bus import messages as m
from grouser.bus.clock import LONG_AGO, Every, Repeat
from grouser.bus.topics import period
from grouser.bus.wording import Why, from_text, why

LOST: Final = 10.0
"""With a position sigma of this many metres, the rover does not know which way to drive."""

ERRAND_LAPSE: Final = 1.5
"""An errand that is not repeated holds the rover still for this long, and then ends."""


class Memory(msgspec.Struct, frozen=True):
    reached: int = 0
    goal_id: str = ""
    at_goal: bool = False
    failure: str = ""
    found: list[tuple[float, float]] = []
    failure_code: str | None = None
    """None in a checkpoint of release 0.1.0."""

    @property
    def gave_up(self) -> Why:
        if self.failure and self.failure_code is None:
            return from_text(self.failure)
        return Why(self.failure_code or "", self.failure)


class Planner(Actor):
    """Maps what the depth sensor sees, finds a way round it, and drives that way."""

    inputs = (m.Pose, m.Goal, m.Command)
    optional_inputs = (m.Scan, m.Traction, m.Errand, m.Hazards)
    outputs = (m.Autonomy, m.Progress, m.Plan, m.Obstacles)
    rate_hz = 25

    @classmethod
    def preload(cls, briefing: Briefing) -> None:
        import_module("scipy.ndimage")
        PriorMap(Abilities.of(briefing.rover), briefing.chart)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rover = self.briefing.rover
        self.memory = self.checkpoint.load(Memory) or Memory()
        abilities = Abilities.of(rover, fast=self.briefing.fast)
        prior_map = PriorMap(abilities, self.briefing.chart)
        self.nav_map = NavigationMap(prior_map, abilities, rover.sensors.depth, self.memory.found)
        self.scan_sync = ScanPoseSync(rover.sensors.depth)
        self.needs_scans = rover.planner.avoid and "scan" not in self.briefing.feed.optional_topics
        self.goal: m.Goal | None = None
        self.pose: m.Pose | None = None
        self.errand: m.Errand | None = None
        self.navigator: Navigator | None = None
        self.in_control_at = self.acted_at = LONG_AGO
        self.hindrance = Why()
        self.news, self.plan_news = Repeat(period(m.Progress)), Repeat(period(m.Plan))
        self.map_news = Every(period(m.Obstacles))

    def on_pose(self, pose: m.Pose) -> None:
        self.pose = pose
        if pose.position_sigma < LOST:
            self.nav_map.visit(pose)
            if sighting := self.scan_sync.add(pose):
                self.nav_map.see(*sighting)
        self.act(self.now)

    def on_scan(self, scan: m.Scan) -> None:
        if self.briefing.rover.planner.avoid:
            self.scan_sync.scan = scan

    def on_hazards(self, hazards: m.Hazards) -> None:
        self.nav_map.set_hazards(hazards.places)

    def on_command(self, command: m.Command) -> None:
        self.in_control_at = command.t if command.source == "autonomy" else LONG_AGO
        self.hindrance = Why(command.code, command.reason)
        if command.source == "operator":
            self.navigator = None  # the next leg starts from wherever the operator leaves the rover
            if self.memory.failure and self.memory.gave_up.code == m.Reason.NO_ROUTE:
                self.update(failure="")  # that place may have a route

    def on_traction(self, traction: m.Traction) -> None:
        retreating = traction.warning == "digging" and self.briefing.rover.traction.retreat
        if retreating and self.navigator and self.pose:
            self.navigator.retreat(self.pose)

    def on_goal(self, goal: m.Goal) -> None:
        self.goal = goal
        if goal.id != self.memory.goal_id:
            self.update(goal_id=goal.id, at_goal=False, failure="")
        if goal.reached > self.memory.reached:  # the checkpoint was lost, or is old
            self.update(reached=goal.reached)

    def on_errand(self, errand: m.Errand) -> None:
        before, self.errand = self.errand, errand if errand.id else None
        if (errand.id, errand.goal) != ((before.id, before.goal) if before else ("", None)):
            self.update(failure="")

    def tick(self, now: float) -> None:
        if self.errand and now - self.errand.t > ERRAND_LAPSE:
            self.on_errand(m.Errand(""))
        if now - self.acted_at > 1.5 * period(m.Pose):
            self.act(now)
        navigator = self.navigator
        if self.plan_news.due(now, navigator and navigator.route):
            self.publish(plan_of(navigator))
        if self.map_news.due(now):
            self.publish(obstacles := obstacles_of(self.nav_map, now))
            if obstacles.found != self.memory.found:
                self.memory = msgspec.structs.replace(self.memory, found=obstacles.found)
                self.checkpoint.save(self.memory)

    def act(self, now: float) -> None:
        if self.goal is None:
            return
        dt, self.acted_at = now - self.acted_at, now
        motion, pose, errand, reason = m.Motion(), self.pose, self.errand, Why()
        as_old_as = min(pose.t if pose else now, errand.t if errand else now)
        if errand and errand.motion:
            motion = errand.motion
        elif (target := self.target()) and not self.memory.failure:
            if pose is None or now - pose.t > deadlines.COMMAND or pose.position_sigma > LOST:
                reason, as_old_as = why(m.Reason.NO_POSE), now  # standing still needs none
            elif self.needs_scans and self.scan_sync.silent(now):
                reason = why(m.Reason.NO_SCANS)
            else:
                free_to_move = max(now - self.in_control_at, dt) < deadlines.COMMAND
                motion, reason = self.navigate(target, pose, dt * free_to_move)
        active = bool(errand or (self.target() and not self.memory.failure))
        fast, t = self.briefing.fast, as_old_as if active else now
        asked = motion.speed, motion.curvature, motion.spin, fast
        self.publish(m.Autonomy(*asked, active, lateral_speed=motion.lateral_speed, t=t))
        progress = self.progress(reason)
        state = progress.state, progress.reached, progress.goal_id, progress.errand_state
        if self.news.due(now, (state, progress.reason)):
            self.publish(progress)

    def target(self) -> m.Waypoint | None:
        if self.errand:
            return self.errand.goal
        if self.goal and self.goal.at:
            return None if self.memory.at_goal else self.goal.at
        waypoints, reached = self.briefing.waypoints, self.memory.reached
        return waypoints[reached] if reached < len(waypoints) else None

    def navigate(self, target: m.Waypoint, pose: m.Pose, dt: float) -> tuple[m.Motion, Why]:
        errand, avoid = self.errand, self.briefing.rover.planner.avoid
        if self.navigator is None:
            tolerance = (errand and errand.tolerance) or self.briefing.tolerance
            careful = errand and errand.known_ground_only
            safe = [*errand.safe_track, *self.nav_map.track] if errand and careful else []
            self.nav_map.clear_along(errand.safe_track if errand else ())
            self.navigator = Navigator(self.nav_map, target, tolerance, avoid=avoid, favoured=safe)
        navigator = self.navigator
        motion = navigator.step(pose, dt)
        if errand:
            return motion, navigator.failure or navigator.doing
        if navigator.failure:
            hindered = navigator.failure.code == m.Reason.NO_PROGRESS and self.hindrance
            failure = self.hindrance if hindered else navigator.failure
            self.update(failure=failure.text, failure_code=failure.code)
        elif navigator.arrived and self.goal and self.goal.at:
            self.update(at_goal=True)
        elif navigator.arrived:
            self.update(reached=self.memory.reached + 1)
        return motion, navigator.doing

    def update(self, **changes: object) -> None:
        self.memory = msgspec.structs.replace(self.memory, **changes)
        self.checkpoint.save(self.memory)
        self.navigator = None

    def progress(self, reason: Why) -> m.Progress:
        memory, total, navigator = self.memory, len(self.briefing.waypoints), self.navigator
        distance = navigator.distance(self.pose) if navigator and self.pose else 0.0
        target, reason = self.target(), memory.gave_up if memory.failure else reason
        progress = m.Progress("idle", memory.reached, total, target, distance, memory.goal_id)
        progress.reason, progress.code = reason.text, reason.code
        if self.errand:
            progress.state, progress.errand_id = "driving", self.errand.id
            progress.errand_state = "driving"
            if navigator and (navigator.arrived or navigator.failure):
                progress.errand_state = "gave_up" if navigator.failure else "arrived"
        elif memory.failure:
            progress.state = "gave_up"
        elif target:
            progress.state = "driving"
        elif total or memory.at_goal:
            progress.state = "arrived"
        return progress
