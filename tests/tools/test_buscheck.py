"""`grouser check --bus` against emulators that are wired wrongly, and once over real sockets."""

import json
import socket
import threading
from contextlib import closing
from functools import partial

import pytest
from typer.testing import CliRunner

from grouser.bus.clock import RunClock
from grouser.common.errors import BadInput
from grouser.hardware.canbus.port import CanPort
from grouser.hardware.motors.drivetrain import Drivetrain
from grouser.hardware.motors.vesc import frames as vesc
from grouser.hardware.rover import load_rover
from grouser.hardware.sim.socketcand import SocketcandServer
from grouser.tools.buscheck.interview import interview
from grouser.tools.buscheck.survey import Survey
from grouser.tools.cli.main import app
from grouser.tools.cli.operating import estop
from grouser.tools.stand import RealStand, SimulatedStand
from tests.hardware.test_drivetrain import rewired
from tests.support.controllers import DRIVES, PLACES, PROTOCOLS, own_rover, write_rover

each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


def stand_for(built):
    return SimulatedStand(built, Drivetrain.rate_hz)


def check(*arguments, typed=""):
    return CliRunner().invoke(app, ["check", *map(str, arguments), "--bus"], input=typed)


class Person:
    """Gives leave `times` times, and answers by what the wheels truly did."""

    def __init__(self, stand, times=99):
        self.stand, self.times, self.questions = stand, times, []

    def __call__(self, question):
        self.questions.append(question)
        if question.endswith("[y/N]"):
            self.times -= 1
            return "y" if self.times >= 0 else "n"
        seen, asked = question.split(". Did ")
        place = seen.split()[3]
        if not asked.startswith(place):
            return place
        return "y" if seen.endswith((" forwards", " left")) else "o"


def examine(rover, stand, person):
    report = Survey(rover, stand).run(lambda: True)
    assert stand.rover.electronics.driven_at == 0
    interview(rover, stand, report, person)
    return report


def test_a_sound_rover_passes_its_rehearsal(tmp_path):
    result = check(write_rover(tmp_path, "vesc", steers=True), "--json", typed="y\n" * 16)
    bus = json.loads(result.stdout)["bus"]
    assert (result.exit_code, bus["problems"], bus["complete"]) == (0, [], True)
    assert [node["node"] for node in bus["nodes"] if node["watchdog_ok"]] == list(range(1, 9))
    assert bus["nodes"][0]["watchdog"] == "is set to 0.25 s, and then lets the motor coast"
    assert "In the simulator, rear_left went 1.00 turns forwards. Did rear_left" in result.stderr
    assert "In the simulator, rear_right steered 15 degrees left. Did rear_right" in result.stderr


@each_protocol
def test_swapped_and_reversed_motors_are_found_with_their_fix(tmp_path, protocol):
    stand = stand_for(own_rover(tmp_path, protocol, nodes=(3, 2, 1, 4), mirrored=(3,)))
    report = examine(own_rover(tmp_path, protocol), stand, Person(stand, times=2))
    assert report.problems == [
        "wheel.front_left.motor (node 1): rear_left moved instead; give rear_left node = 1",
        "wheel.front_right.motor (node 2): it went the other way; "
        "give front_right reversed = false",
    ]
    assert not report.complete


def test_a_rover_with_encoders_tells_by_itself(tmp_path):
    encoders = {
        "can": 'dbc = "devices.dbc"\nsignals.wheel_encoder = "Encoders.{place}"',
        "sensors": "wheel_encoder = { noise = 0.01 }",
    }
    stand = stand_for(own_rover(tmp_path, "vesc", nodes=(3, 2, 1, 4), mirrored=(), **encoders))
    person = Person(stand, times=2)
    swapped, mirrored = examine(own_rover(tmp_path, "vesc", **encoders), stand, person).problems
    assert "the encoder of rear_left turned instead" in swapped
    assert "its encoder went the other way" in mirrored
    assert all(question.endswith("[y/N]") for question in person.questions)


def test_our_boards_give_swapped_drivers_away_before_anything_turns(ardito):
    assert Survey(ardito, stand_for(rewired(ardito, {0: 4, 4: 0}))).run(lambda: True).problems == [
        "wheel.front_left.motor (node 0) has node 4 in its plug",
        "wheel.rear_left.motor (node 4) has node 0 in its plug",
    ]


@each_protocol
def test_a_missing_node_and_a_watchdog_that_is_off_are_both_found(tmp_path, protocol):
    stand = stand_for(own_rover(tmp_path, protocol, nodes=(1, 2, 3, 12)))
    stand.rover.electronics.motors[1].watchdog = None
    report = Survey(own_rover(tmp_path, protocol), stand).run(lambda: True)
    missing, watchdog = report.problems
    assert missing == "wheel.rear_right.motor (node 4) does not answer"
    assert watchdog.startswith("the watchdog of wheel.front_right.motor (node 2) is off")
    assert [node.watchdog_ok for node in report.nodes] == [True, False, True, None]
    assert report.strangers == ([] if protocol == "dbc" else [12])
    assert report.nodes[0].about.startswith("firmware 0.6") == (protocol == "odrive_0.6")


def test_a_vesc_is_found_without_its_status_and_its_fault_and_least_speed_show(tmp_path):
    rover = own_rover(tmp_path, "vesc")
    motors = (stand := stand_for(rover)).rover.electronics.motors
    motors[1].sends_status, motors[2].fault = False, 2
    assert Survey(rover, stand).run(lambda: True).problems == [
        "wheel.front_right.motor (node 2) does not send status 1; "
        "it must send that 50 times a second",
        "wheel.rear_left.motor (node 3) reports under_voltage",
    ]
    (stand := stand_for(rover)).rover.electronics.motors[0].least_erpm = 4000
    assert "went 0% of the way" in examine(rover, stand, Person(stand, times=1)).problems[0]


