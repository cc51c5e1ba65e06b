"""`grouser plan`: plans one route over a map, with no rover running."""

import time
from dataclasses import dataclass

from grouser.actors.planner.abilities import Abilities
from grouser.actors.planner.costmap import CELL, CostMap
from grouser.actors.planner.prior_map import PriorMap
from grouser.actors.planner.route import CutOff, NoRoute, Route, finish, plan
from grouser.actors.planner.stages import GROWTH, bounds_round
from grouser.bus.messages import Waypoint
from grouser.common.jit import warm_up
from grouser.hardware.spec.rover import Rover
from grouser.hardware.world import World

_COMPILED = "prior_map traversability costmap footprint wavefront search shortening"


@dataclass
class Planned:
    """`reason` says why there is no `route`. `seconds` went on the search and `map_seconds` on the
    cost map; loading the file and the compiled code is in neither."""

    costmap: CostMap
    route: Route | None = None
    reason: str = ""
    cut_off: bool = False
    seconds: float = 0.0
    map_seconds: float = 0.0


def plan_route(
    world: World,
    rover: Rover,
    start: Waypoint,
    goal: Waypoint,
    *,
    shortest: bool = False,
    through_unknown: bool = False,
) -> Planned:
    """Headings are radians. A map too large for fine cells is searched near the ends first."""
    prior_map = PriorMap(abilities := Abilities.of(rover), world)
    warm_up(*(f"grouser.actors.planner.{name}" for name in _COMPILED.split()))
    windows = [
        CostMap(prior_map, abilities, bounds_round(start, goal, growth), exploring=through_unknown)
        for growth in (*GROWTH, *((1e9,) if prior_map.terrain else ()))
    ]
    if windows[-1].whole and windows[-1].cell <= CELL:
        del windows[:-1]
    planned = Planned(windows[0])
    for planned.costmap in windows:
        began = time.perf_counter()
        finish(planned.costmap.build())
        built = time.perf_counter()
        wider = False
        try:
            planned.route = finish(plan(planned.costmap, start, goal, shortest=shortest))
        except NoRoute as error:
            planned.reason, wider = str(error), error.wider
            planned.cut_off = isinstance(error, CutOff)
        planned.map_seconds += built - began
        planned.seconds += time.perf_counter() - built
        if not wider:
            break
    return planned
