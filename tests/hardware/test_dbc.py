"""Devices that a DBC file describes: our codec against cantools', and mistakes in the table."""

import math
import re
import struct

import cantools
import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grouser.bus.messages import WheelPlan
from grouser.common.errors import BadInput
from grouser.hardware.motors.dbc.loading import Mapped, _field
from grouser.hardware.motors.dbc.roles import ROLES
from grouser.hardware.motors.drivetrain import Drivetrain
from grouser.hardware.motors.interface import Memory
from grouser.hardware.rover import load_rover
from grouser.hardware.spec.can import Can
from grouser.hardware.spec.protocols import PROTOCOLS
from tests.hardware.test_drivetrain import Bench
from tests.support.controllers import DBC, DRIVES, IMU, own_rover, write_rover
from tests.support.files import ROOT

ODRIVE = """
protocol = "dbc"
dbc = "{dbc}"
reset = [{{ message = "Axis{{node}}_Clear_Errors" }}]
arm = [
  {{ message = "Axis{{node}}_Set_Controller_Mode", values = {{ Control_Mode = 2 }} }},
  {{ message = "Axis{{node}}_Set_Limits", values = {{ Velocity_Limit = 60, Current_Limit = 15 }} }},
  {{ message = "Axis{{node}}_Set_Axis_State", values = {{ Axis_Requested_State = 8 }} }},
]
[can.signals]
speed_setpoint = {{ signal = "Axis{{node}}_Set_Input_Vel.Input_Vel", unit = "rev/s" }}
speed = {{ signal = "Axis{{node}}_Get_Encoder_Estimates.Vel_Estimate", unit = "rev/s" }}
current = {{ signal = "Axis{{node}}_Get_Iq.Iq_Measured", unit = "A" }}
timed_out = {{ signal = "Axis{{node}}_Heartbeat.Axis_Error", value = "WATCHDOG_TIMER_EXPIRED" }}
ready = {{ signal = "Axis{{node}}_Heartbeat.Axis_State", value = "CLOSED_LOOP_CONTROL" }}
error = "Axis{{node}}_Heartbeat.Axis_Error"
"""


@settings(max_examples=150)
@given(st.data(), st.integers(1, 8), st.booleans(), st.booleans())
def test_a_signal_lies_where_cantools_has_it(data, size, big_endian, signed):
    bits = data.draw(st.integers(1, 8 * size))
    first = data.draw(st.integers(0, 8 * size - bits))
    start = first // 8 * 8 + 7 - first % 8 if big_endian else first
    order = "big_endian" if big_endian else "little_endian"
    signal = cantools.database.Signal("S", start, bits, order, signed)
    message = cantools.database.Message(1, "M", size, [signal])
    field, frame = _field(1, message, signal), data.draw(st.binary(min_size=size, max_size=size))
    raw = message.decode(frame)["S"]
    assert field.raw(frame) == raw
    assert field.raw_word(raw).to_bytes(size, "little") == message.encode({"S": raw})
    highest = message.decode(field.word(1e30).to_bytes(size, "little"))["S"]
    assert highest == pytest.approx(2 ** (bits - signed) - 1)


def test_cantools_reads_the_setpoints_and_the_readings_as_we_mean_them(tmp_path):
    bench = Bench(own_rover(tmp_path, "dbc", steers=True)).run(2, speed=2.0)
    database = cantools.database.load_string(DBC)
    sent = bench.motors.drive([math.pi] * 4, [0.1] * 4) + bench.motors.brake()
    assert [identifier & 0x1FFFFFFF for identifier, _ in sent[:2]] == [0x1000001, 0x1000002]
    left, right, steering, again = (
        database.decode_message("Command", sent[k][1]) for k in (0, 1, 4, 8)
    )
    assert (left["Speed"], right["Speed"], left["Mode"], again["Speed"]) == (900, -900, "RUN", 0)
    assert (steering["Angle"], steering["Mode"]) == (pytest.approx(5.73), "HOLD")
    assert again["Alive"] == (left["Alive"] + 1) % 16
    bench.simulator.advance(bench.simulator.now + 0.02)
    status = database.decode_message("Status", dict(bench.electronics.wire.to_host)[0x81000102])
    assert status["Speed"] == pytest.approx(-2 * 30 * 60 / math.tau, rel=0.03)


