"""The plan and the obstacles, as messages for people to look at."""

from typing import Final

import numpy as np

from grouser.actors.planner.navigation_map import NavigationMap
from grouser.actors.planner.navigator import Navigator
from grouser.bus.messages import Obstacles, Plan
from grouser.common.jit import Matrix

THINNING: Final = 3


def plan_of(navigator: Navigator | None) -> Plan:
    if navigator is None or navigator.route is None:
        return Plan([], [])
    poses, follower = navigator.route.poses, navigator.follower
    route = np.concatenate((poses[:-1:THINNING], poses[-1:]))
    return Plan(_rows(route), _rows(follower.band) if follower else [])


def obstacles_of(nav_map: NavigationMap, now: float) -> Obstacles:
    cell = nav_map.costmap.cell if nav_map.costmap else 0.0
    return Obstacles(cell, _rows(nav_map.found), _rows(nav_map.movers.at(now)))


def _rows(table: Matrix) -> list:  # type: ignore[type-arg]
    return list(map(tuple, table.round(3).tolist()))
