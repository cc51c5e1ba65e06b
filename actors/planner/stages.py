"""Chooses the window of the map in which a leg is planned.

It starts small and grows. A leg too long for one window of fine cells is planned coarsely, and then
driven in stages.
"""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from grouser.actors.planner.costmap import Bounds
from grouser.actors.planner.footprint import LENGTH
from grouser.actors.planner.navigation_map import NavigationMap
from grouser.actors.planner.route import NoRoute, Route, Work, plan
from grouser.bus.messages import Waypoint

ROOM: Final = (8.0, 0.3)
"""Round the start and the goal: these metres, plus this share of the distance between them."""
GROWTH: Final = (1, 3, 9)
STAGE: Final = 50.0
STAGE_SHIFT: Final = 3.0
"""A stage's end that cannot be reached is moved on by this many metres."""


def bounds_round(start: Waypoint, goal: Waypoint, growth: float) -> Bounds:
    room = growth * (ROOM[0] + ROOM[1] * math.dist(start[:2], goal[:2]))
    (west, east), (south, north) = sorted((start[0], goal[0])), sorted((start[1], goal[1]))
    return west - room, south - room, east + room, north + room


def next_stage(
    nav_map: NavigationMap,
    start: Waypoint,
    goal: Waypoint,
    gear: int,
    favoured: Sequence[tuple[float, float]],
    failures: int,
) -> Work[Route]:
    """A route to the goal, or part of the way there. Raises `NoRoute`."""
    costmap, refusal = nav_map.costmap, None
    room = ROOM[0] / 2
    reusable = costmap and all(costmap.whole or costmap.holds(*p[:2], room) for p in (start, goal))
    for growth in GROWTH:
        if growth > 1 or not (costmap and reusable):
            costmap = yield from nav_map.window(bounds_round(start, goal, growth))
        try:
            route = yield from plan(costmap, start, goal, gear=gear, favoured=favoured)
        except NoRoute as error:
            refusal = error
            if error.wider:
                continue
            raise
        if costmap is nav_map.costmap:
            return route
        if refusal is not None and refusal.may_change:
            break  # a coarse window knows nothing of what was found
        along = np.cumsum(np.abs(route.rows[:, LENGTH]))
        row = min(int(np.searchsorted(along, STAGE + STAGE_SHIFT * failures)), len(along) - 1)
        x, y, yaw = route.poses[row].tolist()
        costmap = yield from nav_map.window(bounds_round(start, (x, y, yaw), 2))
        try:
            return (yield from plan(costmap, start, (x, y, yaw), gear=gear, favoured=favoured))
        except NoRoute as error:
            raise NoRoute(f"on the way there, {error}", may_change=True) from None
    assert refusal is not None
    raise refusal
