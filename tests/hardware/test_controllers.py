"""Each kind of motor controller against its emulator, on a rover that has none of our boards."""

import math
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from grouser.bus.messages import WheelPlan
from grouser.common.errors import BadInput
from grouser.hardware.canbus.frame import EXTENDED
from grouser.hardware.components import components
from grouser.hardware.motors.drivetrain import Drivetrain
from grouser.hardware.motors.interface import Memory
from grouser.hardware.motors.odrive import frames as odrive
from grouser.hardware.motors.odrive.frames import OdriveError
from grouser.hardware.motors.vesc import frames as vesc
from grouser.hardware.rover import load_rover
from grouser.hardware.sim import servos
from tests.hardware.test_drivetrain import Bench
from tests.support.controllers import PROTOCOLS, own_rover, write_rover

ENDPOINTS = """endpoints = { firmware = "0.6.10", hardware = "5.2.0", enable_watchdog = 201, \
watchdog_timeout = 200 }"""

each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


@each_protocol
def test_it_drives_and_steers_and_the_watchdog_stops_it_in_time(tmp_path, protocol):
    bench = Bench(own_rover(tmp_path, protocol, steers=True)).run(2.5, speed=3.0)
    wheels, truth = bench.motors.wheels, bench.rover.truth()
    assert bench.motors.problem == ""
    assert (truth.speed, truth.yaw) == pytest.approx((0.36, 0), abs=0.01)
    assert truth.x > 0.3
    assert wheels.motor_encoder == pytest.approx([3.0] * 4, abs=0.1)
    assert sum(wheels.current) == pytest.approx(4 * 1.0 / (0.04 * 30), abs=0.4)  # gear friction
    assert (wheels.suspension, bench.motors.imu(bench.simulator.now)) == ([], None)

    angles = [0.3, 0.2, -0.3, -0.2]
    bench.run(1.5, speed=-2.0, angles=angles)
    assert bench.rover.truth().steering == pytest.approx(angles, abs=0.01)
    assert bench.motors.wheels.steering_wheel_encoder == pytest.approx(angles, abs=0.01)
    assert sum(bench.motors.wheels.current) < -2

    silent_from = bench.simulator.now
    bench.run(1.3, send=[])
    assert 0.2 < bench.electronics.driven_at - silent_from <= 0.3
    assert not any(motor.armed for motor in bench.axes)
    assert bench.rover.truth().speed < 0.01
    bench.run(1, angles=angles)
    assert bench.electronics.driven_at < silent_from + 0.3
    assert all(motor.armed for motor in bench.axes)


@pytest.mark.parametrize("timeout", [None, 1.0])
@pytest.mark.parametrize(
    ("protocol", "can"), [*((name, "") for name in PROTOCOLS), ("odrive_0.6", ENDPOINTS)]
)
def test_nothing_turns_while_a_watchdog_is_off_or_slow(tmp_path, protocol, can, timeout):
    bench = Bench(own_rover(tmp_path, protocol, can=can))
    bench.axes[2].watchdog = timeout
    assert bench.run(1.5, speed=3.0).electronics.driven_at == 0
    assert protocol == "dbc" or not bench.ever_armed  # whose flag falls only for a speed of 0
    assert "watchdog of node 3" in bench.motors.problem
    assert ("set to 1 s" in bench.motors.problem) == bool(timeout and (can or protocol == "vesc"))
    bench.axes[2].watchdog = 0.25
    assert bench.run(1.5).motors.problem == ""


@pytest.mark.parametrize(
    ("protocol", "strike", "mode"),
    [
        ("odrive_0.6", lambda m: m.fail(OdriveError.MOTOR_OVER_TEMP), "motor_over_temp"),
        ("vesc", lambda m: setattr(m, "fault", 5), "over_temp_fet"),
        ("vesc", lambda m: setattr(m, "killed", True), "kill_switch"),
        ("dbc", lambda m: setattr(m, "error", 1), "overheated"),
    ],
)
def test_a_controllers_own_error_brakes_the_others(tmp_path, protocol, strike, mode):
    bench = Bench(own_rover(tmp_path, protocol)).run(1.5, speed=3.0)
    strike(bench.axes[1])
    struck_at = bench.simulator.now
    assert bench.run(1, speed=3.0).motors.problem == f"wheel.front_right.motor reports {mode}"
    assert bench.electronics.driven_at - struck_at < 0.2
    assert [motor.armed for motor in bench.axes] == [True, False, True, True]


