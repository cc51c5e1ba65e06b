"""Rovers on which only some wheels have a motor."""

import re

import pytest

from grouser.bus.errors import BadInput
from grouser.configs import bundled
from grouser.hardware.rover import load_rover
from grouser.tools.check.files import about_rover
from tests.support.commands import forked
from tests.support.controllers import write_rover
from tests.support.files import fault
from tests.support.starters import false_alarms


def without_motors(folder, text, *places):
    for place in places:
        text, count = re.subn(rf'(place = "{place}\w*"), node = \d+', r"\1", text)
        assert count
    (folder / "coasting.toml").write_text(text)
    return folder / "coasting.toml"


def ardito_without(folder, *places):
    return without_motors(folder, bundled("rovers")["ardito"].read_text(), *places)


@pytest.mark.parametrize("axle", ["front", "middle"])
def test_it_completes_a_mission_with_an_entry_for_every_wheel(rig, tmp_path, axle):
    model = ardito_without(tmp_path, axle)
    free = [k for k in range(6) if k not in load_rover(model).driven]
    run = rig([(3, 1, 30)], model=model.name, rest='[world]\nterrain = "generated"\nsize = 16')
    assert run.run_until(lambda: run.truth.x > 1.5, 30)
    truth, wheels = run.truth, run.last("wheels")
    assert (len(free), truth.motors_armed, len(run.last("traction").slip)) == (2, 4, 6)
    assert min(truth.wheel_speed[k] for k in free) > 1
    for readings in (wheels.motor_encoder, wheels.hall, wheels.wheel_encoder, wheels.current):
        assert [k for k in range(6) if readings[k] == 0] == free
    assert run.last("odometry").speed == pytest.approx(truth.speed, rel=0.1)
    assert run.last("traction").rim_speed[free[0]] == pytest.approx(truth.speed, rel=0.25)
    assert ([verdict.reached for verdict in run.finish()], false_alarms(run)) == ([True], [])


@pytest.mark.parametrize("protocol", ["vesc", "dbc", "odrive_0.6"])
def test_each_protocol_drives_and_checks_only_the_motors_that_there_are(rig, tmp_path, protocol):
    model = without_motors(
        tmp_path, write_rover(tmp_path, protocol, steers=True).read_text(), "front"
    )
    run = rig([], model=model.name)
    run.hold_stick(4, speed=0.3, curvature=0.5)
    assert run.truth.speed == pytest.approx(run.last("odometry").speed, rel=0.1)
    assert (run.truth.yaw > 0.2, run.last("faults").active) == (True, [])
    assert "6 of 6 motors" in forked("check", model, "--bus").stdout


@pytest.mark.parametrize(
    ("part", "mitigation"), [("motor_encoder", "switch feedback"), ("motor", "open clutch")]
)
def test_a_fault_is_named_at_the_right_wheel(rig, tmp_path, part, mitigation):
    component = f"wheel.rear_left.{part}"
    run = rig([], model=ardito_without(tmp_path, "front").name, rest=fault(3, component))
    run.hold_stick(6, speed=0.3)
    found = [(each.component, each.mitigation) for each in run.last("faults").active]
    assert found == [(component, mitigation)]
    assert run.truth.speed > 0.2


def test_only_driven_wheels_count_towards_what_can_be_spared(rig, tmp_path):
    faults = fault(2, "wheel.rear_left.motor") + fault(4, "wheel.middle_right.motor")
    run = rig([], model=ardito_without(tmp_path, "front").name, rest=faults)
    run.hold_stick(6, speed=0.3)
    assert [each.mitigation for each in run.last("faults").active] == ["open clutch", "stop"]


def test_the_check_counts_them_and_a_side_needs_a_motor(tmp_path):
    findings = about_rover(load_rover(ardito_without(tmp_path, "middle")))
    assert "6 wheels, only 4 driven, 4 steered" in findings.lines[0]
    whole = about_rover(load_rover(bundled("rovers")["ardito"])).facts["pull_per_weight"]
    assert findings.facts["pull_per_weight"] == pytest.approx(whole * 4 / 6)
    with pytest.raises(BadInput, match="no wheel on the left has a motor"):
        load_rover(ardito_without(tmp_path, r"\w+_left"))


def test_a_light_free_wheel_rolls_and_drags_on_soft_soil(rig, tmp_path):
    model = without_motors(tmp_path, bundled("rovers")["kapvik"].read_text(), "middle")
    rover = load_rover(model)
    free = [k for k in range(6) if k not in rover.driven]
    run = rig([], model=model.name, rest='[world]\nsoil = "ding"')
    run.hold_stick(6, speed=0.02)
    truth = run.truth
    for k in free:
        assert truth.wheel_speed[k] * rover.tyre.radius == pytest.approx(truth.speed, rel=0.4)
        assert truth.drawbar_pull[k] < 0
    run.wait(3)
    assert max(map(abs, run.truth.wheel_speed)) < 0.02
