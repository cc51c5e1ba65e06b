"""Finding the way in the simulator, judged by its truth."""

import itertools
import math

import numpy as np
import pytest

from grouser.actors.checkpoint import Checkpoint
from grouser.actors.planner import costmap, navigator, stages
from grouser.actors.planner.actor import Memory
from grouser.bus.codec import Outbox
from grouser.bus.messages import Errand, Hazards, Scan
from grouser.configs import bundled
from grouser.hardware.sim.depth import DepthSensor
from tests.support.courses import course
from tests.support.files import write_geotiff
from tests.support.rig import Rig

CAR = "autokrawler"


def rock(x, y, size, seen="sensor"):
    return f'[[world.rock]]\nat = [{x}, {y}]\nsize = {list(size)}\nseen = "{seen}"\n'


def arrives(run):
    return all(verdict.reached for verdict in run.finish()) and not run.truth.collisions


def reversals(run):
    ways = [math.copysign(1, command.speed) for command in run.all("command") if command.speed]
    return np.count_nonzero(np.diff(ways))


def test_the_yard_traverse_avoids_the_rock_that_is_not_on_the_map(shared, tmp_path):
    first_leg = "rover.r1.waypoints=[[-1.2, -2.5, 110]]"
    run = Rig(shared / "missions" / "yard_traverse.toml", tmp_path, [first_leg])
    assert arrives(run)
    assert min(math.dist(cell, (0, -5.5)) for cell in run.last("obstacles").found) < 0.45


@pytest.mark.parametrize(("model", "seed"), [("ardito", 2), (CAR, 0)])
def test_a_generated_mission(tmp_path, model, seed):
    run = Rig(course(tmp_path, model, seed), tmp_path / "run")
    assert arrives(run)
    assert not any(each.moving for each in run.all("obstacles"))


def test_a_rock_that_nothing_can_see_is_a_collision(rig):
    run = rig([(4, 0, 0)], model=CAR, rest=rock(1.2, 0, (0.3, 2, 0.3), "never"))
    assert run.run_until(lambda: run.truth.collisions, 12)
    assert run.last("obstacles").found == []


def test_the_sensor_has_range_noise_and_shadows(rig):
    run = rig([], model=CAR, rest=rock(2, 0, (0.4, 2, 1.0)))
    run.wait(0.1)
    x, y, z = np.frombuffer(run.last("scan").points, "<f4").reshape(-1, 3).T
    assert 4 < np.hypot(x, y).max() < 5.05
    assert not np.any((x > 1.85) & (abs(y) < 0.9))
    face = x[(z > 0.1) & (abs(y) < 0.4)]
    assert (face.mean(), face.std()) == pytest.approx((1.8, 0.007), abs=0.003)


def test_with_no_map_it_keeps_out_of_a_pit(rig, tmp_path):
    heights = np.zeros((101, 101))
    heights[40:61, 70:80] = -2
    write_geotiff(tmp_path / "pit.tif", heights, 0.1, (-5.05, 5.05))
    run = rig(
        [(4, 0, 0)],
        model=CAR,
        rover="map = false\nstart = [-1, 0, 0]",
        rest='[world]\nterrain = "pit.tif"',
    )
    assert arrives(run)
    assert min(truth.z for truth in run.all("truth")) > -0.02


def test_what_it_has_found_outlasts_a_restart(rig):
    run = rig([(3.5, 0, 0)], model=CAR, rest=rock(2, 0, (0.4, 1, 0.3)))
    run.wait(3.5)
    found = run.last("obstacles").found
    run.signal_process("r1/planner", "kill")
    run.wait(0.1)
    assert found
    assert (run.last("obstacles").seq, set(run.last("obstacles").found)) == (0, set(found))


def test_an_obstacle_that_it_turns_out_to_be_standing_on_does_not_trap_it(rig):
    run = rig([(1.5, 0, 0)], model=CAR)
    Checkpoint(run.folder.checkpoint("r1/planner")).save(Memory(found=[(0.1, 0.1)]))
    assert run.run_until(
        lambda: "the start is on" in getattr(run.last("progress"), "reason", ""), 3
    )
    assert arrives(run)


def test_a_walled_in_goal_is_given_up_with_its_reason(rig):
    walls = [
        rock(5 + x, y, (0.2, 3, 0.5) if x else (3, 0.2, 0.5), "map")
        for x, y in ((1.5, 0), (-1.5, 0), (0, 1.5), (0, -1.5))
    ]
    run = rig([(5, 0, 0)], model=CAR, rest="".join(walls))
    assert not run.finish()[0].reached
    assert "no route: no gap 0.9 m wide leads to the goal" in run.last("progress").reason
    assert not any(truth.driven_at for truth in run.all("truth"))


