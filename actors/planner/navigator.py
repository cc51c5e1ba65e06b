"""The state machine for reaching one pose: it plans, follows, replans, and may give up."""

import math
from collections.abc import Callable, Sequence
from typing import Final

import numpy as np

from grouser.actors.planner import footprint as f
from grouser.actors.planner.follower import Follower
from grouser.actors.planner.navigation_map import NavigationMap
from grouser.actors.planner.route import NoRoute, Route, Work, direct
from grouser.actors.planner.stages import next_stage
from grouser.bus.messages import Motion, Pose, Reason, Waypoint
from grouser.bus.wording import Why, why
from grouser.common.jit import Matrix
from grouser.hardware.kinematics import wrap

AIM: Final = 0.4
"""The share of the tolerance that it uses. The rest is for the pose's own error."""
GOOD_ENOUGH: Final = 0.7
"""The share that it settles for, if it is sure enough of its position."""

STEERABLE: Final = math.radians(20)
"""On a straight leg of over 2 m, a smaller error in heading is steered out and not spun out."""
SLIGHT: Final = 0.03
"""A shorter section, in metres or radians, is not worth stopping for."""

SETTLING: Final = 0.6
"""Seconds at rest before arrival is judged, so that a few pose fixes have come in."""
PROGRESS: Final = 0.05
RETREAT: Final = 0.5
MAX_ATTEMPTS: Final = 6
RETRIES, RETRY_AFTER = 5, 2.0
"""What the sensor has found may move away, or be a mistake. So it looks again, this often."""
MAX_SHUFFLES: Final = 16
"""Changes of direction within a few lengths of one place."""
WANDERING: Final = (10.0, 50.0)
"""It gives up after this many times its first route's length, plus these metres."""


