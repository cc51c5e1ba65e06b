"""Whole runs of a rover that has only motor controllers, and perhaps an IMU."""

import can
import pytest

from grouser.bus.recording.file import Recording
from grouser.supervisor.runners.replay import rerun
from grouser.tools.recordings.export import to_can_log
from tests.support.controllers import IMU, write_rover
from tests.support.files import fault


@pytest.mark.parametrize(
    ("protocol", "steers", "sensors"),
    [("vesc", False, ""), ("dbc", True, IMU)],
    ids=["vesc", "dbc"],
)
def test_it_completes_a_mission_through_a_restart_and_replays(
    rig, tmp_path, protocol, steers, sensors
):
    model = write_rover(tmp_path, protocol, steers=steers, can=sensors)
    run = rig([(1.5, 0.5, 30)], model=model.name, rest=fault(7, "actor.drive"))
    assert [verdict.reached for verdict in run.finish()] == [True]
    assert (run.restarts("r1/drive"), run.events("fault found")) == (1, [])
    moving = [truth.t for truth in run.all("truth") if truth.speed > 0.05]
    assert 5 < moving[0] < 7
    assert any(7.5 < t < 8 for t in moving)  # the lamp's warning was not waited out again

    (tmp_path / "devices.dbc").unlink()
    comparison = rerun(Recording(run.folder.path), "drive")
    assert (comparison.difference, comparison.crash, comparison.starts) == (None, "", 2)
    to_can_log(Recording(run.folder.path), "*", tmp_path / "bus.log")
    with can.LogReader(tmp_path / "bus.log") as log:
        sent = {(m.arbitration_id, m.is_extended_id) for m in log if not m.is_rx}
    assert (0x301 if protocol == "vesc" else 0x1000001, True) in sent


def test_a_joint_whose_only_encoder_dies_stops_the_rover(rig, tmp_path):
    model = write_rover(tmp_path, "odrive_0.6", steers=True)
    run = rig([], model=model.name, rest=fault(2.5, "steering.front_left.motor_encoder"))
    run.hold_stick(5, speed=0.3, curvature=0.8)
    (found,) = run.last("faults").active
    assert "steering.front_left.motor_encoder" in (found.component, *found.alternatives)
    assert (found.mitigation, run.driven) == ("stop", False)
