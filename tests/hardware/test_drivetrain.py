"""The motor driver against the emulated firmware, with no actor in between."""

import math

import pytest
from msgspec.structs import replace

from grouser.hardware.canbus import boards
from grouser.hardware.canbus.port import CanPort
from grouser.hardware.motors.drivetrain import Drivetrain
from grouser.hardware.motors.odrive import frames as odrive
from grouser.hardware.motors.odrive.frames import AxisError, AxisState, Command
from grouser.hardware.sim.simulator import Simulator
from grouser.hardware.sim.wire import WireBus
from grouser.hardware.world import Ground, Placed, World

STRAIGHT = [0.0] * 6


def rewired(rover, nodes):
    """With other ids in some of its controllers."""
    wheels = [
        replace(w, **{k: nodes.get(n := getattr(w, k), n) for k in ("node", "steering_node")})
        for w in rover.wheels
    ]
    return replace(rover, wheels=tuple(wheels))


class Bench:
    """`built` is the rover as it was really wired, if that is not what its file says."""

    def __init__(self, rover, built=None):
        world, placed = World(), Placed("r1", built or rover, (0, 0, 0))
        self.simulator = Simulator(world, Ground(world, 0), [placed], 0, lambda *_: None)
        self.count = len(rover.wheels)
        self.rover = self.simulator.rovers["r1"]
        self.electronics = self.rover.electronics
        self.axes = self.electronics.motors
        self.port = CanPort(lambda: WireBus(self.electronics.wire))
        self.motors = Drivetrain(rover)
        self.ever_armed = False

    def run(self, seconds, speed=0.0, angles=STRAIGHT, send=None):
        """`send` replaces the frames that would go out."""
        for _ in range(round(seconds * 50)):
            self.simulator.advance(self.simulator.now + 0.02)
            now = self.simulator.now
            self.motors.read(now, self.port.poll(now))
            if send is None:
                frames = self.motors.drive([speed] * self.count, angles[: self.count])
                self.port.send(now, frames + self.motors.housekeeping(now, None))
            else:
                self.port.send(now, send)
            self.ever_armed |= any(axis.armed for axis in self.axes)
        return self


@pytest.fixture
def bench(ardito):
    return Bench(ardito)


def test_it_arms_and_drives_forwards_though_half_the_motors_are_mirrored(bench):
    bench.run(3, speed=2.0)
    assert bench.motors.problem == ""
    assert bench.rover.truth().speed == pytest.approx(0.3, abs=0.01)
    assert abs(bench.rover.truth().yaw) < 0.01
    for reading in ("motor_encoder", "hall", "wheel_encoder"):
        assert getattr(bench.motors.wheels, reading) == pytest.approx([2.0] * 6, abs=0.1)


def test_steering_is_found_from_the_absolute_encoder_and_kept_within_its_travel(bench):
    bench.run(1).run(2, angles=[0.5, -0.5, 0, 0, 9.0, -9.0])
    expected = [0.5, -0.5, 0, 0, math.radians(65), -math.radians(65)]
    assert bench.motors.wheels.steering_wheel_encoder == pytest.approx(expected, abs=0.01)
    assert bench.motors.wheels.steering_motor_encoder == pytest.approx(expected, abs=0.01)


def test_the_watchdog_cuts_the_motors_and_rearming_does_not_revive_the_old_setpoint(bench):
    bench.run(2, speed=3.0).run(0.3, send=[])
    assert all(
        a.state == AxisState.IDLE and a.error == AxisError.WATCHDOG_TIMER_EXPIRED
        for a in bench.axes
    )
    cut_at = bench.electronics.driven_at
    bench.run(1, send=[]).run(1)
    assert all(axis.armed for axis in bench.axes)
    assert bench.electronics.driven_at == cut_at


def test_any_frame_feeds_the_firmwares_watchdog_so_we_send_none_without_a_setpoint(bench):
    polls = [(odrive.frame_id(node, Command.GET_IQ), b"") for node in range(10)]
    assert bench.run(2, speed=3.0).run(1, send=polls).rover.truth().speed > 0.4

    bench.run(0.3, send=[])
    arming = 0
    for _ in range(50):
        bench.run(0.02, send=[])
        frames = bench.motors.housekeeping(bench.simulator.now, None)
        addressed = [odrive.split_id(i) for i, _ in frames if i < boards.WHEEL_ID]
        for node in {node for node, _ in addressed}:
            arming += 1
            first = next(command for each, command in addressed if each == node)
            assert first in (Command.SET_INPUT_VEL, Command.SET_INPUT_POS)
    assert arming


@pytest.mark.parametrize("timeout", [None, 2.0])
def test_nothing_is_armed_while_one_watchdog_is_off_or_slow(bench, timeout):
    bench.axes[3].watchdog = timeout
    assert not bench.run(3, speed=3.0).ever_armed
    assert "watchdog of node 3" in bench.motors.problem
    bench.axes[3].watchdog = 0.25
    assert bench.run(2).motors.problem == ""


def test_nothing_is_armed_while_two_drivers_are_swapped(ardito):
    bench = Bench(ardito, rewired(ardito, {0: 4, 4: 0}))
    assert not bench.run(3, speed=3.0).ever_armed
    assert bench.motors.problem == "wheel.front_left.motor is wired to node 4, not to node 0"


def test_nothing_is_armed_while_a_node_is_missing_and_a_stranger_is_mentioned(ardito):
    bench = Bench(ardito, rewired(ardito, {7: 12}))
    assert not bench.run(3, speed=3.0).ever_armed
    assert "steering.front_right.motor (node 7)" in bench.motors.problem
    assert "[12]" in bench.motors.problem


def test_a_motors_own_error_brakes_the_others_and_is_not_cleared(bench):
    bench.run(2, speed=3.0).axes[2].fail(AxisError.OVER_TEMP)
    bench.run(2, speed=3.0)
    assert bench.motors.problem == "wheel.middle_left.motor reports over_temp"
    assert bench.rover.truth().speed < 0.01
    assert [axis.armed for axis in bench.axes[:6]] == [True, True, False, True, True, True]


@pytest.mark.parametrize("speed", [math.nan, math.inf, 1e12])
def test_no_absurd_speed_reaches_a_motor(bench, speed):
    frames = bench.run(1).motors.drive([speed] * 6, STRAIGHT)
    turns = [abs(odrive.INPUT.unpack(data)[0]) for _, data in frames[:6]]
    assert max(turns) <= 2.01 / 0.15 * 50 / math.tau


def test_an_open_clutch_lets_the_motor_turn_without_its_wheel(bench):
    bench.run(1)
    frames = [
        *bench.motors.drive([3.0, 0, 0, 0, 0, 0], STRAIGHT),
        (boards.SWITCHES_ID, boards.SWITCHES.pack(0, 1, 0)),
    ]
    wheels = bench.run(1, send=frames).motors.wheels
    assert wheels.clutch_closed == [False] + [True] * 5
    assert (wheels.motor_encoder[0], wheels.wheel_encoder[0]) == pytest.approx((3, 0), abs=0.05)