class Navigator:
    """Call `step` until `arrived`, or until `failure` says why it has given up. `doing` explains
    a pause. Routes keep near the `favoured` points if they can, and are direct without `avoid`."""

    def __init__(
        self,
        nav_map: NavigationMap,
        target: Waypoint,
        tolerance: tuple[float, float],
        *,
        avoid: bool = True,
        favoured: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.target = target
        self.arrived = False
        self.failure = self.doing = Why()
        self.route: Route | None = None
        self.follower: Follower | None = None
        self._nav_map, self._abilities = nav_map, nav_map.abilities
        self._tolerance, self._avoid, self._favoured = tolerance, avoid, favoured
        self._scene: f.Scene | None = None
        self._sections: list[Route] = []
        self._work: Work[Route] | None = None
        self._attempts = self._retries = self._shuffles = self._checked = self._heeded = 0
        self._shuffling_at = self._stuck_at = (math.inf, math.inf)
        self._way = self._driven = self._dt = self._unplanned = 0.0
        self._allowed = math.inf
        self._enter(self._begin)

    def distance(self, pose: Pose) -> float:
        return math.hypot(self.target[0] - pose.x, self.target[1] - pose.y)

    def step(self, pose: Pose, dt: float) -> Motion:
        """`dt` counts only the time in which the rover was free to move."""
        self._dt, self.doing = dt, Why()
        if self.arrived or self.failure:
            return Motion()
        self._waited += dt
        self._driven += dt * abs(pose.speed)
        if self._waited > (patience := self._abilities.patience):
            self.failure = why(Reason.NO_PROGRESS, seconds=patience, short=self.distance(pose))
        elif self._driven > self._allowed:
            self.failure = why(Reason.WANDERED, metres=self._driven, short=self.distance(pose))
        return Motion() if self.failure else self._phase(pose)

    def retreat(self, pose: Pose) -> None:
        """Backs out the way it came, and then gives up."""
        if self._phase == self._follow and self.follower and self.follower.way:
            self._stuck_at = (pose.x, pose.y)
            self._enter(self._back_out)

    def _back_out(self, pose: Pose) -> Motion:
        backed = math.dist(self._stuck_at, (pose.x, pose.y))
        self._note(RETREAT - backed)
        if backed < RETREAT:
            return Motion(speed=-self._way * self._abilities.speed)
        self.failure = why(Reason.DIGGING, metres=RETREAT)
        return Motion()

    def _enter(self, phase: Callable[[Pose], Motion]) -> Motion:
        self._phase, self._waited, self._best = phase, 0.0, math.inf
        return Motion()

    def _note(self, remaining: float) -> None:
        if remaining < self._best - PROGRESS:
            self._best, self._waited = remaining, 0.0

    def _begin(self, pose: Pose) -> Motion:
        near = self.distance(pose) < AIM * self._tolerance[0]
        if near and abs(wrap(self.target[2] - pose.yaw)) < AIM * self._tolerance[1]:
            return self._enter(self._settle)
        spins = near and self._abilities.spin_rate
        goal = (pose.x, pose.y, self.target[2]) if spins else self.target
        self.follower = None
        if not self._avoid:
            return self._set_off(direct(self._abilities, (pose.x, pose.y, pose.yaw), goal), pose)
        self._search(pose, goal, 0.0)
        return self._enter(self._wait_for_route)

    def _search(self, pose: Pose, goal: Waypoint, way: float) -> None:
        self._heeded = self._nav_map.warnings
        start, detour = (pose.x, pose.y, pose.yaw), self._retries
        self._work = next_stage(self._nav_map, start, goal, int(way), self._favoured, detour)

    def _wait_for_route(self, pose: Pose) -> Motion:
        self.doing, self._waited = why(Reason.PLANNING), 0.0
        return self._think(pose) or Motion()

    def _think(self, pose: Pose) -> Motion | None:
        """One slice of the search. None while that goes on."""
        assert self._work is not None
        try:
            return next(self._work)
        except StopIteration as found:
            self._work, self._retries = None, 0
            if self._outrun(found.value, pose):
                return self._enter(self._stop_and_begin)
            return self._set_off(found.value, pose)
        except NoRoute as error:
            self._work, self._retries, self._refusal = None, self._retries + 1, str(error)
            self.route = self.follower = None
            if self._retries > RETRIES or not error.may_change:
                self.failure = why(Reason.NO_ROUTE, cause=error)
            return self._enter(self._look_again)

    def _outrun(self, route: Route, pose: Pose) -> bool:
        """Whether the rover has driven on from a start at which the route has it stop and turn."""
        if self.follower is None or not (sections := route.sections()):
            return False
        carries_on = np.sign(sections[0].rows[1, f.LENGTH]) == self.follower.way
        gone = math.dist(route.poses[0, :2], (pose.x, pose.y))
        stopping = pose.speed**2 / self._abilities.acceleration / 2
        return gone + stopping > (sections[0].length if carries_on else 0) + SLIGHT

    def _look_again(self, pose: Pose) -> Motion:
        self.doing = why(Reason.LOOKING_AGAIN, cause=self._refusal)
        if self._waited < RETRY_AFTER:
            return Motion()
        self._nav_map.clear_under(pose)
        return self._begin(pose)

    def _set_off(self, route: Route, pose: Pose) -> Motion:
        self.route, self._sections, self._checked = route, route.sections(), -1
        if math.isinf(self._allowed):
            self._allowed = WANDERING[0] * max(route.length, self.distance(pose)) + WANDERING[1]
        if costmap := self._nav_map.costmap:
            self._scene = f.Scene(self._abilities, costmap)
            self._scene.set_ends(*route.poses[[0, -1]].tolist())
        if not self._avoid and route.length > 2 and self._sections[0].turn < STEERABLE:
            self._sections = self._sections[not self._sections[0].length :]
        return self._next_section(pose)

    def _next_section(self, pose: Pose) -> Motion:
        sections = self._sections
        while len(sections) > 1 and max(sections[0].length, sections[0].turn) < SLIGHT:
            del sections[0]
        if not sections:
            self.follower = None
            return self._enter(self._settle)
        before, self.follower = self.follower, Follower(self._abilities, sections.pop(0))
        if before and before.way == self.follower.way and before.remaining > SLIGHT:
            self.follower.take_over(before)
            self._phase, self._best = self._follow, self.follower.remaining
            return self._follow(pose)
        if math.dist(self._shuffling_at, (pose.x, pose.y)) > 4 * self._abilities.reach + 1:
            self._shuffling_at, self._shuffles = (pose.x, pose.y), 0
        self._shuffles += 1
        if self._shuffles > MAX_SHUFFLES + 3 * self._attempts:
            self.failure = why(Reason.SHUTTLING, short=self.distance(pose))
        self._way = self.follower.way
        return self._enter(self._come_to_rest)

    def _come_to_rest(self, pose: Pose) -> Motion:
        """So that the wheels are steered for the next section before it begins."""
        return Motion() if self._rolling(pose) else self._enter(self._follow)

    def _rolling(self, pose: Pose) -> bool:
        return abs(pose.speed) > 0.05 * self._abilities.speed

    def _follow(self, pose: Pose) -> Motion:
        follower = self.follower
        assert follower is not None
        if self._avoid and (clear := self._clear_ahead(follower)) < math.inf:
            if self._work is None:
                self._unplanned = -math.inf
                self._search(pose, self.target, follower.way)
            self._unplanned = max(self._unplanned, follower.remaining - clear)
        if self._work is not None:  # it drives on while the old route is good for a while yet
            stopping = pose.speed**2 / self._abilities.acceleration + self._abilities.margin
            if (motion := self._think(pose)) is not None:
                return motion
            if not follower.way or follower.remaining - self._unplanned < stopping:
                return self._enter(self._wait_for_route)
        motion = follower.step(pose, self._dt, self._scene, self._nav_map.movers.at(pose.t))
        self._note(follower.remaining)
        if motion is None or follower.astray:
            if self._work is not None or follower.astray:
                self._work = None
                return self._enter(self._stop_and_begin)
            return self._next_section(pose)
        self.doing = why(Reason.YIELDING) if follower.waiting else Why()
        return motion

    def _stop_and_begin(self, pose: Pose) -> Motion:
        return Motion() if self._rolling(pose) else self._begin(pose)

    def _clear_ahead(self, follower: Follower) -> float:
        """How far the route now goes before the rover would lose half of the room that it had."""
        if self._checked == self._nav_map.revision or self._scene is None:
            return math.inf
        self._checked = self._nav_map.revision
        if self._nav_map.warnings != self._heeded:
            return 0.0
        poses: Matrix = np.concatenate([follower.ahead, *(s.poses for s in self._sections)])
        tight = np.flatnonzero(self._scene.shortfalls(poses) > self._abilities.margin / 2)
        return (
            float(np.hypot(*np.diff(poses[: tight[0] + 1, :2].T)).sum()) if len(tight) else math.inf
        )

    def _settle(self, pose: Pose) -> Motion:
        if self._waited < SETTLING:
            return Motion()
        if self.route and math.dist(self.route.poses[-1, :2], self.target[:2]) > self._tolerance[0]:
            self.route = None
            return self._begin(pose)  # that was one stage of a long leg
        # Another attempt means turning on the spot, which on sand can lose more than it gains.
        self._attempts += 1
        distance, angle = self._tolerance
        near = max(AIM * distance, min(GOOD_ENOUGH * distance, distance - 4 * pose.position_sigma))
        turned = max(AIM * angle, min(GOOD_ENOUGH * angle, angle - 4 * pose.yaw_sigma))
        if self._attempts == MAX_ATTEMPTS:
            near, turned = distance, angle
        self.arrived = self.distance(pose) < near and abs(wrap(self.target[2] - pose.yaw)) < turned
        if not self.arrived and self._attempts == MAX_ATTEMPTS:
            self.failure = why(Reason.OFF_TARGET, metres=self.distance(pose), attempts=MAX_ATTEMPTS)
        return self._enter(self._begin)
