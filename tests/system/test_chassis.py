"""Every chassis that `grouser new` writes drives, with the usual actors and no false alarm."""

import math

import pytest

from grouser.hardware.spec.protocols import BOARDS
from grouser.tools.new_rover import files
from tests.support.rig import Rig
from tests.support.starters import false_alarms, starter


@pytest.mark.parametrize(
    ("chassis", "wheels", "controller", "boards", "mass"),
    [
        ("rocker-bogie", 4, "odrive", BOARDS, 5),
        ("rocker-bogie", 6, "vesc", (), 12),
        ("skid", 4, "odrive", BOARDS, 80),
        ("skid", 6, "odrive_0.6", (), 5),
        ("ackermann", 4, "vesc", ("imu",), 8),
        ("ackermann", 6, "odrive", (), 20),
    ],
)
def test_it_completes_its_first_mission(tmp_path, chassis, wheels, controller, boards, mass):
    paths = files.write(tmp_path, starter(chassis, wheels, controller, boards, mass=mass))
    rig = Rig(paths["mission"], tmp_path / "run", seed=mass)
    assert [verdict.reached for verdict in rig.finish()] == [True, True]
    assert (false_alarms(rig), rig.truth.collisions) == ([], 0)


@pytest.mark.parametrize("wheels", [4, 6])
def test_a_skidding_rover_turns_at_the_rate_that_it_is_asked_for(tmp_path, wheels):
    """With no allowance for skidding, it would manage about 60% of it."""
    paths = files.write(tmp_path, starter("skid", wheels))
    rig = Rig(paths["mission"], tmp_path / "run", ["world.terrain=flat", "rover.r1.waypoints=[]"])
    rig.wait(1)
    rig.hold_stick(2, spin=math.radians(25))
    assert rig.truth.yaw_rate == pytest.approx(math.radians(25), rel=0.1)
    assert rig.last("odometry").yaw_rate == pytest.approx(rig.truth.yaw_rate, rel=0.1)


def test_a_tyre_gives_by_its_deflection(tmp_path):
    paths = files.write(tmp_path, starter("skid", 4))

    def height(gravity):
        settings = ["world.terrain=flat", f"world.gravity={gravity}"]
        rig = Rig(paths["mission"], tmp_path / str(gravity), settings)
        return rig.truth.z, rig.mission.rovers[0].rover.tyre.deflection

    (on_earth, deflection), (lighter, _) = height(9.81), height(9.81 / 2)
    assert on_earth == pytest.approx(0, abs=0.002)
    assert lighter - on_earth == pytest.approx(deflection / 2, abs=0.001)
