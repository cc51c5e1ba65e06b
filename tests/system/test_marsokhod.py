"""Marsokhod as a whole, judged by the simulator's truth. Its benchmark has the longer runs."""

import math

import numpy as np
import pytest

from grouser.bus.messages import Manoeuvre
from grouser.bus.recording.file import Recording
from grouser.supervisor.runners.replay import rerun
from tests.support.articulated import (
    BY_HAND,
    MARSOKHOD,
    PROCEDURE_4_17,
    bend,
    by_hand,
    gaits_used,
    hill,
    worst_drop,
)
from tests.support.files import fault, write_mission
from tests.support.live import LiveRun, grouser

UPRIGHT, WIDEST = MARSOKHOD.chassis.upright, MARSOKHOD.chassis.widest
EVERYTHING = {"speed": 0.05, "manoeuvre": Manoeuvre(bend=(2.5, 2.5))}


def duties(run):
    return [board.duty for board in run.electronics.motor_boards]


def faults(run):
    return [(found.component, found.mode) for found in run.last("faults").active]


def busy(tmp_path, rover=""):
    """With all eight motors running."""
    run = by_hand(tmp_path, rover)
    while run.now < 6 and min(run.truth.bend) < UPRIGHT + 0.05:
        run.hold_stick(0.1, **EVERYTHING)
    assert all(duties(run)[6:])
    assert sum(map(bool, duties(run))) == 8
    return run


@pytest.mark.parametrize("joint", [0, 1])
def test_procedure_4_17_without_scrubbing(tmp_path, joint):
    run = by_hand(tmp_path)
    for angle in PROCEDURE_4_17:
        assert bend(run, joint, angle).max() < 0.005
        assert run.truth.bend[joint] == pytest.approx(angle, abs=0.01)
    assert run.truth.bend[1 - joint] == pytest.approx(UPRIGHT, abs=0.001)
    assert faults(run) == []


def test_it_walks_up_where_rolling_stalls_and_then_rolls_on(tmp_path):
    stalled = by_hand(
        tmp_path, 'locomotion = {gait = "roll", slant_response = false}', slope=21, soil="ding"
    )
    stalled.hold_stick(3, speed=0.12)
    rolled = 3 * MARSOKHOD.tyre.radius * min(stalled.truth.wheel_speed)
    assert 0 < stalled.truth.x < 0.02 * rolled

    run = hill(tmp_path, 21, 0.9)
    assert run.finish()[0].reached
    assert gaits_used(run) == ["rolking", "roll"]
    assert run.truth.z > 0.33
    assert worst_drop(run) <= 1.5
    assert not any(news.active for news in run.all("faults"))


def test_a_chosen_gait_walks_backwards(tmp_path):
    run = by_hand(tmp_path, "locomotion.voltage_drop = 4")
    run.hold_stick(0.1, manoeuvre=Manoeuvre(gait="front"))
    run.hold_stick(3.5, speed=-0.12)
    assert run.truth.x < -0.14
    assert run.truth.bend[1] == pytest.approx(UPRIGHT, abs=0.001)
    assert max(truth.x for truth in run.all("truth")) < 0.015


def test_power_management(tmp_path):
    drops = []
    for allowed in (30, 1.5):
        run = by_hand(tmp_path, f"locomotion.voltage_drop = {allowed}")
        run.hold_stick(2, speed=0.3, fast=True)
        assert run.truth.speed > 0.08
        drops.append(worst_drop(run))
    assert drops[1] <= 1.5 < drops[0] - 1


def test_the_downhill_joint_opens(tmp_path):
    run = by_hand(tmp_path, slope=-15)
    run.hold_stick(3.5)
    assert run.truth.bend == pytest.approx(
        [MARSOKHOD.chassis.plumb(math.radians(15)), UPRIGHT], abs=0.03
    )


def test_it_contracts_to_turn(tmp_path):
    run = by_hand(tmp_path)
    bend(run, 0, 1.5)
    run.hold_stick(3, spin=0.2)
    assert run.truth.bend[0] == pytest.approx(UPRIGHT, abs=0.01)
    assert run.truth.yaw > 0.15


def test_a_blocked_axle_stays_and_the_others_give_way(tmp_path):
    wall = "[[world.rock]]\nat = [0.63, 0]\nsize = [0.2, 2, 0.6]"
    run = by_hand(tmp_path, rest=wall)
    slid = bend(run, 0, 2.2)
    assert run.truth.x < -0.06
    assert slid[2:].max() < 0.03, "they rolled back, and were not pushed"
    assert faults(run) == []


