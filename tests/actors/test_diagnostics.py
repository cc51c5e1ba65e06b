"""Faults struck into a simulated rover as it is driven, judged by what it says and by the truth."""

import itertools
import re

import msgpack
import numpy as np
import pytest

from grouser.actors.diagnostics import signatures
from grouser.actors.diagnostics.diagnosis import Diagnosis
from grouser.actors.diagnostics.parameters import Parameters
from grouser.actors.drive.actor import Drive as DriveActor
from grouser.actors.drive.setpoints import probed
from grouser.bus.messages import Fault, Order, PoseFix, Probe, WheelCommand, Wheels
from grouser.bus.recording.file import Recording
from grouser.supervisor.runners.replay import rerun
from tests.support.drives import ACTORS, ROUGH, Drive, weave
from tests.support.files import fault
from tests.support.starters import starter

CRUISE = {"speed": 0.5, "curvature": weave}
W, S = "wheel.middle_right.", "steering.rear_left."
WALL = "[[world.rock]]\nat = [1.5, 0]\nsize = [0.5, 3, 0.9]\n"


@pytest.fixture
def driving(tmp_path):
    def start(rest=ROUGH, **options):
        return Drive(tmp_path, rest=rest, **options).hold(1.8, **CRUISE)

    return start


def time_to_name(run, component, mode=None, within=3.0):
    known, began = len(run.faults.active), run.break_part(component, mode)
    run.hold(within, lambda: len(run.faults.active) > known, **CRUISE)
    return run.now - began


def named(run):
    return [(each.component, each.mitigation) for each in run.faults.active]


def clear(run):
    run.send("r1", Order(f"clear{run.now}", "clear"))


def test_the_signatures_follow_from_what_the_flags_compare():
    def raised(*speeds):
        return [speeds[a] != speeds[b] for a, b in signatures.TRACTION_FLAGS]

    def explain(*speeds):
        return signatures.candidates(signatures.TRACTION, raised(*speeds))

    assert explain(1, 1, 1, 1) == []
    assert explain(1, 7, 1, 1) == ["hall"]
    assert explain(0, 9, 9, 1)[0] == "motor_encoder"
    assert explain(1, 1, 0, 1) == ["wheel_encoder", "clutch", "gearbox"]
    assert explain(0, 0, 0, 1) == ["motor", "gearbox"]


@pytest.mark.parametrize(
    ("component", "mode", "within", "mitigation"),
    [
        (W + "hall", "random", 0.3, "ignore"),
        (W + "motor_encoder", "dead", 0.3, "switch feedback"),
        (W + "motor_encoder", "offset", 0.3, "switch feedback"),
        (W + "wheel_encoder", "dead", 0.3, "ignore"),
        (W + "motor", "seized", 1.0, "open clutch"),
        (W + "clutch", "open", 1.0, "motor off"),
        (S + "motor_encoder", "dead", 0.5, "switch feedback"),
        (S + "wheel_encoder", "offset", 0.5, "ignore"),
        ("suspension.rocker", "frozen", 1.0, "ignore"),
        ("imu", "dead", 0.3, "ignore"),
        ("tracker", "offset", 1.5, "ignore"),
    ],
)
def test_it_names_one_part_and_drives_on(driving, component, mode, within, mitigation):
    run = driving()
    assert time_to_name(run, component, mode) <= within
    truth = run.hold(1.2, speed=0.5).truth
    assert run.faults.active == [Fault(component, mode, (), mitigation, latched=True)]
    assert truth.wheel_speed == pytest.approx([3.33] * 6, abs=0.5)
    assert truth.steering == pytest.approx([0] * 6, abs=0.03)


@pytest.mark.parametrize(
    ("component", "mode", "others"),
    [
        (W + "gearbox", "seized", ()),
        (S + "motor", "seized", (S + "gearbox",)),
        (S + "motor_encoder", "drift", (S + "wheel_encoder",)),
    ],
)
def test_it_stops_within_2_s_and_says_why(driving, component, mode, others):
    run = driving()
    run.break_part(component, mode, 0.06 if mode == "drift" else None)
    run.hold(2, **CRUISE)
    assert run.faults.active == [Fault(component, mode, others, "stop", latched=True)]
    assert run.truth.speed < 0.01
    assert component in run.activity
    assert "grouser clear" in run.activity


def test_a_wheel_that_loses_every_sensor_runs_without(driving):
    run = driving()
    for sensor in ("hall", "motor_encoder", "wheel_encoder"):
        time_to_name(run, W + sensor)
    assert [word for _, word in named(run)] == ["ignore", "switch feedback", "sensorless"]
    assert run.hold(1.5, speed=0.5).truth.wheel_speed[3] == pytest.approx(3.33, abs=0.5)
    assert run.hold(1.5).truth.speed < 0.01


