"""Whole missions in lockstep, judged by the simulator's truth."""

import math

import pytest

from grouser.actors import deadlines
from grouser.actors.arbiter.actor import Arbiter
from grouser.actors.fusion.actor import Fusion
from grouser.bus.recording.file import Recording
from grouser.configs import bundled
from grouser.hardware.sim.tracker import PoseTracker
from grouser.supervisor.runners.replay import rerun
from tests.support.chaos import CRITICAL
from tests.support.files import YARD_ROUTE, fault, write_mission
from tests.support.rig import Rig

OUT_AND_ACROSS = [(2, 0, 90), (2, 2, 90)]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 10))]
)
def test_every_waypoint_of_the_yard_route_is_reached(shared, tmp_path, seed):
    run = Rig(YARD_ROUTE, tmp_path, seed=seed)
    verdicts, truth = run.finish(), run.all("truth")
    assert len(verdicts) == 4
    for verdict in verdicts:
        there = min(truth, key=lambda sample: abs(sample.t - verdict.t))
        assert math.dist((there.x, there.y), (verdict.x, verdict.y)) <= 0.25
        assert abs(math.remainder(math.degrees(there.yaw) - verdict.heading_deg, 360)) <= 10
    assert not run.events("actor failed")


def test_the_same_seed_gives_the_same_recording_and_another_does_not(tmp_path):
    def recording(name, seed):
        run = Rig(bundled("missions")["demo"], tmp_path / name, ["duration=18"], seed)
        run.finish()
        assert run.restarts("r1/fusion") == 1
        return list(Recording(run.folder.path))

    first = recording("a", 5)
    assert first == recording("b", 5)
    assert first != recording("c", 6)


@pytest.mark.parametrize("name", [*CRITICAL, "recorder"])
@pytest.mark.parametrize(
    ("mode", "cause"), [("crash", "killed"), ("hang", "silent"), ("slow", "too slow")]
)
def test_a_failing_actor_is_replaced_and_the_mission_goes_on_from_where_it_was(
    rig, name, mode, cause
):
    run = rig(
        [(1, 0, 0), (12 if name == "recorder" else 6, 0, 0)], rest=fault(12, f"actor.{name}", mode)
    )
    assert all(verdict.reached for verdict in run.finish())
    [failure] = run.events("actor failed")
    assert failure["actor"].endswith(name)
    assert failure["cause"].startswith(cause)
    assert min(truth.x for truth in run.all("truth") if truth.t > 12) > 0.9


def test_a_short_hang_stops_the_rover_but_restarts_nothing(rig):
    run = rig([(4, 0, 0)], rest=fault(8, "actor.fusion", "hang", duration=0.6)).cruise()
    assert run.time_to_stop(8)[0] <= 0.3
    assert run.finish()[0].reached
    assert not run.events("actor failed")


@pytest.mark.parametrize("everyone", [False, True], ids=["alone", "with the whole machine"])
def test_a_paused_supervisor_blames_no_actor_and_the_mission_resumes(rig, everyone):
    run = rig([(4, 0, 0)]).cruise()
    actors = list(run.supervisor.slots) if everyone else []
    for address in ("supervisor", *actors):
        run.signal_process(address, "freeze")
    run.wait(20)
    for address in ("supervisor", *actors):
        run.signal_process(address, "thaw")
        run.step()
    assert run.finish()[0].reached
    assert not run.events("actor failed")


def test_with_no_fix_the_pose_comes_back_from_its_checkpoint(rig):
    run = rig(OUT_AND_ACROSS, rover="sensors.tracker.rate = 0", rest=fault(8, "actor.fusion"))
    assert all(verdict.reached for verdict in run.finish())
    assert run.restarts("r1/fusion") == 1


@pytest.mark.parametrize("name", ["drive", "fusion", "planner"])
def test_a_damaged_checkpoint_is_set_aside_and_the_rover_does_not_start_over(rig, name):
    run = rig(OUT_AND_ACROSS)
    assert run.run_until(lambda: run.truth.y > 0.5, 40)
    run.signal_process(f"r1/{name}", "kill")
    run.folder.checkpoint(f"r1/{name}").write_text("{")
    since = run.now
    assert all(verdict.reached for verdict in run.finish())
    assert len(run.events("damaged checkpoint set aside")) == 1
    assert min(truth.y for truth in run.all("truth") if truth.t > since) > 0.45


