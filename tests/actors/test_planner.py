import math

import pytest

from tests.support.files import write_slope

ROUTES = {
    "behind it": [(-2, 0.5, 180)],
    "a step back": [(-0.5, 0, 0)],
    "a step sideways": [(0, 0.4, 0)],
    "only a turn": [(0, 0, -170)],
    "the same place twice": [(1.5, 0, 90), (1.5, 0, 90)],
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_it_arrives_on_the_asked_heading(rig, route):
    assert all(verdict.reached for verdict in rig(route).finish())


def test_it_holds_its_line_across_a_slope_at_the_fast_limit(rig, tmp_path):
    write_slope(tmp_path / "slope.tif", 14)
    run = rig(
        [(0, 8, 90)], rover="start = [0, 0, 90]\nfast = true", rest='[world]\nterrain = "slope.tif"'
    )
    assert run.finish()[0].reached
    assert max(abs(truth.x) for truth in run.all("truth")) < 0.2
    assert max(truth.speed for truth in run.all("truth")) == pytest.approx(1.0, abs=0.05)


def test_against_a_wall_it_gives_up_visibly_and_tries_again_when_told(rig):
    run = rig(
        [(5, 0, 0)],
        rover="planner.patience = 6",
        rest="[world]\nfriction = 0.3\n[[world.rock]]\nat = [2, 0]\nsize = [0.5, 6, 1.5]\n"
        "seen = 'never'",
    )
    assert run.run_until(lambda: run.activity.startswith("gave up: no progress"), 60)
    run.signal_process("r1/planner", "kill")
    run.wait(7)
    assert run.last("progress").state == "gave_up"
    assert not run.driven
    assert not run.truth.lamp
    run.order("resume")
    assert run.run_until(lambda: run.driven, 8)


def test_time_spent_under_the_emergency_stop_is_not_a_lack_of_progress(rig):
    run = rig([(3, 0, 0)], rover="planner.patience = 5").cruise()
    run.order("estop")
    run.wait(7)
    run.order("reset")
    assert run.run_until(lambda: run.supervisor.ending, 30)
    assert math.dist((run.truth.x, run.truth.y), (3, 0)) < 0.25