@pytest.mark.parametrize(
    ("manoeuvre", "turning"),
    [(Manoeuvre(trench=0.06), [0, 1, 0, 0, 0, 0]), (Manoeuvre(drift=0.06), [-1, 1, 0, 0, 1, -1])],
)
def test_trenching_turns_wheels_and_not_the_rover(tmp_path, manoeuvre, turning):
    run = by_hand(tmp_path, soil="dry_sand")
    run.hold_stick(1.5, manoeuvre=manoeuvre)
    assert run.truth.wheel_speed == pytest.approx(np.multiply(turning, 0.48), abs=0.1)
    assert math.hypot(run.truth.x, run.truth.y) < 0.01


@pytest.mark.parametrize(
    ("action", "within"), [("drive", 0.3), ("locomotion", 0.3), ("estop", 0.05), ("button", 0.05)]
)
def test_each_link_stops_all_eight_motors(tmp_path, action, within):
    run = busy(tmp_path)
    if action == "estop":
        run.order("estop")
    elif action == "button":
        run.set_fault("r1", "estop_button", "pressed", active=True)
    else:
        run.signal_process(f"r1/{action}", "freeze")
    if action == "drive":
        run.signal_process("supervisor", "freeze")
    struck_at = run.now
    run.hold_stick(0.4, **EVERYTHING)
    assert not any(duties(run))
    assert run.electronics.driven_at - struck_at < within
    assert run.truth.speed < 0.005


def test_a_bend_ends_with_the_operators_input(tmp_path):
    run = busy(tmp_path)
    last = run.hold_stick(0.05, **EVERYTHING)
    run.wait(0.6)
    assert 0.3 < run.electronics.driven_at - last < 0.5


def test_the_joints_angles_outlast_restarts_and_every_actor_replays(tmp_path):
    run = busy(tmp_path)
    for name in ("drive", "locomotion"):
        run.signal_process(f"r1/{name}", "kill")
        run.hold_stick(0.6, **EVERYTHING)
    bend(run, 1, 1.5)
    assert run.last("posture").bend == pytest.approx(run.truth.bend, abs=0.003)
    assert (run.truth.bend[1], faults(run)) == (pytest.approx(1.5, abs=0.01), [])
    run.shut_down()
    for name in ("drive", "locomotion"):
        result = rerun(Recording(run.folder.path), name)
        assert (result.difference, result.crash, result.starts) == (None, "", 2)
        assert result.compared > 400


def test_joints_that_moved_unseen_are_locked(tmp_path):
    run = busy(tmp_path)
    run.signal_process("r1/drive", "kill")
    run.folder.checkpoint("r1/drive").unlink()
    run.hold_stick(0.3, **EVERYTHING)
    bends = run.truth.bend
    run.hold_stick(1.5, **EVERYTHING)
    assert faults(run) == [
        (f"joint.{end}.motor_encoder", "unreferenced") for end in ("front", "rear")
    ]
    assert run.truth.bend == pytest.approx(bends, abs=0.001)
    assert run.truth.speed > 0.03


@pytest.mark.parametrize("board", ["wheel.middle_left.board", "sensor_board"])
def test_a_silent_board_stops_the_rover_until_it_is_back(tmp_path, board):
    run = by_hand(tmp_path, rest=fault(1.5, board, duration=0.7))
    run.hold_stick(2.1 - run.now, speed=0.1)
    assert faults(run) == [(board, "silent")]
    assert run.electronics.driven_at < 1.8
    assert run.last("drive_state").problem == f"{board} is silent"
    run.hold_stick(1, speed=0.1)
    assert (faults(run), run.truth.speed > 0.07) == ([], True)


def restart(run, board, seconds, **stick):
    run.set_fault("r1", board, "silent", active=True)
    run.hold_stick(seconds, **stick)
    run.set_fault("r1", board, "silent", active=False)


def test_a_joint_whose_board_restarts_at_once_is_locked_where_it_is(tmp_path):
    run = by_hand(tmp_path)
    bend(run, 1, 1.6)
    restart(run, "joint.rear.board", 0.05)
    run.hold_stick(2)
    assert faults(run) == [("joint.rear.motor_encoder", "unreferenced")]
    assert [run.truth.bend[1], run.last("posture").bend[1]] == pytest.approx([1.6] * 2, abs=0.02)