def test_with_neither_checkpoint_nor_fix_it_stays_still_and_says_why(rig):
    run = rig(rover="sensors.tracker.rate = 0").cruise()
    run.signal_process("r1/fusion", "kill")
    run.folder.checkpoint("r1/fusion").unlink()
    run.wait(1.5)
    assert not run.run_until(lambda: run.driven, 5)
    assert run.activity == "the pose is unknown"


def test_a_checkpoint_that_a_failing_disk_left_out_of_date_is_not_believed(rig):
    run = rig(rover="sensors.tracker.rate = 0").cruise()
    (run.folder.path / "checkpoints" / ".r1.fusion.json.draft").mkdir()
    run.wait(5)
    run.signal_process("r1/fusion", "kill")
    run.wait(1.5)
    assert not run.run_until(lambda: run.driven, 5)
    assert run.activity == "the pose is unknown"


def test_a_waypoint_that_the_rover_wrongly_believes_reached_is_a_miss(rig, monkeypatch):
    measure = PoseTracker.measure
    monkeypatch.setattr(PoseTracker, "measure", lambda s, t, x, *rest: measure(s, t, x + 1, *rest))
    [verdict] = rig([(3, 0, 0)]).finish()
    assert verdict.error == pytest.approx(1, abs=0.1)
    assert not verdict.reached


def test_two_rovers_share_a_world_and_not_their_topics(rig):
    other = (
        '[[rover]]\nname = "r10"\nmodel = "ardito"\nstart = [0, 3, 180]\nwaypoints = [[-4, 3, 180]]'
    )
    run = rig([(1, 0, 0)], rest=other)
    run.finish()
    assert [rover.waypoints.verdicts[0].reached for rover in run.supervisor.rovers.values()] == [
        True,
        True,
    ]


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """A recording with restarts and CAN faults in it."""
    folder = tmp_path_factory.mktemp("troubled")
    faults = [fault(6.5 + k / 2, f"actor.{name}") for k, name in enumerate(CRITICAL)]
    faults += [fault(10, "can", "full_queue", 1), fault(13, "can", "bus_off", 1)]
    run = Rig(write_mission(folder, [(4, 0, 0)], rest="".join(faults)), folder / "run")
    assert run.finish()[0].reached
    return Recording(run.folder.path)


@pytest.mark.parametrize("name", CRITICAL)
def test_every_actor_replays_exactly_through_restarts_and_faults(troubled, name):
    result = rerun(troubled, name)
    assert (result.difference, result.crash, result.notes, result.starts) == (None, "", [], 2)
    assert result.compared > (200 if name == "diagnostics" else 400)  # it speaks less often


def test_replay_shows_the_first_difference_that_a_change_makes(troubled, monkeypatch):
    monkeypatch.setattr(deadlines, "BEACON", 4.0)
    difference = rerun(troubled, "r1/arbiter").difference
    assert (difference.topic, difference.key, difference.recorded) == ("r1/command", "speed", 0)
    assert 4 < difference.t < 4.6


def test_replay_notices_a_message_that_is_no_longer_sent(troubled, monkeypatch):
    decide = Arbiter.decide
    monkeypatch.setattr(Arbiter, "decide", lambda self: self.now > 3 or decide(self))
    difference = rerun(troubled, "arbiter").difference
    assert (difference.t, difference.replayed) == (pytest.approx(3.04), None)


def test_replay_reproduces_a_crash(rig, monkeypatch):
    monkeypatch.setattr(Fusion, "on_fix", lambda self, fix: 1 / (fix.seq - 7))
    run = rig([])
    run.wait(3)
    run.shut_down()
    assert "ZeroDivisionError" in run.events("actor crashed")[0]["exception"]
    assert rerun(Recording(run.folder.path), "fusion").crash.startswith(
        "at 1.440 s, ZeroDivisionError"
    )