def test_the_other_wheels_say_which_of_two_sensors_is_wrong(driving):
    run = driving()
    time_to_name(run, W + "hall")
    time_to_name(run, W + "motor_encoder", "offset")
    assert named(run)[1:] == [(W + "motor_encoder", "switch feedback")]


def test_a_freewheel_that_locks_stops_the_rover(driving):
    run = driving()
    time_to_name(run, W + "clutch")
    assert time_to_name(run.hold(1, **CRUISE), W + "gearbox") < 1.8
    assert named(run)[1:] == [(W + "gearbox", "stop")]


def test_a_freewheel_that_stands_still_but_costs_nothing_does_not(driving):
    run = driving()
    time_to_name(run, W + "clutch")
    run.hold(1, **CRUISE).break_part(W + "wheel_encoder")  # it reads as one in the air does
    assert named(run.hold(2.5, **CRUISE)) == [(W + "clutch", "motor off")]


def test_it_stops_before_too_few_wheels_are_left_to_brake_it(driving):
    run = driving()
    for place in ("front_left", "rear_right", "middle_left"):
        time_to_name(run, f"wheel.{place}.motor")
    assert [word for _, word in named(run)] == ["open clutch", "open clutch", "stop"]


def test_without_mitigation_it_names_but_never_acts(driving):
    run = driving(rover="diagnostics.mitigate = false")
    time_to_name(run, W + "motor_encoder")
    time_to_name(run, "wheel.rear_left.gearbox")
    assert [each.mitigation for each in run.faults.active] == ["none", "none"]
    assert run.faults.active[1].alternatives == ("wheel.rear_left.gearbox",)
    assert (run.probes, run.faults.distrusted) == ([], set())
    assert run.truth.wheel_speed[3] > 10


def test_a_rover_with_no_clutch_cannot_tell_motor_from_gearbox(driving):
    run = driving(model="autokrawler")
    time_to_name(run, "wheel.rear_left.gearbox")
    seized = Fault("wheel.rear_left.motor", "seized", ("wheel.rear_left.gearbox",), "stop", True)
    assert run.faults.active == [seized]


def test_a_wheel_stalled_against_a_rock_is_not_broken(tmp_path):
    run = Drive(tmp_path, rest=f"[world]\nfriction = 2\n{WALL}", rover="mass = 150")
    run.hold(6, speed=0.5)
    assert any(probe.speed_factor < 0 for _, probe in run.probes), "no wheel stalled"
    assert not run.named


def test_bus_faults_restarts_and_the_emergency_stop_are_not_broken_parts(driving):
    run = driving()
    for mode, seconds in (("silence", 0.15), ("silence", 0.6), ("full_queue", 0.5)):
        run.set_fault("r1", "can", mode, active=True)
        run.hold(seconds, **CRUISE).set_fault("r1", "can", mode, active=False)
        run.hold(1.2, **CRUISE)
    for actor in ("drive", "mobility", "diagnostics"):
        run.signal_process(f"r1/{actor}", "kill")
        run.hold(0.6, **CRUISE)
    run.send("r1", Order("stop", "estop"))
    run.hold(0.6, **CRUISE)
    assert set(run.named) == {"can"}
    assert not run.faults.active


def test_faults_outlast_every_actor_until_they_are_cleared(driving):
    run = driving()
    time_to_name(run, W + "motor")
    time_to_name(run, S + "wheel_encoder", "offset")
    latched = run.faults.active
    for actor in ("diagnostics", "drive", "mobility", "arbiter"):
        run.signal_process(f"r1/{actor}", "kill")
    truth = run.hold(2, speed=0.5).truth
    assert run.faults.active == latched
    assert truth.wheel_speed[3] > 2.5
    assert truth.steering == pytest.approx([0] * 6, abs=0.02)

    run.set_fault("r1", S + "wheel_encoder", "offset", active=False)
    clear(run)
    assert not run.hold(0.1, speed=0.5).faults.active
    assert named(run.hold(1, speed=0.5)) == [(W + "motor", "open clutch")]  # it was not repaired


def test_only_clear_ends_a_stop(driving):
    run = driving()
    time_to_name(run, W + "gearbox")
    run.set_fault("r1", W + "gearbox", "seized", active=False)
    run.send("r1", Order("go", "resume"))
    assert run.hold(1, **CRUISE).truth.speed < 0.01
    clear(run)
    assert run.hold(1.5, speed=0.5).truth.speed > 0.4
    assert not run.faults.active


def test_faults_cannot_be_cleared_during_an_emergency_stop(driving):
    run = driving()
    time_to_name(run, W + "motor_encoder", "offset")
    run.send("r1", Order("stop", "estop"))
    run.hold(0.6)
    clear(run)
    assert [fault.component for fault in run.hold(0.3).faults.active] == [W + "motor_encoder"]
    assert run.truth.speed < 0.01


