"""Turns the places where the fleet has been stuck into discs for the planner to avoid."""

import math
from collections.abc import Iterable
from itertools import chain

from grouser.bus.messages import Circle, Progress, Waypoint


class HazardMap:
    """`goal` is the operator's, if there is one."""

    def __init__(self, waypoints: tuple[Waypoint, ...], reach: float, margin: float) -> None:
        self._waypoints = self._ahead = waypoints
        self._reach, self._room = reach, reach + margin
        self.goal: Waypoint | None = None

    def next_stop(self, progress: Progress) -> Waypoint | None:
        """Where the rover is bound, errands aside."""
        self._ahead = self._waypoints[progress.reached :]
        return self.goal or next(iter(self._ahead), None)

    def places(self, found: Iterable[Iterable[Circle]]) -> list[Circle]:
        """A hazard's radius is a guess, so it shrinks to leave room at a place that the rover has
        been sent to; but never below the ground that the stuck rover covered."""
        stops = [self.goal] if self.goal else self._ahead
        places = []
        for x, y, radius in chain.from_iterable(found):
            nearest = min((math.dist((x, y), stop[:2]) for stop in stops), default=math.inf)
            places.append((x, y, min(radius, max(nearest - self._room, self._reach))))
        return places