@pytest.mark.parametrize(
    "scan", [None, b"", np.full(900, np.nan, "<f4").tobytes()], ids=["quiet", "empty", "dazzled"]
)
def test_it_stops_when_the_depth_sensor_is_quiet_or_blind(rig, monkeypatch, scan):
    run = rig(model=CAR).cruise(0.4)
    monkeypatch.setattr(DepthSensor, "scan", lambda self, now: None if scan is None else Scan(scan))
    assert run.run_until(lambda: run.truth.speed < 0.01, 2.5)
    assert run.activity == "nothing from the depth sensor"


def test_it_stops_for_what_it_learns_of_while_it_searches(rig, monkeypatch):
    run = rig([(12, 0, 0)], model=CAR).cruise(0.4)
    monkeypatch.setattr(navigator, "next_stage", lambda *_: itertools.repeat(None))
    outbox, places = Outbox("r1", run._publish), []
    for x in (9, 3):
        places.append((x, 0, 0.3))
        outbox.publish(Hazards(places), run.now)
        run.wait(0.5)
        assert run.driven
    assert run.run_until(lambda: run.activity == "planning a route", 20)
    assert run.truth.x < 2.5


@pytest.mark.parametrize("avoid", ["true", "false"])
def test_it_gives_way_to_a_rover_that_crosses_blindly(rig, avoid):
    other = (
        f'[[rover]]\nname = "r2"\nmodel = "{CAR}"\nstart = [3.5, -3.5, 90]\n'
        "waypoints = [[3.5, 2, 90]]\nplanner.avoid = false\nsensors.depth.rate = 0"
    )
    run = rig([(6, 0, 0)], model=CAR, rover=f"planner.avoid = {avoid}", rest=other)
    if avoid == "false":
        assert run.run_until(lambda: run.truth.collisions, 15)
        return
    assert arrives(run)
    speeds = [mover[3] for each in run.all("obstacles") for mover in each.moving]
    assert np.median(speeds) == pytest.approx(0.5, abs=0.1)


def test_slow_steering_neither_weaves_nor_shuttles(rig, tmp_path):
    """Lock to lock takes five seconds."""
    text = bundled("rovers")[CAR].read_text()
    (tmp_path / "slow.toml").write_text(text.replace("rate = 45", "rate = 8"))
    run = rig([(5, 1.5, 0)], model="slow.toml", rover="tolerance = [0.15, 5]")
    assert arrives(run)
    assert reversals(run) == 0
    yaw = np.unwrap([truth.yaw for truth in run.all("truth")][::10])
    assert np.abs(np.diff(yaw)).sum() < 1.0


def test_a_tolerance_that_it_cannot_meet_ends_in_giving_up(rig):
    run = rig([(0.6, 0, 0)], model=CAR, rover="tolerance = [0.0002, 0.01]")
    assert not run.finish()[0].reached
    assert run.last("progress").state == "gave_up"
    assert reversals(run) < 30


def test_a_leg_too_long_for_one_window_is_driven_in_stages(rig, monkeypatch):
    monkeypatch.setattr(costmap, "MAX_CELLS", 9000)
    monkeypatch.setattr(stages, "ROOM", (1.0, 0.3))
    monkeypatch.setattr(stages, "STAGE", 3.0)
    monkeypatch.setattr(navigator, "WANDERING", (1.5, 0.0))  # of the leg, and not of a stage
    run = rig([(9, 0, 0)], model=CAR)
    assert arrives(run)
    assert len({plan.route[-1] for plan in run.all("plan") if plan.route}) > 1


def test_an_errand_goes_round_a_hazard_and_then_the_mission_resumes(rig):
    run = rig(
        [(4.5, 0, 0)],
        model=CAR,
        rover='actors = ["drive", "mobility", "fusion", "planner", "arbiter"]',
    )
    outbox = Outbox("r1", run._publish)
    while run.now < 30 and not (
        run.last("progress") and run.last("progress").errand_state == "arrived"
    ):
        outbox.publish(Hazards([(2.0, 0.0, 0.3)]), run.now)
        outbox.publish(Errand("e", goal=(4.0, 0.0, 0.0)), run.now)
        run.wait(0.1)
    assert (run.truth.x, run.truth.y) == pytest.approx((4, 0), abs=0.1)
    assert min(math.dist((t.x, t.y), (2, 0)) for t in run.all("truth")) > 0.6
    assert arrives(run)