@each_protocol
def test_a_wheel_that_is_switched_off_is_not_driven_and_comes_back(tmp_path, protocol):
    bench = Bench(own_rover(tmp_path, protocol)).run(1.2, speed=2.0)
    bench.motors.follow([WheelPlan("off"), *[WheelPlan()] * 3])
    assert bench.run(1, speed=2.0).motors.problem == ""
    assert [motor.driven for motor in bench.axes] == [False, True, True, True]
    assert abs(bench.motors.wheels.current[0]) < 0.3
    bench.motors.follow([WheelPlan()] * 4)
    assert all(motor.driven for motor in bench.run(0.8, speed=2.0).axes)


@pytest.mark.parametrize("protocol", ["odrive_0.6", "vesc"])
def test_a_wheel_with_a_dead_encoder_pulls_its_share_by_torque(tmp_path, protocol):
    bench = Bench(own_rover(tmp_path, protocol)).run(1.2, speed=-2.0)
    bench.motors.follow([*[WheelPlan()] * 3, WheelPlan("none")])
    bench.electronics.broken.set("wheel.rear_right.motor_encoder", "dead", active=True)
    wheels = bench.run(1.5, speed=-2.0).motors.wheels
    assert bench.rover.truth().wheel_speed == pytest.approx([-2.0] * 4, abs=0.1)
    assert wheels.current[3] == pytest.approx(sorted(wheels.current[:3])[1], abs=0.3)
    assert wheels.current[3] < -0.3


@each_protocol
def test_only_numbers_within_the_rovers_limits_reach_a_motor(tmp_path, protocol):
    rover = own_rover(tmp_path, protocol, steers=True)
    bench = Bench(rover).run(1.5)
    rows, four = bench.simulator.servos.rows, st.lists(st.floats(), min_size=4, max_size=4)

    def assert_harmless(frames):
        assert bench.port.send(0, frames) >= 4
        assert all(motor.armed for motor in bench.axes)
        for mode, most in ((servos.SPEED, 2 * 0.8 / 0.12), (servos.ANGLE, math.radians(50))):
            targets = rows[rows[:, servos.MODE] == mode, servos.TARGET]
            assert len(targets) == 4
            assert abs(targets).max() <= most + 0.01

    @settings(max_examples=60, derandomize=True, deadline=None, database=None)
    @given(four, four)
    def check(speeds, angles):
        assert_harmless(bench.motors.drive(speeds, angles))

    check()
    damaged = Drivetrain(rover, Memory(True, tuple((k, 1e300) for k in range(4))))
    bench.motors = damaged
    bench.run(0.12, send=[])
    assert_harmless(damaged.drive([1.0] * 4, [0.0] * 4))


def test_a_reading_that_is_not_a_number_brakes_the_rover(tmp_path):
    bench = Bench(own_rover(tmp_path, "dbc")).run(1.5, speed=3.0)
    now = bench.simulator.now
    bench.motors.read(now, [(now, EXTENDED | 0x01000101, struct.pack("<f4x", math.nan))])
    assert "not a number" in bench.motors.problem
    bench.port.send(now, bench.motors.drive([3.0] * 4, [0.0] * 4))
    assert not any(motor.driven for motor in bench.axes)


def test_steering_that_has_lost_its_zero_is_not_driven(tmp_path):
    bench = Bench(own_rover(tmp_path, "vesc", steers=True))
    bench.electronics.broken.set(
        "steering.rear_left.motor_encoder", "offset", active=True, size=2.0
    )
    assert bench.run(2, speed=3.0).motors.problem.endswith("rear_left.motor reports beyond_travel")
    assert (bench.electronics.driven_at, bench.axes[6].armed) == (0, False)


def test_the_simulator_has_only_what_is_fitted(tmp_path):
    rover = own_rover(tmp_path, "vesc", steers=True)
    bench = Bench(rover)
    bench.simulator.advance(0.02)
    statuses = [vesc.frame_id(node, 9 if node < 5 else 16) for node in range(1, 9)]
    assert [identifier for identifier, _ in bench.electronics.wire.to_host] == statuses
    parts = {name.rpartition(".")[2] for name in components(rover)}
    assert parts == {"motor", "gearbox", "motor_encoder", "tracker"}