def test_a_clutch_that_a_probe_has_opened_closes_when_diagnostics_freezes(driving):
    run = driving()

    def clutches_open():
        return np.count_nonzero(run.simulator.model.tendon_frictionloss == 0)

    run.break_part(W + "gearbox")
    run.hold(1, clutches_open, **CRUISE)
    assert clutches_open() == 1
    run.signal_process("r1/diagnostics", "freeze")
    run.hold(0.3, **CRUISE)
    assert clutches_open() == 0


def test_without_diagnostics_drive_reports_its_own_faults(rig):
    run = rig([], rover='actors = ["drive", "mobility", "arbiter"]')
    run.set_fault("r1", "can", "silence", active=True)
    run.wait(0.5)
    assert [each.component for each in run.last("faults").active] == ["can"]


def test_a_diagnosis_replays_exactly(rig):
    run = rig([], rover=ACTORS, rest=fault(1.5, W + "motor_encoder") + fault(2, W + "motor"))
    run.hold_stick(3.2, speed=0.5)
    run.shut_down()
    assert len(run.last("faults").active) == 2
    for actor in ("diagnostics", "drive"):
        result = rerun(Recording(run.folder.recording), f"r1/{actor}")
        assert (result.difference, result.crash, result.compared > 30) == (None, "", True)


@pytest.mark.parametrize("yaw", [0.0, None])
def test_stray_fixes_and_silence_do_not_latch_the_tracker(ardito, yaw):
    diagnosis = Diagnosis(Parameters.of(ardito))
    for k in range(60):
        x = 0.01 * (k % 3) + 8.0 * (k % 15 == 7)
        diagnosis.on_fix(k / 5, PoseFix(x, 0, 0, yaw, 0.05, 0.02, t=k / 5))
    assert (diagnosis.faults, diagnosis.suspected(12), diagnosis.suspected(15)) == (
        [],
        [],
        ["tracker"],
    )


def test_stale_readings_accuse_no_sensor_but_are_not_passed_over_in_silence(ardito):
    diagnosis, zeros = Diagnosis(Parameters.of(ardito)), [0.0] * 6
    for k, age in zip(range(50), itertools.cycle((0.0, 0.08)), strict=False):
        speeds = [3.0] * 6, zeros, zeros
        diagnosis.on_wheels(
            Wheels(*speeds, zeros, [True] * 6, zeros, zeros, [], [], age=age, t=k / 50)
        )
    assert (diagnosis.faults, diagnosis.suspected(1)) == ([], ["can"])


def test_a_joints_last_encoder_is_found_dead_though_it_steers_straight(driving):
    run = driving(rest="")
    time_to_name(run, S + "motor_encoder")
    began = run.hold(1.2, speed=0.5).break_part(S + "wheel_encoder")
    run.suspected.clear()
    assert named(run.hold(0.8, speed=0.5))[1:] == [(S + "wheel_encoder", "stop")]
    assert run.suspected[S[:-1]] - began <= 0.5


def own_rover(folder, chassis, current=1.0, rest=ROUGH):
    """A bare one, as `grouser new` writes it, with this share of its current limit."""
    text = re.sub(
        r"(?<=current_limit = )[\d.]+",
        lambda amperes: f"{current * float(amperes[0]):.2f}",
        starter(chassis, 4, "vesc")["rover"],
    )
    (folder / "own.toml").write_text(text)
    return Drive(folder, model="own.toml", rest=rest)


@pytest.mark.parametrize(
    ("chassis", "component", "suspects", "mitigation"),
    [
        ("skid", "wheel.rear_left.gearbox", {"motor", "gearbox"}, "stop"),
        ("skid", "wheel.rear_left.motor_encoder", {"motor_encoder"}, "sensorless"),
        ("ackermann", "steering.front_left.motor", {"motor", "gearbox", "motor_encoder"}, "stop"),
    ],
)
def test_bare_controllers_name_all_that_could_be_the_cause(
    tmp_path, chassis, component, suspects, mitigation
):
    run = own_rover(tmp_path, chassis).hold(1.8, **CRUISE)
    assert time_to_name(run, component) < 1.5
    assert [word for _, word in named(run)] == [mitigation]
    assert run.faults.distrusted == {f"{component.rpartition('.')[0]}.{s}" for s in suspects}


def test_a_rover_too_weak_to_skid_round_is_not_broken(tmp_path):
    run = own_rover(tmp_path, "skid", current=0.4, rest="[world]\nfriction = 1.6")
    assert len(run.hold(2.5, spin=0.6).faults.suspected) == 4
    assert run.hold(1.5, speed=0.5).truth.speed > 0.4
    assert (run.named, run.faults.suspected) == ({}, [])


