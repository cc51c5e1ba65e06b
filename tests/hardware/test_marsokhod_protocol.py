"""Every frame here was worked out from the tables of Hakenberg 2008, and not by our own code."""

import math

import msgspec
import pytest

from grouser.hardware.motors.marsokhod import backlash, frames, power
from grouser.hardware.motors.marsokhod.frames import Measurements, Report
from grouser.hardware.motors.marsokhod.sensing import SensorBoard
from grouser.hardware.motors.marsokhod.switch import DeadMansSwitch
from grouser.hardware.sim.marsokhod import firmware
from tests.support.articulated import MARSOKHOD

CALIBRATION = MARSOKHOD.calibration
PULSE = math.tau / 115_000
TYPICAL = "7e 45 3e 5e 83 f2 7c e0"
"""505, 279, 251, 376, a front tilt of 527, and 970."""


def report(text):
    return Report.unpack(bytes.fromhex(text))


@pytest.mark.parametrize(
    ("frame", "identifier", "data"),
    [
        (frames.control(3, -0.25, (0, 1)), 0x180, "03 00 80"),
        (frames.control(7, 0.826, (0, 1)), 0x380, "00 01 a6"),
        (frames.control(0, -9.0, (7, 6)), 0x000, "80 01 ff"),
        (frames.control(1, 0.0, (7, 6)), 0x080, "40 00 00"),
        (frames.configure(6), 0x310, "01 ff 00 00 00"),
        (frames.dead_mans_switch(1), 0x410, "01"),
        (frames.display("Go", green=True, white=False), 0x400, "c7 6f 20 20 20 20 20 20"),
        (frames.display("aé\n456789", green=False, white=True), 0x400, "61 bf 3f 34 35 36 37 38"),
    ],
)
def test_requests(frame, identifier, data):
    assert frame == (identifier, bytes.fromhex(data))


def test_answers_are_told_from_other_traffic():
    found = [frames.split(each) for each in (0x188, 0x408, 0x418, 0x189, 0x1A0, 0x488, 1 << 31)]
    assert found == [(3, 1), (8, 1), (8, 3), None, None, None, None]


def test_a_motors_report():
    read = report("1234 abcd 0102 86a0")
    assert read == (0x1234, 0xABCD, 0x0102, True, 1696)
    assert read.speed() == pytest.approx(-25 * math.pi / 47104 * 1696)
    assert read.speed(divider=1) == pytest.approx(-1.414, abs=0.001)


@pytest.mark.parametrize(
    ("before", "after", "pulses"),
    [
        ("0000 fff0 0000 0000", "0000 0010 0000 0000", 32),
        ("0000 fff0 0000 8000", "0000 0010 0000 8000", -32),
        ("0000 0100 0000 0000", "0000 0140 0130 8000", 48 - 16),
        ("0000 fff0 0000 0000", "0000 0030 fffa 8000", 10 - 54),  # it wraps after the reversal
        ("0000 fff0 0000 8000", "0000 0006 0004 0000", -20 + 2),  # and before it
        ("0000 0100 0020 0000", "0000 0104 0020 8000", 0),  # a reversal that was not noted
    ],
)
def test_the_count_wraps_even_across_a_reversal(before, after, pulses):
    assert report(after).turned_since(report(before)) == pytest.approx(pulses * PULSE)


def test_the_clock_wraps():
    before, after = report("f000 0000 0000 0000"), report("6a12 0000 0000 0000")
    assert after.seconds_since(before) == pytest.approx(1 / 64)
    assert after.seconds_since(before, divider=1) == pytest.approx(1 / 32)
    assert after.seconds_since(before, roughly=0.03) == pytest.approx(1 / 64)
    assert after.seconds_since(before, roughly=0.05) == pytest.approx(1 / 64 + 0.032768)


def test_the_typical_measurements_are_a_level_rover_at_rest():
    read = Measurements.unpack(bytes.fromhex(TYPICAL))
    assert read == (505, 279, 251, 376, 527, 970, False, False)
    assert read.pack().hex(" ") == TYPICAL
    rear = Measurements.unpack(bytes.fromhex("7e 45 3e 5e 82 f2 7c 21"))
    assert (rear.tilt, rear.rear) == (520, True)
    board = SensorBoard(CALIBRATION)
    board.take(read, idle=True, still=True)
    board.take(rear, idle=True, still=True)
    assert board.imu(0.1).accel == pytest.approx((0, 0, 9.81), abs=0.04)
    assert board.twists == pytest.approx([0, 0], abs=0.005)
    assert board.voltage == pytest.approx(24.57, abs=0.01)
    table = (0.0732 * 300 - 20.42, 0.0746 * 200 - 18.76, 0.0652 * 100 - 14.69)
    assert CALIBRATION.acceleration((300, 200, 100)) == pytest.approx(table, abs=0.02)