def test_the_makers_own_dbc_drives_the_odrive_emulator(tmp_path, shared):
    table = ODRIVE.format(dbc=shared / "data" / "can" / "odrive-cansimple-0.5.6.dbc")
    described = own_rover(tmp_path, table)
    for built in (own_rover(tmp_path, "odrive"), described):
        bench = Bench(described, built).run(2.5, speed=3.0)
        assert (bench.motors.problem, bench.rover.truth().speed) == (
            "",
            pytest.approx(0.36, abs=0.01),
        )
        assert not any(motor.armed for motor in bench.run(0.3, send=[]).axes)
        assert all(motor.driven for motor in bench.run(0.8, speed=1.0).axes)


def test_one_message_can_hold_every_wheel_and_one_that_is_off_then_gets_no_speed(tmp_path):
    def message(identifier, name, unit):
        layouts = (f'M{k} : {16 * k}|16@1- (0.01,0) [0|0] "{unit}" Host' for k in range(4))
        return f"BO_ {identifier} {name}: 8 Device\n" + "".join(f" SG_ {x}\n" for x in layouts)

    table = """protocol = "dbc"
    dbc = "devices.dbc"
    signals.speed_setpoint = { signal = "Go.M{index}", shaft = "output" }
    signals.speed = { signal = ["Is.M0", "Is.M1", "Is.M2", "Is.M3"], shaft = "output" }
    signals.current = "Amps.M{index}"
    signals.timed_out = "Button.Closed"
    """
    path = write_rover(tmp_path, table)
    shared = message(16, "Go", "rad/s") + message(17, "Is", "rad/s") + message(18, "Amps", "A")
    (tmp_path / "devices.dbc").write_text(DBC.replace("BO_ 1792 R", shared + "BO_ 1792 R"))
    bench = Bench(load_rover(path)).run(2, speed=3.0)
    assert bench.rover.truth().speed == pytest.approx(0.36, abs=0.01)
    bench.motors.follow([WheelPlan("off"), *[WheelPlan()] * 3])
    assert bench.motors.drive([3.0] * 4, [0] * 4) == [(16, struct.pack("<4h", 0, -300, 300, -300))]


def test_every_counter_of_a_message_counts_and_an_unused_signal_is_0_in_its_unit(tmp_path):
    signals = [f'M{k} : {12 * k}|10@1- (0.1,0) [0|0] "rad/s"' for k in range(4)]
    signals += [f'N{k} : {12 * k + 10}|2@1+ (1,0) [0|0] ""' for k in range(4)]
    signals += ['Push : 48|16@1+ (0.01,-327.68) [0|0] "Nm"']
    go = "BO_ 16 Go: 8 Host\n" + "".join(f" SG_ {signal} Device\n" for signal in signals)
    table = re.sub(
        "speed_setpoint = .*",
        'speed_setpoint = { signal = "Go.M{index}", shaft = "output" }',
        DRIVES,
    )
    path = write_rover(tmp_path, re.sub("counter = .*", 'counter = "Go.N{index}"', table))
    (tmp_path / "devices.dbc").write_text(text := DBC.replace("BO_ 1792 R", go + "BO_ 1792 R"))
    [(_, data)] = Drivetrain(load_rover(path), Memory(watchdogs_verified=True)).brake()
    sent = cantools.database.load_string(text).decode_message("Go", data)
    assert [sent[name] for name in ("N0", "N1", "N2", "N3", "Push")] == [1, 1, 1, 1, 0]


def test_a_steering_encoder_may_count_to_360_degrees(tmp_path):
    table = (
        'protocol = "odrive_0.6"\ndbc = "devices.dbc"\nsignals.steering_encoder = "Joints.A{index}"'
    )
    path = write_rover(tmp_path, table, steers=True)
    angles = "".join(f' SG_ A{k} : {16 * k}|16@1+ (0.01,0) [0|360] "deg" Host\n' for k in range(4))
    joints = f"BO_ 1900 Joints: 8 Device\n{angles}"
    (tmp_path / "devices.dbc").write_text(DBC.replace("BO_ 1792 R", joints + "BO_ 1792 R"))
    bench = Bench(load_rover(path)).run(2, speed=0.0)
    for _ in range(100):
        bench.run(0.02, send=bench.motors.drive([0.0] * 4, [-0.2] * 4))
    assert bench.rover.truth().steering == pytest.approx([-0.2] * 4, abs=0.03)
    assert bench.motors.wheels.steering_wheel_encoder == pytest.approx([-0.2] * 4, abs=0.03)


