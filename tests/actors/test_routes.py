"""The cost map and the search, with no rover running."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grouser.actors.planner import footprint, traversability
from grouser.actors.planner.abilities import Abilities
from grouser.actors.planner.costmap import Verdict
from grouser.actors.planner.route import direct
from grouser.configs import bundled
from grouser.hardware.maps import Scale, load_map
from grouser.hardware.rover import load_rover
from grouser.hardware.world import Patch, Rock, World
from grouser.tools.analysis.planning import plan_route
from tests.support.files import write_geotiff, write_slope
from tests.support.live import grouser

ROVERS = {name: load_rover(bundled("rovers")[name]) for name in ("ardito", "autokrawler")}
CAR = ROVERS["autokrawler"]
WEST, EAST = (-4.0, 0.0, 0.0), (4.0, 0.0, 0.0)
poses = st.tuples(st.floats(-5, 5), st.floats(-5, 5), st.floats(-math.pi, math.pi))


def walled(tmp_path, door, height=1.0):
    """A wall along x = 0 of a 12 m square, with a door of this width at y = 3."""
    y = np.linspace(6, -6, 121)
    heights = np.zeros((121, 121))
    heights[abs(y - 3) >= door / 2, 59:62] = height
    return World(str(write_geotiff(tmp_path / f"wall{door}{height}.tif", heights, 0.1)))


def verdict_at(planned, x, y):
    costmap = planned.costmap
    return costmap.verdict[abs(costmap.y - y).argmin(), abs(costmap.x - x).argmin()]


@pytest.mark.parametrize("name", ROVERS)
@given(start=poses, goal=poses)
def test_a_direct_route_ends_at_the_goal_and_keeps_to_the_chassis(name, start, goal):
    rows = direct(Abilities.of(ROVERS[name]), start, goal).rows
    assert rows[-1, :2] == pytest.approx(goal[:2], abs=1e-5)
    assert math.remainder(rows[-1, 2] - goal[2], math.tau) == pytest.approx(0, abs=1e-5)
    lengths, angles = np.abs(rows[1:, 3:5]).T
    assert (angles <= lengths / 0.93 if name == "autokrawler" else angles * lengths == 0).all()


@pytest.mark.parametrize(
    ("goal", "radii"),
    [
        ((3, 0, 0), 3),
        ((-2, 0, 0), 2),
        ((1, 1, math.pi / 2), math.pi / 2),
        ((0, 0, math.pi), math.pi),
    ],
)
def test_shortest_curves_of_known_length(goal, radii):
    radius = 0.93 / 0.8
    goal = (radius * goal[0], radius * goal[1], goal[2])
    planned = plan_route(World(), CAR, (0.0, 0.0, 0.0), goal, shortest=True)
    assert planned.route.length == pytest.approx(radii * radius, abs=0.01)


@pytest.mark.parametrize("name", ROVERS)
def test_no_part_of_the_rover_comes_near_a_rock(name):
    """Judged by the rocks' own geometry, and not by the cost map."""
    rng, rover = np.random.default_rng(1), ROVERS[name]
    rocks = [
        Rock(tuple(rng.uniform(-4, 4, 2)), (0.8, 0.3, 0.4), rng.uniform(0, 180)) for _ in range(14)
    ]
    planned = plan_route(
        World(rocks=tuple(rocks)), rover, (-6.0, -6.0, 3.0), (6.0, 6.0, -2.0), shortest=True
    )
    x, y, yaw = planned.route.poses.T
    rear, front, side = rover.outline
    radius = rover.tyre.radius
    inner = np.linspace(rear + radius, front - radius, 15)[:, None] + 1j * np.linspace(
        radius - side, side - radius, 9
    )
    points = (x + 1j * y)[:, None] + np.exp(1j * yaw)[:, None] * inner.ravel()
    gaps = []
    for rock in rocks:
        local = (points - complex(*rock.at)) * np.exp(-1j * math.radians(rock.heading))
        gaps.append(
            np.hypot((abs(local.real) - 0.4).clip(0), (abs(local.imag) - 0.15).clip(0)).min()
        )
    assert 0.12 < min(gaps) - radius < 0.35


def test_a_door_admits_only_a_rover_that_fits(tmp_path):
    world = walled(tmp_path, 1.3)
    route = plan_route(world, CAR, WEST, EAST).route
    assert route.poses[abs(route.poses[:, 0]).argmin(), 1] == pytest.approx(3, abs=0.15)
    refused = plan_route(world, ROVERS["ardito"], WEST, EAST)
    assert refused.route is None
    assert "cut off, mostly by too high a step" in refused.reason


def test_a_kerb_stops_the_small_rover_and_not_the_large(tmp_path):
    world = walled(tmp_path, 0, height=0.09)
    assert plan_route(world, ROVERS["ardito"], WEST, EAST).route.length < 8.5
    assert plan_route(world, CAR, WEST, EAST).route is None


def test_a_cliff_is_not_lost_in_a_window_of_large_cells(tmp_path):
    heights = np.tile(np.clip(np.arange(600.0) - 300, 0, 10) * 2.7, (600, 1))
    world = World(str(write_geotiff(tmp_path / "cliff.tif", heights, 1.0)))
    planned = plan_route(world, ROVERS["ardito"], (30, 0, math.pi), (-20, 0, math.pi))
    assert 0.22 < planned.costmap.cell < traversability.LOCAL
    assert planned.route is None


