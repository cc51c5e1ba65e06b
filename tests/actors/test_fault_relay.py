"""`diagnostics` alone publishes `faults`, with whichever checks the rover's readings allow."""

import pytest

from grouser.actors.diagnostics.parameters import Parameters
from grouser.bus.codec import encode
from grouser.bus.messages import DriveFaults, Fault, Faults
from grouser.configs import bundled
from grouser.hardware.rover import load_rover
from grouser.supervisor.mission import load_mission
from tests.support.controllers import own_rover, write_rover
from tests.support.files import fault, write_mission

BARE = 'actors = ["drive", "mobility", "arbiter"]'


def named(run):
    return [(each.component, each.mode) for each in run.last("faults").active]


def test_each_check_runs_only_with_the_readings_that_it_needs(tmp_path, ardito):
    assert Parameters.of(ardito).checks == {"wheel", "steering", "suspension", "imu", "tracker"}
    assert Parameters.of(own_rover(tmp_path, "vesc")).checks == {"wheel", "steering", "tracker"}
    marsokhod = load_rover(bundled("rovers")["marsokhod"])
    assert Parameters.of(marsokhod).checks == {"steering", "imu", "tracker"}


@pytest.mark.parametrize("entry", ["", BARE, 'actors = ["drive", "locomotion", "arbiter"]'])
def test_faults_has_one_publisher(tmp_path, entry):
    model = "marsokhod" if "locomotion" in entry else "ardito"
    slots = load_mission(write_mission(tmp_path, [], model=model, rover=entry)).slots()
    assert [slot.name for slot in slots if Faults in slot.kind.outputs] == ["diagnostics"]


def test_a_rover_whose_file_omits_it_gets_a_relay_that_checks_nothing(rig):
    faults = fault(1, "wheel.front_left.hall") + fault(1, "imu") + fault(3, "can", duration=1)
    run = rig([], rover=BARE, rest=faults)
    run.hold_stick(2.9, speed=0.3)
    assert (named(run), run.all("mitigation")) == ([], [])
    run.wait(0.8)
    assert (named(run), run.last("faults").suspected) == ([("can", "silence")], [])
    run.wait(2)
    assert named(run) == []


@pytest.mark.parametrize(
    ("component", "mode"), [("tracker", "offset"), ("tracker", "frozen"), ("imu", "offset")]
)
def test_marsokhod_has_its_imu_and_tracker_checked(rig, component, mode):
    run = rig([(3, 0, 0)], model="marsokhod", rest=fault(8, component, mode))
    assert run.run_until(lambda: run.last("faults") and named(run), 20)
    assert (named(run), run.now > 8) == ([(component, mode)], True)
    run.run_until(lambda: run.truth.x > 2, 30)
    assert (run.truth.x > 2, abs(run.truth.y) < 0.3, len(named(run))) == (True, True, 1)


def test_a_fault_that_drive_has_latched_is_relayed_once_and_can_be_cleared(rig):
    encoder = "wheel.front_left.motor_encoder"
    faults = fault(2, encoder, "loose", 2) + fault(3.5, "actor.diagnostics")
    run = rig([], model="marsokhod", rest=faults)
    run.hold_stick(5, speed=0.1)
    assert (named(run), run.restarts("r1/diagnostics")) == ([(encoder, "loose")], 1)
    assert (run.all("mitigation"), run.truth.speed > 0.05) == ([], True)
    run.order("clear")
    run.hold_stick(1, speed=0.1)
    assert (named(run), run.last("latched").faults) == ([], [])
    run.set_fault("r1", encoder, "loose", active=True)
    run.hold_stick(1, speed=0.1)
    assert [each.component for each in run.last("latched").faults] == [encoder]


def test_a_drive_that_counts_no_clears_still_stops_the_rover_after_one(rig):
    """A user's own may stand in for ours."""
    run = rig([])
    run.wait(1)
    run.order("clear")
    flat = DriveFaults([Fault("battery", "flat", mitigation="stop", latched=True)], t=1, seq=0)
    run._publish(b"r1/drive_faults", encode(flat))
    run.wait(0.1)
    assert run.last("permit").held


@pytest.mark.parametrize("mode", ["dead", "frozen"])
@pytest.mark.parametrize("speed", [0.0, 0.1])
def test_marsokhod_needs_no_tracker_to_name_an_imu_that_has_stopped(rig, mode, speed):
    run = rig([], model="marsokhod", rover="sensors.tracker.rate = 0", rest=fault(3, "imu", mode))
    run.hold_stick(2.9, speed=speed)
    assert named(run) == []
    run.hold_stick(0.5, speed=speed)
    assert named(run) == [("imu", mode)]


def test_a_rovers_file_can_set_the_policy_of_its_relay(tmp_path):
    path = write_rover(tmp_path, "vesc")
    text = path.read_text().replace('"diagnostics", ', "")
    path.write_text(f"{text}\n[supervision.diagnostics]\ncritical = false\n")
    relay = load_mission(write_mission(tmp_path, model=path.name)).slots()[-1]
    assert (relay.name, relay.policy.critical) == ("diagnostics", False)