def test_a_timeout_flag_that_never_falls_does_not_pass_for_a_watchdog(tmp_path):
    wrong = own_rover(tmp_path, DRIVES.replace('value = "COMMAND_LOST"', 'value = "NONE"'))
    bench = Bench(wrong, own_rover(tmp_path, "dbc")).run(2, speed=3.0)
    assert "stays tripped while it is being fed" in bench.motors.problem
    assert bench.electronics.driven_at == 0


def test_arming_carries_a_braking_setpoint_and_counts_in_order(tmp_path):
    rover = own_rover(tmp_path, "dbc", steers=True)
    bench, database = (
        Bench(rover).run(2, speed=3.0).run(0.4, send=[]),
        cantools.database.load_string(DBC),
    )
    for motors in (bench.motors, Drivetrain(rover, Memory(watchdogs_verified=True))):
        bench.motors, frames = motors, []
        while not frames:
            frames = bench.run(0.02, send=[]).motors.housekeeping(bench.simulator.now, None)
        sent = [database.decode_message("Command", data) for _, data in frames]
        assert [each["Mode"] for each in sent] == ["RUN"] * 4 + ["HOLD"] * 4 + ["CLEAR"] * 8
        assert {each["Speed"] for each in sent} == {0}
        assert [each["Angle"] for each in sent[12:]] == pytest.approx([0] * 4, abs=1)
        assert sent[8]["Alive"] == (sent[0]["Alive"] + 1) % 16


def test_a_joint_whose_setpoint_is_mapped_backwards_is_given_up(tmp_path):
    built = own_rover(tmp_path, "dbc", steers=True)
    bench = Bench(built).run(1).run(1, angles=[0.4, 0, 0, 0]).run(0.5, send=[])
    path = tmp_path / "own.toml"
    path.write_text(path.read_text().replace('"Command.Angle",', '"Command.Angle", scale = -1,'))
    bench.motors = Drivetrain(load_rover(path))
    assert "node 5 cannot be tested, as the joint moved" in bench.run(1).motors.problem
    assert bench.run(1).axes[4].fed_at < bench.simulator.now - 1.5


def test_the_joints_take_the_wheels_entries_only_where_those_are_their_own(tmp_path):
    path = write_rover(tmp_path, "dbc", steers=True, can="signals.steering_error = false")
    assert {"steering_timed_out", "steering_error"} - load_rover(path).can.layout.fields.keys() == {
        "steering_error"
    }
    path.write_text(path.read_text() + 'signals.ready = "Encoders.{place}"')
    with pytest.raises(BadInput, match=r"judged by the wheels' signal\. Add steering_ready"):
        load_rover(path)


