"""The safety chain on the simulated clock, judged at the simulated motors."""

import math

import msgspec
import pytest

from grouser.actors.arbiter.actor import Arbiter
from grouser.bus.messages import Fault, Order, Teleop
from tests.support.chaos import CRITICAL
from tests.support.files import fault, write_slope

VICTIMS = [*((f"r1/{name}",) for name in CRITICAL), ("supervisor",), ("r1/drive", "supervisor")]


@pytest.mark.parametrize("victims", VICTIMS, ids="+".join)
@pytest.mark.parametrize("action", ["freeze", "kill"])
@pytest.mark.parametrize("phase", [0.0, 0.01, 0.13])
def test_losing_any_process_cuts_the_motors_within_0_3_s(rig, victims, action, phase):
    no_restarts = "\n".join(f"supervision.{name}.max_restarts = 0" for name in CRITICAL)
    run = rig(rover=no_restarts).cruise()
    run.wait(0.2 - run.now % 0.2 + phase)
    for victim in victims:
        run.signal_process(victim, action)
    cut, rest = run.time_to_stop()
    assert cut <= 0.3
    assert rest <= 1.0
    run.wait(2)
    assert run.electronics.driven_at < run.now - 2
    assert run.truth.motors_armed == (0 if "r1/drive" in victims else 6)


def test_the_permit_alone_stops_the_rover_when_a_critical_actor_off_the_command_path_hangs(rig):
    run = rig(rest="[recorder]\ncritical = true").cruise()
    run.signal_process("recorder", "freeze")
    assert run.time_to_stop()[0] <= 0.3
    assert run.activity == "recorder is not answering"


@pytest.mark.parametrize("name", ["mobility", "fusion", "planner", "arbiter"])
def test_staleness_alone_stops_the_rover_when_the_permit_stands(rig, name):
    run = rig(rover=f"supervision.{name} = {{ critical = false, health_deadline = 60 }}").cruise()
    run.signal_process(f"r1/{name}", "freeze")
    assert run.time_to_stop()[0] <= 0.3
    assert run.last("permit").until > run.now


def test_the_recorder_is_not_needed_to_drive(rig):
    run = rig().cruise()
    run.signal_process("recorder", "freeze")
    assert not run.run_until(lambda: not run.driven, 5)
    assert run.restarts("recorder") == 1


def test_from_the_fast_limit_gear_friction_alone_stops_it_in_about_a_second(rig):
    run = rig(rover="fast = true").cruise(0.99)
    run.signal_process("supervisor", "freeze")
    run.signal_process("r1/drive", "freeze")
    assert run.time_to_stop()[1] <= 1.0


@pytest.mark.parametrize(
    ("degrees", "victim", "rolls"),
    [(8, "r1/drive", False), (11, "r1/drive", True), (20, "r1/arbiter", False)],
)
def test_it_rolls_on_a_steep_slope_only_if_the_motors_are_cut(
    rig, tmp_path, degrees, victim, rolls
):
    write_slope(tmp_path / "slope.tif", degrees)
    run = rig([], rest='[world]\nterrain = "slope.tif"')
    run.wait(3)
    run.signal_process("supervisor", "freeze")
    run.signal_process(victim, "freeze")
    x = run.truth.x
    run.wait(4)
    assert (abs(run.truth.x - x) > 0.05) == rolls


def test_a_relay_that_repeats_the_last_stick_position_does_not_keep_the_rover_going(rig):
    run = rig([])
    run.wait(1)
    last = run.hold_stick(2, speed=0.5)
    assert run.truth.speed > 0.45
    for _ in range(40):
        run.send("r1", Teleop(speed=0.5, t=last))
        run.wait(0.05)
    assert run.electronics.driven_at - last <= 0.5
    assert {teleop.t for teleop in run.all("teleop")[-5:]} == {last}


def test_input_that_is_late_or_from_the_future_moves_nothing(rig):
    run = rig([])
    run.wait(2)
    for offset in (-0.6, 30.0) * 20:
        run.send("r1", Teleop(speed=0.5, t=run.now + offset))
        run.wait(0.05)
    assert run.electronics.driven_at == 0


def test_the_lamp_is_on_for_5_s_before_every_autonomous_start(rig):
    run = rig().cruise()
    run.order("estop")
    run.wait(1)
    run.order("reset")
    run.cruise()
    run.hold_stick(0.5, speed=0.1)
    run.wait(1)
    run.order("release")
    run.cruise()
    truth, lit = run.all("truth"), []
    for before, after in zip(truth, truth[1:], strict=False):  # noqa: RUF007
        if after.lamp and not before.lamp:
            lit.append(before.t)
    assert len(lit) == 3
    for since in lit:
        assert next(s.t for s in truth if s.driven_at > since) - since >= 5