def test_vesc_frames_are_as_its_maker_documents_them(tmp_path):
    """The maker's own example is 51 A for id 23: identifier 0x0117, and 00 00 C7 38."""
    rover = own_rover(tmp_path, "vesc", steers=True, nodes=(23, 2, 3, 4))
    motors = Drivetrain(rover, Memory(watchdogs_verified=True))
    statuses = {0x917: "00001068 ff9c 0064", 0x902: "00001068 0032 0064", 0x101B: "0" * 12 + "4556"}
    identifiers = (0x917, 0x902, 0x903, 0x904, 0x101B, 0x1006, 0x1007, 0x1008)
    frames = [(0, EXTENDED | i, bytes.fromhex(statuses.get(i, "00" * 8))) for i in identifiers]
    motors.read(0, frames)
    speed = 4200 / 7 / 30 * math.tau / 60
    assert motors.wheels.motor_encoder[:2] == pytest.approx([speed, -speed])
    assert motors.wheels.current[:2] == pytest.approx([-10, -5])
    assert motors.wheels.steering_motor_encoder[0] == pytest.approx(math.radians(-5))
    sent = dict(motors.drive([speed] * 4, [math.radians(-10)] * 4))
    assert sent[EXTENDED | 0x317].hex() == "00001068"
    assert sent[EXTENDED | 0x302].hex() == "ffffef98"
    assert sent[EXTENDED | 0x41B] == (350_000_000).to_bytes(4)
    torque = [51 * rover.wheel_motor.torque_per_amp, *[None] * 7]
    assert motors._controllers.setpoints([2] * 8, torque) == [(EXTENDED | 0x117, b"\0\0\xc7\x38")]


def test_a_vescs_long_answer_is_taken_only_whole():
    assert vesc.buffer_frames(9, 1, 1, b"123456789")[-1][1].hex() == "0101000931c3"  # CRC-16/XMODEM
    content = bytes(range(256)) * 2
    frames = [(vesc.split_id(i)[1], data) for i, data in vesc.buffer_frames(9, 1, 1, content)]
    buffer = vesc.Buffer()
    assert not any(buffer.take(*frame) for frame in frames[:20] + frames[21:])
    assert [buffer.take(*frame) for frame in frames][-1] == content


def test_a_vescs_brake_current_stops_it_sooner_and_our_requests_do_not_keep_it_going(tmp_path):
    def roll(can):
        bench = Bench(own_rover(tmp_path, "vesc", can=can)).run(1.8, speed=6.0)
        polls = [bench.motors.housekeeping(0, None)[0] for _ in range(4)]
        start = bench.run(0.26, send=[*polls, vesc.ping(1)]).rover.truth().x
        return bench.run(1, send=polls).rover.truth().x - start

    assert 0 < roll("brake_current = 10") < roll("") / 2 < 0.2


def test_a_vesc_whose_input_app_resets_the_timeout_is_refused(tmp_path):
    bench = Bench(own_rover(tmp_path, "vesc"))
    bench.axes[0].app_running = True
    assert "node 1 is being fed by something else" in bench.run(1.5, speed=3.0).motors.problem
    assert not bench.ever_armed


def test_a_vesc_that_does_not_brake_as_the_file_says_is_refused(tmp_path):
    bench = Bench(own_rover(tmp_path, "vesc", can="brake_current = 5"), own_rover(tmp_path, "vesc"))
    assert bench.run(1).motors.problem.endswith("coast; set its brake current to 5 A")


def test_a_released_vesc_with_the_factorys_minimum_speed_is_still_braked(tmp_path):
    bench = Bench(own_rover(tmp_path, "vesc")).run(1.8, speed=6.0).run(0.28, send=[])
    for motor in bench.axes:
        motor.least_erpm = 900
    assert bench.rover.truth().speed > 0.6
    assert bench.run(0.3).rover.truth().speed < 0.05


