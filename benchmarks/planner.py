"""AutoKrawler's routes on the shared maps, beside OMPL's RRT* with Reeds-Shepp curves.

Both get the same cost map, turning radius and margin. OMPL checks each motion with one call to our
own compiled check, and is given ten times our time. Then the same map with ten times the cells.
"""

import math
import tracemalloc

import numpy as np
from ompl import base, geometric, util

from benchmarks.common import scratch, table
from grouser.actors.planner import footprint
from grouser.actors.planner.route import _join
from grouser.configs import bundled
from grouser.hardware.rover import load_rover
from grouser.hardware.world import Ground, World
from grouser.tools.analysis.planning import plan_route
from tests.support.files import SHARED, write_geotiff

MAPS = (
    "terrain/marsyard2022.tif",
    "maps/depot.yaml",
    "maps/building_31.yaml",
    "maps/willow-2010-02-18-0.10.yaml",
)
QUERIES = 8
LONG_WAY = ((-3, 11, math.pi / 2), (14, -5, -math.pi / 2))


def best_of(times, *arguments, **options):
    return min((plan_route(*arguments, **options) for _ in range(times)), key=lambda p: p.seconds)


def queries(world, rover, rng):
    """Random poses that are far apart, with room round them and a wide enough way between."""
    terrain = Ground(world, 0).terrain
    low, high = (terrain.west, terrain.south, -math.pi), (terrain.east, terrain.north, math.pi)
    costmap = plan_route(world, rover, low, high).costmap
    poses = rng.uniform(low, high, (4000, 3))
    poses = poses[footprint.Scene(costmap.abilities, costmap).gaps(poses) > 0.25].tolist()
    for start, goal in zip(poses[::2], poses[1::2], strict=False):
        if math.dist(start[:2], goal[:2]) > 0.4 * math.dist(low[:2], high[:2]):
            ours = best_of(2, world, rover, tuple(start), tuple(goal), shortest=True)
            if not ours.cut_off:
                yield tuple(start), tuple(goal), ours


def rrt_star(costmap, start, goal, seconds):
    """The length of its route, or None."""
    scene = footprint.Scene(costmap.abilities, costmap, shortest=True)
    arrays, rows, join = scene.arrays, np.zeros((20_000, 6)), _join.compiled or _join.compile()

    def pose(state):
        return state.getX(), state.getY(), state.getYaw()

    class Motions(base.MotionValidator):
        def checkMotion(self, one, other):
            rows[0, :3] = pose(one)
            return join(*arrays, *pose(other), rows) > 0

    space = base.ReedsSheppStateSpace(1 / scene.rules[footprint.CURVATURE])
    bounds = base.RealVectorBounds(2)
    for axis, centres in enumerate((costmap.x, costmap.y)):
        bounds.setLow(axis, centres[0])
        bounds.setHigh(axis, centres[-1])
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    setup.setStateValidityChecker(lambda state: scene.gap(pose(state)) >= costmap.abilities.margin)
    information = setup.getSpaceInformation()
    information.setMotionValidator(motions := Motions(information))
    ends = space.allocState(), space.allocState()
    for state, (x, y, yaw) in zip(ends, (start, goal), strict=True):
        state.setXY(x, y)
        state.setYaw(yaw)
    setup.setStartAndGoalStates(*ends)
    setup.setPlanner(geometric.RRTstar(information))
    setup.solve(seconds)
    del motions
    return setup.getSolutionPath().length() if setup.haveExactSolutionPath() else None


def beside_ompl(name, rover):
    world = World(str(SHARED / "data" / name))
    found = queries(world, rover, np.random.default_rng(0))
    lengths, seconds, solved, shortest, careful = [], [], 0, [], []
    for _, (start, goal, ours) in zip(range(QUERIES), found, strict=False):
        default = plan_route(world, rover, start, goal)
        theirs = rrt_star(ours.costmap, start, goal, min(10 * default.seconds, 10))
        solved += theirs is not None
        seconds.append(default.seconds)
        if ours.route and default.route:
            lengths.append(default.route.length)
        else:
            print(name, start, goal, ours.reason, default.reason, default.seconds)
        if ours.route and default.route and theirs:
            shortest.append(ours.route.length / theirs)
            careful.append(default.route.length / theirs)
    spread = [f"{np.median(r):.2f} ({max(r):.2f})" if r else "" for r in (careful, shortest)]
    ms = f"{1000 * np.median(seconds):.0f} ({1000 * max(seconds):.0f})"
    tally = f"{len(lengths)}; {solved} of {len(seconds)}"
    return name.split("/")[1], f"{np.median(lengths):.0f}", ms, tally, *spread


def scaling(folder):
    """The yard, and the yard mirrored into 3.2 times its width and height."""
    yard, rover = SHARED / "data" / MAPS[0], load_rover(bundled("rovers")["ardito"])
    terrain = Ground(World(str(yard)), 0).terrain
    pad = round(len(terrain.heights) * (math.sqrt(10) - 1) / 2)
    large = np.pad(terrain.heights, pad, mode="reflect")[::-1]
    for path in (yard, write_geotiff(folder / "large.tif", large, (terrain.dx, terrain.dy))):
        planned = best_of(5, World(str(path)), rover, *LONG_WAY)
        tracemalloc.start()
        plan_route(World(str(path)), rover, *LONG_WAY)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        times = (f"{1000 * seconds:.0f}" for seconds in (planned.seconds, planned.map_seconds))
        yield (
            f"{planned.costmap.verdict.size:,}",
            f"{planned.route.length:.1f}",
            *times,
            f"{peak:.0f}",
        )


def main():
    util.setLogLevel(util.LOG_NONE)
    util.RNG.setSeed(1)
    rover = load_rover(bundled("rovers")["autokrawler"])
    header = ("Map", "Route (m)", "Our ms", "Solved: ours; RRT*", "Length / RRT*", "--shortest")
    table(header, [beside_ompl(name, rover) for name in MAPS])
    print()
    with scratch() as folder:
        table(
            ("Cells", "Route (m)", "Planning (ms)", "Cost map (ms)", "Allocated (MB)"),
            list(scaling(folder)),
        )