def test_the_gyros_null_is_learned_only_at_rest():
    board = SensorBoard(CALIBRATION)
    for yaw, still in [(512, True), (513, True)] * 16 + [(511, False), (492, True)] * 50:
        board.take(Measurements(yaw, 279, 251, 376, 527, 970), idle=still, still=still)
    assert (board.settled, board.null) == (True, pytest.approx(512.5))
    assert board.imu(0.1).gyro[2] == pytest.approx(0.017 * 20.5)


def test_braking_does_not_raise_the_voltage_at_rest():
    board = SensorBoard(CALIBRATION)
    for supply, idle in ((970, True), (985, False), (950, False)):
        board.take(Measurements(505, 279, 251, 376, 527, supply), idle=idle, still=False)
    assert board.rest_voltage == pytest.approx(24.57, abs=0.01)


def test_the_emulated_motor_board_answers_as_the_tables_say():
    board = firmware.MotorBoard(2, (0, 1), 0.0, 0.0)
    assert board.receive(2, bytes.fromhex("03ff 0000 00")) == [(0x118, bytes(2))]
    board.count(0.032768, 1000.5 * PULSE)
    board.count(0.032768 * 1.25, 900.5 * PULSE)
    [(identifier, data)] = board.receive(0, bytes.fromhex("03 0200"))
    assert (identifier, data[2:].hex(" ", 2)) == (0x108, "044c 03e8 83e8")
    assert int.from_bytes(data[:2]) == pytest.approx(0x4000, abs=1)
    assert board.duty == pytest.approx(-512 / 1023)


def test_the_emulated_switch_is_off_until_it_is_set():
    board = firmware.SensorBoard(0.0)
    board.show(1.0, bytes.fromhex("c7 6f 20 20 20 20 20 20"))
    assert (board.text, board.green, board.white, board.watch(9)) == ("Go      ", True, False, [])
    assert board.set_switch(2) == [(0x418, b"")]
    assert board.watch(1.52) == []
    assert board.watch(1.53) == [(0x80 * k, bytes(3)) for k in range(8)]


@pytest.mark.parametrize(("stops", "armed"), [(8, True), (7, False)])
def test_the_switch_is_trusted_only_when_it_has_stopped_every_motor(stops, armed):
    switch, feed = DeadMansSwitch(), (0x400, bytes(8))
    assert switch.requests(0.0, feed) == [(0x410, b"\x01"), feed]
    switch.acknowledged()
    assert [switch.requests(t, feed) for t in (0.02, 0.2)] == [[feed], []]
    for board in range(stops):
        switch.stopped(0.29, board)
    assert feed in switch.requests(0.5, feed)
    assert (switch.armed, switch.failed) == (armed, not armed)


@pytest.mark.parametrize(
    ("motor", "joint", "shares"),
    [(2.75, 2.75, (0, 1)), (3.25, 3, (0.25, 0.75)), (4.25, 3.25, (1, 0))],
)
def test_example_4_2(motor, joint, shares):
    assert (backlash.follow(motor, 3, 1), backlash.taken_up(motor, 3, 1)) == (joint, shares)


def test_example_4_6():
    assert CALIBRATION.free_speed(3, 0.3, 22) == pytest.approx(0.731, abs=0.0005)
    assert CALIBRATION.duty_for(3, -2, 21) == pytest.approx(-0.826, abs=0.0005)


def test_example_4_10():
    assert CALIBRATION.load(0.4, (9.0, 0.7, 0.65, 0.6, 0.5)) == pytest.approx(-0.2332, abs=0.0001)


@pytest.mark.parametrize(("motors", "squares", "limit"), [(6, 0, 0.417), (8, 2, 0.146), (1, 0, 1)])
def test_equation_6_3(motors, squares, limit):
    printed = msgspec.structs.replace(CALIBRATION, sag_per_load=0.4)
    budget = power.duty_budget(printed, 1.5, [math.sqrt(squares)])
    assert power.duty_limit(budget, [-0.2] * motors) == pytest.approx(limit, abs=0.0005)


def test_a_weak_battery_shrinks_the_budget_that_the_model_gives():
    duties = [0.3] * 6 + [0.0] * 2
    budget = power.PowerBudget(msgspec.structs.replace(CALIBRATION, sag_per_duty=0.3), 1.5)
    assert budget.ration(duties) == 1
    for _ in range(10):
        budget.observe(duties, [0.0] * 8, drop=2.7)
    assert budget.ration(duties) * 2.7 == pytest.approx(1.2, abs=0.1)