def test_an_odrive_whose_flag_was_never_cleared_does_not_pass_for_sound(tmp_path):
    bench = Bench(own_rover(tmp_path, "odrive"))
    bench.run(0.3, send=[]).axes[3].watchdog = 5.0
    bench.motors, wire = Drivetrain(own_rover(tmp_path, "odrive")), bench.electronics.wire
    wire.payloads[odrive.clear_errors(4)[0]] = lambda data: None
    assert "node 4 stays tripped" in bench.run(2).motors.problem
    wire.payloads.clear()
    assert "node 4 is off or too slow" in bench.run(2).motors.problem
    assert not bench.ever_armed


def test_the_shortest_watchdog_passes_though_it_trips_between_heartbeats(tmp_path):
    assert Bench(own_rover(tmp_path, "odrive", can="watchdog = 0.05")).run(2).motors.problem == ""


def test_an_error_that_has_passed_is_cleared_by_the_operator(tmp_path):
    bench = Bench(own_rover(tmp_path, "odrive_0.6")).run(1.2)
    bench.axes[0].fail(OdriveError.DC_BUS_UNDER_VOLTAGE)
    assert "dc_bus_under_voltage" in bench.run(1).motors.problem
    bench.motors.clear()
    assert bench.run(0.5).motors.problem == ""


def test_a_steering_controller_that_comes_back_with_another_zero_stops_the_rover(tmp_path):
    bench = Bench(own_rover(tmp_path, "odrive", steers=True)).run(1).run(1, angles=[0.4, 0, 0, 0])
    wire, broken = bench.electronics.wire, bench.electronics.broken
    wire.begin_fault("silence")
    bench.run(0.4)
    broken.set("steering.front_left.motor_encoder", "offset", active=True, size=-0.4)
    wire.end_fault("silence")
    assert bench.run(1.5).motors.problem == "steering.front_left.motor reports zero_lost"


def test_only_setpoints_feed_the_watchdog_of_firmware_0_6(tmp_path):
    bench = Bench(own_rover(tmp_path, "odrive_0.6")).run(1.2, speed=3.0)
    bench.run(0.3, send=[odrive.get_version(node) for node in (1, 2, 3, 4)])
    assert [motor.error for motor in bench.axes] == [0x1000000] * 4


def test_an_odrive_of_another_release_or_without_calibration_is_named(tmp_path):
    older, newer = own_rover(tmp_path, "odrive"), own_rover(tmp_path, "odrive_0.6", can=ENDPOINTS)
    assert "as that of firmware 0.6 does" in Bench(older, newer).run(1).motors.problem
    updated = replace(newer.can, endpoints=replace(newer.can.endpoints, firmware="0.6.11"))
    problem = Bench(newer, replace(newer, can=updated)).run(1).motors.problem
    assert problem.endswith("can.endpoints is not for firmware 0.6.11 on hardware 5.2.0")
    bench = Bench(newer)
    bench.axes[3].calibrated = False
    assert bench.run(1.2).motors.problem == "wheel.rear_right.motor reports not_calibrated"


@pytest.mark.parametrize(
    ("protocol", "changes", "words"),
    [
        ('protocol = "vesk"', {}, 'Did you mean "vesc"'),
        ('protocol = "VESC"', {}, '"pole_pairs" is missing'),
        ("odrive", {"can": "pole_pairs = 7"}, 'is for the protocol "vesc"'),
        ("odrive", {"nodes": (1, 2, 3, 48)}, "at most 47"),
        ("vesc", {"nodes": (1, 2, 3, 254)}, "at most 253"),
        ("vesc", {"sensors": "hall = {}"}, "nothing on the bus gives this reading"),
        ("vesc", {"can": 'boards = ["imus"]'}, 'Did you mean "imu"'),
        ("odrive_0.6", {"can": ENDPOINTS.replace("0.6.10", "v6")}, "three numbers"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, protocol, changes, words):
    with pytest.raises(BadInput, match=r"own\.toml:\d+") as refusal:
        own_rover(tmp_path, protocol, **changes)
    assert words in str(refusal.value)


@each_protocol
def test_steering_needs_to_know_where_straight_ahead_is(tmp_path, protocol):
    path = write_rover(tmp_path, protocol, steers=True)
    path.write_text(path.read_text().replace("steering_zeroed = true", ""))
    with pytest.raises(BadInput, match="straight ahead"):
        load_rover(path)