def test_a_lamp_that_does_not_light_means_no_autonomous_motion(rig, monkeypatch):
    run = rig()
    monkeypatch.setattr(
        type(run.electronics),
        "lamp_lit_at",
        property(lambda _: None, lambda *_: None),
        raising=False,
    )
    assert not run.run_until(lambda: run.driven, 10)


def test_the_emergency_stop_outranks_everyone_and_outlasts_every_restart(rig):
    run = rig().cruise()
    since = run.now
    run.order("estop")
    assert run.time_to_stop(since)[0] <= 0.05
    for address in list(run.supervisor.slots):
        run.signal_process(address, "kill")
        run.hold_stick(1, speed=0.5)
    assert run.order("goto", (1, 1, 0)).refusal
    run.order("resume")
    run.wait(6)
    assert run.electronics.driven_at <= since + 0.05
    assert "estop --reset" in run.activity
    run.order("reset")
    run.order("resume")
    run.cruise()


def test_a_reset_that_was_given_before_the_newest_stop_is_refused(rig):
    run = rig().cruise()
    run.order("estop")
    given_at = run.now
    run.wait(0.5)
    run.order("estop")
    run.send("r1", Order("late", "reset", t=given_at))
    run.wait(0.2)
    assert "has come since" in run.last("ack").refusal
    assert run.last("permit").estop


def test_the_button_latches_and_cannot_be_reset_while_it_is_pressed(rig):
    run = rig(rest=fault(8, "estop_button", duration=2)).cruise()
    assert run.time_to_stop(8)[0] <= 0.1
    assert "still pressed" in run.order("reset").refusal
    assert not run.run_until(lambda: run.driven, 10)
    assert "the button on the rover" in run.activity
    assert not run.order("reset").refusal
    run.cruise()


def test_a_tap_of_the_button_is_latched_though_nothing_was_listening(rig):
    run = rig().cruise()
    run.signal_process("r1/drive", "freeze")
    for pressed in (True, False):
        run.electronics.button_pressed = pressed
        run.wait(0.1)
    run.wait(1)
    assert not run.run_until(lambda: run.driven, 7)
    assert run.last("permit").estop
    assert not run.order("reset").refusal
    run.cruise()


def test_no_order_is_kept_to_set_the_rover_going_later(rig):
    run = rig(rover="supervision.fusion.max_restarts = 0").cruise()
    run.hold_stick(1, speed=0.1)
    run.order("estop")
    assert all(run.order(action).refusal for action in ("resume", "release"))
    run.order("reset")
    run.signal_process("r1/fusion", "kill")
    run.wait(1)
    assert "on hold" in run.order("goto", (1, 1, 0)).refusal
    assert "hold is cleared" in run.order("resume").remark
    assert not run.run_until(lambda: run.driven, 8)


def test_resume_hands_back_and_restarts_a_held_recorder_in_one_go(rig):
    run = rig(rest="[recorder]\nmax_restarts = 0").cruise()
    run.signal_process("recorder", "kill")
    run.hold_stick(1, speed=0.1)
    run.order("resume")
    run.cruise()
    assert run.supervisor.monitors["recorder"].state == "running"


def test_resuming_a_held_recorder_does_not_get_past_the_emergency_stop(rig):
    run = rig(rest="[recorder]\nmax_restarts = 0").cruise()
    run.signal_process("recorder", "kill")
    run.hold_stick(0.2, speed=0.1)
    run.order("estop")
    assert "stays stopped" in run.order("resume").remark
    run.order("reset")
    assert not run.run_until(lambda: run.last("command").source == "autonomy", 6)
    assert run.supervisor.monitors["recorder"].state == "running"


def test_at_a_wall_it_stops_short_of_tipping_and_lets_the_operator_back_off(rig):
    """On some seeds, such as 0, it comes down with a bogie over centre, and so is not level."""
    wall = "[[world.rock]]\nat = [3, 0]\nsize = [0.5, 3, 0.8]\nseen = 'never'"
    run = rig([(8, 0, 0)], rest=wall, seed=1)
    assert run.run_until(lambda: run.activity.startswith("gave up: too near its tipping"), 45)
    run.signal_process("r1/arbiter", "kill")
    run.wait(1)
    run.hold_stick(2, speed=0.3)
    assert run.activity == "too near its tipping limit to go forwards"
    assert 25 < math.degrees(max(-truth.pitch for truth in run.all("truth"))) < 45
    run.hold_stick(5, speed=-0.3)
    assert abs(run.truth.pitch) < 0.05
    run.hold_stick(1.5, speed=0.2)
    assert run.last("odometry").speed > 0.15