def test_an_imu_encoders_and_a_button_are_read_beside_another_protocol(tmp_path):
    table = IMU + 'signals.wheel_encoder = "Encoders.{place}"\n'
    table += 'signals.estop_button = { signal = "Button.Closed", value = 0 }'
    rover = own_rover(tmp_path, "vesc", can=table, sensors="wheel_encoder = { noise = 0.01 }")
    assert msgspec.json.decode(msgspec.json.encode(rover.can), type=Can) == rover.can
    assert rover.sensors.gyro.step == pytest.approx(math.radians(0.02))
    bench = Bench(rover).run(1.5)
    bench.run(1, send=bench.motors.drive([-1, 2, -1, 2], [0] * 4))
    imu, truth = bench.motors.imu(bench.simulator.now), bench.rover.truth()
    assert truth.yaw_rate > 0.2
    assert (imu.gyro[2], imu.accel[2]) == pytest.approx((truth.yaw_rate, 9.81), rel=0.05)
    assert bench.motors.wheels.wheel_encoder == pytest.approx([-1, 2, -1, 2], abs=0.1)
    bench.simulator.advance(bench.simulator.now + 0.02)
    rates = cantools.database.load_string(DBC).decode_message(
        1792, dict(bench.electronics.wire.to_host)[1792]
    )
    assert rates["Z"] == pytest.approx(-math.degrees(truth.yaw_rate), rel=0.05)

    assert not bench.motors.panel()[0]
    for pressed in (True, False):
        bench.electronics.button_pressed = pressed
        assert bench.run(0.2).motors.panel()[0]
    bench.motors.housekeeping(bench.simulator.now, None, acknowledge=True)
    assert not bench.run(0.1).motors.panel()[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("devices.dbc", "nowhere.dbc", "can.dbc: there is no file"),
        ("devices.dbc", "own.toml", "not a valid DBC file"),
        ('dbc = "devices.dbc"', "", '"dbc" is missing'),
        (
            "signals.current",
            "signals.curent",
            'signals.curent: unknown key. Did you mean "current"',
        ),
        ("signals.timed_out", "signals.ready", "cannot have its watchdog verified"),
        ("Status.Speed", "Statsu.Speed", 'no message "Statsu". Did you mean "Status"?'),
        ("Status.Speed", "Status.Sped", 'no signal "Sped". Did you mean "Speed"?'),
        ("Status.Speed", "Status.Angle", '"deg" is not a unit of angular speed'),
        ("Status.Speed", "Slow.Speed", "Slow comes only every 100 ms"),
        ("Status.Speed", "Paged.Speed", "Paged is multiplexed"),
        ("Status.Speed", "Command.Speed", "both sent and received"),
        ('"Status.Speed"', '["Status.Speed"]', "a list of 4 such names"),
        ('"Status.Speed"', "7", "not a signal's name"),
        ('"Status.Speed"', '{ signal = "Status.Speed", scale = 0 }', "its scale is 0"),
        ('"Status.Speed"', '{ signal = "Status.Speed", scale = nan }', "does not fit here"),
        ('"Health.Fault"\n', '"Status.Speed"\n', "Speed is a float"),
        ('Mode = "RUN"', 'Mode = "RUM"', 'Mode has no value "RUM"'),
        ('Mode = "RUN"', "Mode = 9", "Mode cannot be 9"),
        ("node_step = 1", "", "one signal would serve two devices"),
        ("node_step = 1", "node_step = 256", "have one identifier"),
        ("node_step = 1", "node_step = 268435456", "would be too high"),
        ("gear_ratio = 30", "gear_ratio = 300", "and the rover needs 6.67 each way"),
        ("node_step = 1", 'node_step = 1\narm = [{ message = "Command" }]', '"ready" is missing'),
        ("node_step = 1", 'node_step = 1\nsignals.gyro_z = "Rates.Z"', '"gyro_x" is missing'),
        ("node_step = 1", 'node_step = 1\nsignals.hall = "Rates.Z"', "not in the rover's file"),
        ("node_step = 1", 'node_step = 1\nsignals.angle = "Status.Angle"', "no wheel steers"),
    ],
)
def test_a_mistake_in_the_table_is_explained(tmp_path, old, new, words):
    path = write_rover(tmp_path, "dbc")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(BadInput, match=r"own\.toml") as refusal:
        load_rover(path)
    assert words in str(refusal.value)


def test_a_sensor_may_not_take_a_motors_identifier_or_a_boards_job(tmp_path):
    with pytest.raises(BadInput, match='our "imu" board gives this reading too'):
        own_rover(tmp_path, "vesc", can=IMU + 'boards = ["imu"]')
    path = write_rover(tmp_path, "odrive", can=IMU)
    (tmp_path / "devices.dbc").write_text(DBC.replace("1792", str(2 << 5 | 0x1E)), "utf-16")
    with pytest.raises(BadInput, match="Rates's identifier belongs to node 2"):
        load_rover(path)


@pytest.mark.parametrize(
    "damage",
    [
        DBC + "SIG_VALTYPE_ 2164260864 Angle : 1;",
        DBC + 'BA_DEF_ SG_ "GenSigStartValue" FLOAT 0 0;\n'
        'BA_ "GenSigStartValue" SG_ 2164260864 Angle 1e999;',
        DBC.replace("(0.25,0)", "(0,0)"),
        DBC.replace("2164261376 50;", "2164261376 -5;"),
        DBC.replace("Health: 1", "Health: 0"),
        DBC[: DBC.index("(0.25,0)")],
    ],
    ids=range(6),
)
def test_a_damaged_dbc_file_is_refused(tmp_path, damage):
    path = write_rover(tmp_path, "dbc")
    (tmp_path / "devices.dbc").write_text(damage)
    with pytest.raises(BadInput, match=r"DBC file|GenMsgCycleTime"):
        load_rover(path)


def test_the_docs_table_is_valid_and_lists_every_signal_and_key(tmp_path):
    page = (ROOT / "docs" / "reference" / "controllers.md").read_text()
    for table in re.findall(r"```toml\n\[can\]\n(.*?)```", page, re.DOTALL):
        assert own_rover(tmp_path, table).can.protocol in table
    names = {*ROLES, *Can.__struct_fields__, *Mapped.__struct_fields__} - {"layout"}
    assert [name for name in names if f"`{name}`" not in page] == []
    assert all(f'| `"{name}"`' in page for name in PROTOCOLS)