def test_a_wheel_whose_board_restarts_at_once_still_reads_its_speed(tmp_path):
    run = by_hand(tmp_path)
    run.hold_stick(1, speed=0.08)
    restart(run, "wheel.middle_left.board", 0.06, speed=0.08)
    run.hold_stick(1, speed=0.08)
    assert run.last("wheels").motor_encoder == pytest.approx(run.truth.wheel_speed, abs=0.05)


def test_it_walks_up_a_slope_with_the_downhill_joint_locked(tmp_path):
    run = by_hand(tmp_path, 'locomotion.gait = "rolking"', slope=12)
    run.set_fault("r1", "joint.rear.motor_encoder", "dead", active=True)
    run.hold_stick(15, speed=0.12)
    assert run.truth.x > 0.2


def test_a_standing_wheel_with_a_dead_encoder_stands(tmp_path):
    run = by_hand(tmp_path)
    run.set_fault("r1", "wheel.front_left.motor_encoder", "dead", active=True)
    run.hold_stick(1.5, speed=0.018)
    run.hold_stick(2)
    assert abs(run.truth.wheel_speed[0]) < 0.005


def test_a_silent_bus_blames_no_board_and_loses_no_angle(tmp_path):
    run = busy(tmp_path)
    for active in (True, False):
        run.set_fault("r1", "can", "silence", active=active)
        run.hold_stick(0.7, **EVERYTHING)
    assert {found.component for news in run.all("faults") for found in news.active} == {"can"}
    assert run.last("posture").bend == pytest.approx(run.truth.bend, abs=0.05)
    assert all(duties(run)[6:])


def test_a_wheel_with_a_loose_encoder_drives_on_by_its_calibration(tmp_path):
    run = by_hand(tmp_path, rest=fault(1.5, "wheel.middle_right.motor_encoder"))
    run.hold_stick(2.5, speed=0.1)
    assert faults(run) == [("wheel.middle_right.motor_encoder", "loose")]
    assert run.truth.wheel_speed == pytest.approx([0.8] * 6, abs=0.08)
    assert run.last("odometry").speed == pytest.approx(run.truth.speed, abs=0.01)


def test_a_seized_wheel_is_not_taken_for_a_loose_encoder(tmp_path):
    run = by_hand(tmp_path, rest=fault(1.5, "wheel.rear_left.gearbox"))
    run.hold_stick(2.5, speed=0.1)
    assert faults(run) == [("wheel.rear_left.motor", "seized")]
    assert not any(duties(run))
    run.set_fault("r1", "wheel.rear_left.gearbox", "seized", active=False)
    assert run.order("clear").remark == "cleared wheel.rear_left.motor"
    run.hold_stick(0.8, speed=0.1)
    assert (faults(run), run.truth.speed > 0.05) == ([], True)


def test_a_joint_with_a_loose_encoder_is_locked_and_the_other_walks(tmp_path):
    run = busy(tmp_path, 'locomotion.gait = "roll"')
    run.set_fault("r1", "joint.rear.motor_encoder", "loose", active=True)
    before = run.truth.bend[1]
    run.hold_stick(0.5, **EVERYTHING)
    assert faults(run) == [("joint.rear.motor_encoder", "loose")]
    run.hold_stick(0.5, speed=0.1, manoeuvre=Manoeuvre(gait="rolking"))
    assert run.truth.bend[1] - before < 0.1
    assert run.last("posture").gait == "front"


@pytest.mark.slow
def test_an_operator_chooses_a_gait_bends_and_trenches_live(tmp_path):
    mission = write_mission(tmp_path, [], rover=BY_HAND, model="marsokhod")
    with LiveRun(mission, tmp_path / "run", topics=[b"r1/truth", b"r1/posture"]) as run:
        run.until(lambda: run.last("r1/posture"), "the joints to be read")
        assert grouser("gait", "worm").returncode == 0
        assert grouser("bend", "rear", "20").returncode == 2
        assert grouser("bend", "rear", "80").returncode == 0
        assert run.truth["bend"][1] == pytest.approx(math.radians(80), abs=0.02)
        assert grouser("trench", "--seconds", "1.5").returncode == 0
        assert max(truth["wheel_speed"][1] for truth in list(run.heard["r1/truth"])[-60:]) > 0.3
        assert run.last("r1/posture")["choice"] == "worm"