def test_on_its_back_it_does_not_drive(rig):
    run = rig()
    run.simulator.data.joint("r1").qpos[2:] = (0.7, 0, 1, 0, 0)
    assert not run.run_until(lambda: run.driven, 10)
    assert run.activity == "it has overturned"


def test_the_operator_outranks_autonomy_and_keeps_the_controls_when_input_stops(rig):
    run = rig().cruise()
    last = run.hold_stick(3, speed=-0.3)
    assert run.last("odometry").speed == pytest.approx(-0.3, abs=0.02)
    assert run.time_to_stop(last)[0] <= 0.5
    run.signal_process("r1/arbiter", "kill")
    assert not run.run_until(lambda: run.driven, 10)
    run.order("resume")
    run.cruise()


def test_a_resent_order_is_acknowledged_again_and_takes_effect_once(rig):
    run = rig([])
    run.wait(1)
    stop = Order("stop", "estop", t=run.now)
    run.send("r1", msgspec.structs.replace(stop))
    run.step()
    run.order("reset")
    run.send("r1", stop)
    run.wait(0.2)
    assert [ack.id for ack in run.all("ack")] == ["stop", "order0", "stop"]
    assert not run.last("permit").estop


def test_an_old_reset_is_refused_but_an_old_emergency_stop_is_obeyed(rig):
    run = rig([])
    run.wait(5)
    run.send("r1", Order("a", "estop", t=0))
    run.send("r1", Order("b", "reset", t=0))
    run.wait(0.2)
    assert [bool(ack.refusal) for ack in run.all("ack")] == [False, True]
    assert run.last("permit").estop


def test_goto_sets_the_mission_aside_once_and_resume_returns_to_it(rig):
    run = rig([(3, 0, 0)])
    run.wait(1)
    run.order("goto", (0, -1.5, 0))
    assert run.run_until(lambda: run.last("progress").state == "arrived", 40)
    assert (run.truth.x, run.truth.y) == pytest.approx((0, -1.5), abs=0.2)
    run.hold_stick(2, speed=0.5)
    run.order("release")
    run.signal_process("r1/planner", "kill")
    run.wait(1)
    assert not run.run_until(lambda: run.driven, 8)
    run.order("resume")
    assert run.finish()[0].reached


@pytest.mark.parametrize("mode", ["silence", "full_queue", "bus_off"])
def test_a_can_fault_stops_the_rover_is_named_and_is_recovered_from(rig, mode):
    run = rig([(4, 0, 0)], rest=fault(8, "can", mode, duration=3)).cruise()
    cut, rest = run.time_to_stop(8)
    assert cut <= 0.3
    assert rest <= 1.0
    run.run_until(lambda: run.now > 10, 5)
    assert run.last("faults").active == [Fault("can", mode, mitigation="brake")]
    assert run.activity == f"CAN fault: {mode}"
    assert run.finish()[0].reached
    assert run.last("faults").active == []
    assert run.restarts("r1/drive") == 0


def test_error_frames_are_reported_and_driven_through(rig):
    run = rig(rest=fault(8, "can", "error_frames")).cruise()
    assert not run.run_until(lambda: not run.driven, 4)
    assert run.last("faults").active == [Fault("can", "error_frames")]


def test_ending_a_run_brakes_to_rest_before_any_motor_is_let_go(rig):
    run = rig().cruise()
    run.shut_down()
    run.wait(0.5)
    assert all(truth.motors_armed == 6 for truth in run.all("truth") if truth.speed > 0.05)
    assert (run.truth.motors_armed, run.truth.lamp) == (0, False)


def test_an_actor_that_crashes_at_every_start_ends_in_a_hold_that_an_operator_can_clear(
    rig, monkeypatch
):
    run = rig([(4, 0, 0)]).cruise()
    with monkeypatch.context() as patch:
        patch.setattr(Arbiter, "tick", lambda *_: 1 / 0)
        assert run.run_until(lambda: run.last("permit").held, 30)
        assert run.restarts("r1/arbiter") == 10
        assert (
            "arbiter has used up its restarts (last: crashed with ZeroDivisionError)"
            in run.activity
        )
    assert not run.run_until(lambda: run.driven or run.truth.motors_armed < 6, 70)
    assert not run.order("resume").refusal
    assert run.finish()[0].reached