def test_a_wheel_that_seizes_while_skidding_round_is_named(tmp_path):
    run = own_rover(tmp_path, "skid").hold(1.5, spin=0.6)
    run.break_part("wheel.front_left.motor")
    assert named(run.hold(1, spin=0.6)) == [("wheel.front_left.motor", "stop")]


def test_a_strong_motor_that_runs_away_is_known_by_its_falling_current(tmp_path):
    run = own_rover(tmp_path, "skid", current=2.5).hold(1.2, **CRUISE)
    assert time_to_name(run, "wheel.rear_right.motor_encoder") <= 0.3
    assert (named(run), run.probes) == ([("wheel.rear_right.motor_encoder", "sensorless")], [])


@pytest.mark.parametrize("speed", [0.3, 0.1])
def test_backing_off_ends_though_the_motor_never_strains(tmp_path, speed):
    run = own_rover(tmp_path, "skid", current=4, rest="").hold(0.5)
    run.break_part("wheel.rear_right.motor_encoder", "frozen")
    run.hold(10, lambda: run.named, speed=speed)
    assert "wheel.rear_right.motor_encoder" in run.faults.distrusted
    reversing = [t for t, probe in run.probes if probe.speed_factor < 0]
    assert 0 < (reversing[-1] - reversing[0]) * min(speed, 0.2) <= 0.31


def seize(run, *places, part="gearbox"):
    for place in places:
        run.break_part(f"wheel.{place}.{part}")


def test_two_seized_gearboxes_never_reverse_the_rover_for_long(tmp_path):
    run = Drive(tmp_path).hold(2, speed=0.5)
    seize(run, "middle_left", "middle_right")
    began = run.truth.x
    assert run.hold(8, speed=0.5).truth.x > began - 0.2
    assert run.faults.suspected == ["wheel.middle_left", "wheel.middle_right"]


def test_two_seized_gearboxes_that_are_dragged_are_named(tmp_path):
    run = Drive(tmp_path).hold(2, speed=0.5)
    seize(run, "rear_left", "rear_right")
    assert {action for _, action in named(run.hold(3, speed=0.5))} == {"stop"}


@pytest.mark.parametrize(("asked", "sent"), [(1, -1), (3, -1), (0.5, -0.5), (-3, -3)])
def test_a_back_off_is_no_faster_for_a_new_command_and_never_inverts_a_reversal(asked, sent):
    command = WheelCommand([asked], [0], 0, "running")
    assert probed(command, [Probe(0, -1, instead_of=1)])[0] == [sent]


def test_a_back_off_lapses_at_every_wheel_or_at_none():
    turning = [Probe(0, -1, instead_of=-1), Probe(1, -1, instead_of=1)]
    assert probed(WheelCommand([2, 2], [0, 0], 0, "running"), turning)[0] == [2, 2]


def test_no_more_than_half_of_the_wheels_coast_though_all_are_in_doubt(tmp_path):
    run, loose = Drive(tmp_path).hold(2, speed=0.5), []
    places = [wheel.place for wheel in run.spec.wheels]

    def count(topic, payload):
        if topic == b"r1/mitigation":
            loose.append(sum(w["feedback"] == "none" for w in msgpack.unpackb(payload)["wheels"]))

    run.listeners.append(count)
    for part, mode in (("hall", "random"), ("wheel_encoder", "offset")):
        for place in places:
            run.break_part(f"wheel.{place}.{part}", mode)
        run.hold(4, speed=0.5)
    assert max(loose) == 3
    assert len(named(run)) > len(places)


def test_a_seizure_is_named_though_the_tilt_guard_forbids_backing_off(tmp_path, monkeypatch):
    monkeypatch.setattr(DriveActor, "on_command", lambda self, _: setattr(self, "tilted", True))
    run = Drive(tmp_path).hold(2, speed=0.5)
    seize(run, "middle_left")
    assert named(run.hold(4, speed=0.5)) == [("wheel.middle_left.gearbox", "stop")]


def test_a_sensor_that_drifts_during_an_emergency_stop_turns_no_wheel(driving):
    run = driving(rest="")
    time_to_name(run, W + "hall")
    run.send("r1", Order("stop", "estop"))
    run.hold(1).break_part(W + "motor_encoder", "drift")
    assert max(map(abs, run.hold(7).truth.wheel_speed)) < 0.05
    assert named(run)[1] == (W + "motor_encoder", "switch feedback")


def test_it_stops_once_half_of_its_wheels_can_only_damp(driving):
    run = driving(rest="")
    for place in ("rear_left", "rear_right", "middle_left"):
        time_to_name(run, f"wheel.{place}.motor_encoder")
    assert [action for _, action in named(run)] == ["switch feedback"] * 2 + ["stop"]
