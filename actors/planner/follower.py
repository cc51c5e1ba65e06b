"""Drives a straight line to one waypoint, and turns on the spot to its heading."""

import math
from collections.abc import Callable
from typing import Final

from grouser.bus.messages import Motion, Pose, Waypoint
from grouser.hardware.kinematics import wrap
from grouser.hardware.rover import Limits

AIM: Final = 0.4
"""The share of the tolerance that the follower uses. The rest is for the pose's own error."""
GOOD_ENOUGH: Final = 0.7
"""The share that it settles for, if it is sure enough of its position."""

LOOKAHEAD: Final = 1.0
"""Metres of pure pursuit, and the longest correction that is made in reverse."""
SHORTEST_LOOKAHEAD: Final = 0.4
"""It shortens towards the waypoint, which takes out most of any drift down a side slope."""

STEERABLE: Final = math.radians(20)
"""A larger heading error at the start of a leg is turned out on the spot first."""
ASTRAY: Final = math.radians(70)
FACING: Final = math.radians(1.0)

BRAKING: Final = 0.5
"""The share of the rover's acceleration that is planned for, which leaves room for lag."""
CRAWL: Final = 0.08
"""The slowest speed and spin asked for, as a share of the rover's limits."""
THERE: Final = 0.01

SETTLING: Final = 0.6
"""Seconds at rest before arrival is judged, so that a few pose fixes have come in."""
PATIENCE: Final = 20.0
"""Seconds without 5 cm or 3 degrees of progress, before it gives up."""
PROGRESS: Final = 0.05
RETREAT: Final = 0.5
MAX_ATTEMPTS: Final = 6


class Follower:
    """Call `step` until `arrived`, or until `failure` says why it has given up."""

    def __init__(
        self, target: Waypoint, tolerance: tuple[float, float], limits: Limits, speed: float
    ) -> None:
        self.target = target
        self.arrived = False
        self.failure = ""
        self._tolerance = tolerance
        self._speed = speed
        self._braking = BRAKING * limits.acceleration
        self._max_spin = math.radians(limits.spin_rate)
        self._attempts = 0
        self._line = self._facing = 0.0
        self._direction = 1.0
        self._stuck_at = (0.0, 0.0)
        self._enter(self._begin)

    def distance(self, pose: Pose) -> float:
        return math.hypot(self.target[0] - pose.x, self.target[1] - pose.y)

    def step(self, pose: Pose, dt: float) -> Motion:
        """`dt` counts only the time in which the rover was free to move."""
        self._waited += dt
        if self._waited > PATIENCE:
            self.failure = f"no progress for {PATIENCE:g} s, {self.distance(pose):.1f} m short"
        return Motion() if self.arrived or self.failure else self._phase(pose)

    def retreat(self, pose: Pose) -> None:
        """Backs out the way it came, and then gives up."""
        if self._phase == self._drive:
            self._stuck_at = (pose.x, pose.y)
            self._enter(self._back_out)

    def _back_out(self, pose: Pose) -> Motion:
        backed = math.dist(self._stuck_at, (pose.x, pose.y))
        self._note(RETREAT - backed)
        if backed < RETREAT:
            return Motion(speed=-self._direction * self._speed)
        self.failure = f"the wheels were digging in, so it backed out {RETREAT:g} m"
        return Motion()

    def _enter(self, phase: Callable[[Pose], Motion]) -> Motion:
        self._phase, self._waited, self._best = phase, 0.0, math.inf
        return Motion()

    def _note(self, remaining: float) -> None:
        if remaining < self._best - PROGRESS:
            self._best, self._waited = remaining, 0.0

    def _begin(self, pose: Pose) -> Motion:
        self._attempts += 1
        distance = self.distance(pose)
        if self._attempts > MAX_ATTEMPTS:
            self.failure = f"still {distance:.2f} m off after {MAX_ATTEMPTS} attempts"
        if distance < AIM * self._tolerance[0]:
            return self._enter(self._align)
        self._line = math.atan2(self.target[1] - pose.y, self.target[0] - pose.x)
        backwards = distance < LOOKAHEAD and abs(wrap(self._line - pose.yaw)) > math.pi / 2
        self._direction = -1.0 if backwards else 1.0
        self._facing = self._line + math.pi * backwards
        steerable = STEERABLE if distance > 2 * LOOKAHEAD else STEERABLE / 4
        return self._enter(
            self._drive if abs(wrap(self._facing - pose.yaw)) < steerable else self._face
        )

    def _face(self, pose: Pose) -> Motion:
        return self._spin(wrap(self._facing - pose.yaw)) or self._enter(self._drive)

    def _drive(self, pose: Pose) -> Motion:
        dx, dy = self.target[0] - pose.x, self.target[1] - pose.y
        remaining = dx * math.cos(self._line) + dy * math.sin(self._line)
        aside = dy * math.cos(self._line) - dx * math.sin(self._line)
        self._note(remaining)
        if remaining < THERE:
            return self._enter(self._align if abs(aside) < self._tolerance[0] else self._begin)
        ahead = max(SHORTEST_LOOKAHEAD, min(LOOKAHEAD, remaining))
        error = wrap(self._facing + math.atan2(aside, ahead) - pose.yaw)
        if abs(error) > ASTRAY:
            return self._enter(self._begin)
        curvature = 2 * math.sin(error) / math.hypot(aside, ahead)
        speed = self._approach(remaining, self._speed)
        return Motion(speed=self._direction * speed, curvature=self._direction * curvature)

    def _align(self, pose: Pose) -> Motion:
        return self._spin(wrap(self.target[2] - pose.yaw)) or self._enter(self._settle)

    def _settle(self, pose: Pose) -> Motion:
        if self._waited < SETTLING:
            return Motion()
        # Another attempt means turning on the spot, which on sand can lose more than it gains.
        distance, angle = self._tolerance
        near = max(AIM * distance, min(GOOD_ENOUGH * distance, distance - 4 * pose.position_sigma))
        turned = AIM * angle
        if self._attempts == MAX_ATTEMPTS:
            near, turned = distance, angle
        self.arrived = self.distance(pose) < near and abs(wrap(self.target[2] - pose.yaw)) < turned
        return self._enter(self._begin)

    def _spin(self, error: float) -> Motion | None:
        """None once the rover faces the right way."""
        self._note(abs(error))
        if abs(error) < min(FACING, AIM * self._tolerance[1] / 2):
            return None
        return Motion(spin=math.copysign(self._approach(abs(error), self._max_spin), error))

    def _approach(self, remaining: float, limit: float) -> float:
        """The speed from which the rover can still stop, easing off at the very end."""
        return max(
            CRAWL * limit, min(limit, math.sqrt(2 * self._braking * remaining), 2 * remaining)
        )