def test_the_window_grows_along_a_narrow_way_out(tmp_path):
    heights = np.ones((2100, 2100), dtype=np.float32)
    heights[800:1100, 987:1013] = heights[800:1100, 1087:1113] = heights[800:826, 987:1113] = 0
    heights[1000:1120, 1060:1200] = 0
    world = World(str(write_geotiff(tmp_path / "u.tif", heights, 0.1)))
    planned = plan_route(world, ROVERS["ardito"], (-5, 5, math.pi / 2), (5, 5, 0))
    assert planned.route, planned.reason
    assert planned.route.length > 40


def test_rough_ground_is_gone_round_unless_only_length_counts(tmp_path):
    heights = np.zeros((121, 121))
    heights[53:68, 35:85] = np.random.default_rng(0).uniform(-0.05, 0.05, (15, 50))
    world = World(str(write_geotiff(tmp_path / "rough.tif", heights, 0.1)))
    for shortest, aside in ((True, False), (False, True)):
        route = plan_route(world, ROVERS["ardito"], WEST, EAST, shortest=shortest).route
        assert (abs(route.poses[:, 1]).max() > 0.8) == aside


def test_a_slope_is_judged_against_the_rover_and_the_soil_where_that_is_known(tmp_path):
    ardito, slope = ROVERS["ardito"], str(write_slope(tmp_path / "s.tif", 14))
    steep = plan_route(World(str(write_slope(tmp_path / "steep.tif", 24))), ardito, WEST, EAST)
    assert steep.reason == "the goal is on or too near too steep a slope"
    sandy = World(slope, patches=(Patch("dry_sand", (0, 0), (2, 4), seen="map"),))
    assert abs(plan_route(sandy, ardito, WEST, EAST).route.poses[:, 1]).max() > 2.5
    unaware = World(slope, patches=(Patch("dry_sand", (0, 0), (2, 4)),)).as_mapped(0)
    assert plan_route(unaware, ardito, WEST, EAST).route.length == pytest.approx(8, abs=0.05)


def test_unknown_ground_stays_unknown(tmp_path):
    world = walled(tmp_path, 0, height=math.nan)
    planned = plan_route(world, CAR, WEST, EAST)
    assert (planned.route, verdict_at(planned, 0, 0)) == (None, Verdict.UNKNOWN)
    assert "unknown ground" in planned.reason
    assert plan_route(world, CAR, WEST, EAST, through_unknown=True).route.length < 8.5


def test_in_a_dead_end_too_narrow_to_turn_in_it_reverses_out():
    walls = [Rock((0, y), (5, 0.2, 0.5)) for y in (-0.75, 0.75)] + [Rock((2.5, 0), (0.2, 1.7, 0.5))]
    route = plan_route(World(rocks=tuple(walls)), CAR, (1.0, 0.0, 0.0), (-8.0, 0.0, math.pi)).route
    gears = [np.sign(section.rows[1, footprint.LENGTH]) for section in route.sections()]
    assert gears == [-1, 1]


def test_our_slopes_agree_with_the_providers(shared):
    path = shared / "data" / "terrain" / "Aristarchus_IMP.tif"
    terrain, theirs = load_map(path), load_map(path, Scale(band=2)).heights
    heights = (terrain.heights - terrain.heights.mean()).astype(np.float32)
    ours = np.empty((4, *heights.shape), dtype=np.float32)
    traversability.survey(heights, heights, terrain.dx, 1, 0.4, 0.1, ours)
    error = np.abs(np.degrees(np.arctan(ours[traversability.SLOPE])) - theirs)[1:-1, 1:-1]
    assert np.median(error) < 0.1
    assert np.percentile(error, 99) < 1


def test_a_kilometre_on_the_moon(shared):
    path = shared / "data" / "terrain" / "Aristarchus_IMP.tif"
    terrain = load_map(path)
    start, goal = (
        (terrain.west + 100, terrain.south + 100, 0.0),
        (terrain.east - 100, terrain.north - 100, 0.0),
    )
    planned = plan_route(World(str(path)), ROVERS["ardito"], start, goal)
    assert planned.route.poses[-1, :2] == pytest.approx(goal[:2], abs=1e-3)
    assert 1 < planned.route.length / math.dist(start[:2], goal[:2]) < 1.5


def test_the_command(tmp_path):
    def plan(door, *more):
        ends = ("--start", "-4,0,-90", "--goal", "4,0,0")
        return grouser(
            "plan", walled(tmp_path, door).terrain, "--rover", "autokrawler", *ends, *more
        )

    found = json.loads(plan(1.3, "--json", "--plot", tmp_path / "route.png").stdout)
    path = np.array(found["path"])
    assert (path[0].tolist(), path[-1].tolist()) == ([-4, 0, -90], [4, 0, 0])
    assert np.hypot(*np.diff(path[:, :2].T)).sum() == pytest.approx(found["length"], rel=0.002)
    assert (tmp_path / "route.png").read_bytes().startswith(b"\x89PNG")
    refused = plan(0, "--json")
    assert (refused.returncode, json.loads(refused.stdout)["path"]) == (1, [])
    assert "no route: no gap" in refused.stderr
    off = plan(0, "--goal", "40,0,0")
    assert (off.returncode, "--goal: 40, 0 is off the map" in off.stderr) == (2, True)