def test_described_controllers_are_not_powered_without_leave_or_under_an_emergency_stop(tmp_path):
    rover = own_rover(tmp_path, "dbc", steers=True)
    for latched, words in ((False, "would power the motors"), (True, "emergency stop is set")):
        (stand := stand_for(rover)).latched = latched
        (problem,) = Survey(rover, stand).run(lambda leave=latched: leave).problems
        assert words in problem
        assert not any(motor.fed_at for motor in stand.rover.electronics.motors)


def test_a_current_of_the_wrong_sign_is_found(tmp_path):
    stand = stand_for(own_rover(tmp_path, "dbc"))
    table = DRIVES.replace('"Status.Current"', '{ signal = "Status.Current", scale = -1 }')
    (problem,) = examine(own_rover(tmp_path, table), stand, Person(stand, times=1)).problems
    assert "its current reads backwards" in problem


@pytest.mark.parametrize("typed", ["", "n\n", "\n", "yes please\n"])
def test_nothing_moves_without_a_yes(tmp_path, monkeypatch, typed):
    monkeypatch.delattr("grouser.tools.buscheck.interview.Turner")
    result = check(write_rover(tmp_path, "odrive"), typed=typed)
    assert result.exit_code == 0
    assert result.stdout.endswith("4 of 4 motors are not checked for place and direction.\n")


@pytest.mark.parametrize("mishap", [KeyboardInterrupt, ZeroDivisionError, None])
def test_whatever_interrupts_a_turn_stops_the_wheel_at_once(tmp_path, mishap):
    rover = own_rover(tmp_path, "vesc")
    stand, struck = stand_for(rover), []
    electronics, exchange = stand.rover.electronics, stand.exchange

    def failing(frames):
        if electronics.driven_at and not struck:
            struck.append(stand.now)
            if mishap:
                raise mishap
            stand.latched = True
        return exchange(frames)

    stand.exchange = failing
    try:
        assert "emergency stop" in examine(rover, stand, Person(stand)).problems[0]
    except (KeyboardInterrupt, ZeroDivisionError) as error:
        assert type(error) is mishap  # noqa: PT017
    assert electronics.driven_at <= struck[0] + 0.021 < stand.now
    assert all(motor.armed and not motor.driven for motor in electronics.motors)


def test_it_is_refused_for_a_mission_and_while_the_bus_is_held(tmp_path):
    assert "Give a rover's file" in str(check("demo").exception)
    assert "grouser calibrate" in str(check("marsokhod").exception)
    path = write_rover(tmp_path, "vesc", can='interface = "virtual"')
    with closing(RealStand(load_rover(path), 50)):
        refusal = check(path).exception
    assert isinstance(refusal, BadInput)
    assert "another run is using it" in str(refusal)


def check_over_socketcand(tmp_path, request, typed, watch=lambda speeds: None):
    """Returns the result, and each wheel's top speed."""
    request.addfinalizer(partial(socket.setdefaulttimeout, socket.getdefaulttimeout()))
    stand, over, fastest = stand_for(own_rover(tmp_path, "vesc")), threading.Event(), [0.0] * 4
    simulator = stand.simulator

    def serve():
        clock = RunClock()
        while not over.is_set():
            server.receive(simulator.now, 0.005)
            while simulator.now + 0.01 < clock.now():
                simulator.advance(simulator.now + 0.01)
            server.transmit(simulator.now)
            fastest[:] = map(max, fastest, speeds := stand.rover.truth().wheel_speed)
            watch(speeds)

    with closing(SocketcandServer({"can0": stand.rover.electronics.wire})) as server:
        host, port = server.address
        can = f'interface = "socketcand"\noptions = {{ host = "{host}", port = {port} }}'
        path = write_rover(tmp_path, "vesc", can=can)
        (thread := threading.Thread(target=serve)).start()
        try:
            return check(path, typed=typed), fastest
        finally:
            over.set()
            thread.join()


def test_grouser_estop_stops_the_check_of_a_real_bus(tmp_path, request, monkeypatch):
    stopped, sent, send = [], [], CanPort.send
    monkeypatch.setattr(CanPort, "send", lambda *call: sent.append(call[-1]) or send(*call))

    def stop(speeds):
        if max(speeds) > 1 and not stopped:
            stopped.append(estop())

    result, fastest = check_over_socketcand(tmp_path, request, "y\n" * 9, stop)
    assert result.exit_code == 1
    assert "the emergency stop is latched; any motor" in result.stdout
    assert [speed > 1 for speed in fastest] == [True, False, False, False]
    assert [data for key, data in sent[-1] if key >> 8 & 0xFF == vesc.Packet.SET_RPM] == [
        bytes(4)
    ] * 4
    with pytest.raises(BadInput, match="no live run"):
        estop()


def test_over_socketcand_it_finds_a_wheel_that_someone_says_went_backwards(tmp_path, request):
    result, fastest = check_over_socketcand(tmp_path, request, "y\nwhat?\no\n")
    assert result.exit_code == 1, result.output
    assert result.stdout.count("is set to 0.25 s") == len(PLACES)
    assert "(node 1): it went the other way; give front_left reversed = true" in result.stdout
    assert [speed > 1 for speed in fastest] == [True, False, False, False]
