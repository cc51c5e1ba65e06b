"""Motors and sensors that are not on CAN, in whole runs."""

import os
from dataclasses import replace

import pytest

from grouser.bus.errors import BadInput
from grouser.bus.messages import Imu, Teleop
from grouser.bus.recording import Recording
from grouser.hardware.spec.protocols import SENSOR_PROTOCOLS
from grouser.supervisor.mission import load_mission
from grouser.supervisor.operator import Operator
from grouser.supervisor.runners.lockstep import require_simulated
from grouser.supervisor.runners.replay import rerun
from grouser.supervisor.runs import find_run
from grouser.supervisor.runs.latch import identity
from grouser.tools.check.files import about_rover
from tests.support.controllers import write_rover
from tests.support.files import ROOT, fault, write_mission
from tests.support.live import LiveRun
from tests.support.serial_devices import IMU, plug_in

REAL = 'can.options.tty = "motors0"\n'


@pytest.fixture
def model(tmp_path, monkeypatch):
    plug_in(monkeypatch.setitem)
    return write_rover(tmp_path, "vesc").name


def replays(folder, actor):
    comparison = rerun(Recording(folder), actor)
    assert (comparison.difference, comparison.crash, comparison.notes) == (None, "", [])
    assert comparison.compared > 20
    return comparison.starts


def test_a_mission_completes_through_a_restart_of_the_sensor_and_replays(rig, model):
    run = rig([(1.5, 0.5, 30)], model=model, rover=IMU, rest=fault(7, "actor.sensor-imu"))
    assert [verdict.reached for verdict in run.finish()] == [True]
    assert (run.all("can"), run.events("fault found")) == ([], [])
    assert max(imu.gyro[2] for imu in run.all("imu")) > 0.1
    assert "r1/sensor-imu" in run.supervisor.slots["r1/fusion"].sources
    assert (replays(run.folder.path, "drive"), replays(run.folder.path, "sensor-imu")) == (1, 2)


def test_a_port_that_fails_is_named_by_its_transport(rig, model):
    run = rig([], model=model, rover=IMU)
    run.hold_stick(1.5, speed=0.3)
    run.electronics.unplugged.add("imu")
    run.hold_stick(1.5, speed=0.3)
    assert [(f.component, f.mode) for f in run.last("faults").active] == [("imu", "silent")]
    assert (len(run.events("its port has failed")), run.driven) == (1, True)

    run.electronics.unplugged.add("motors")
    run.hold_stick(0.4, speed=0.3)
    assert (run.activity, run.driven) == ("serial fault: unplugged", False)
    assert ("serial", "unplugged") in [(f.component, f.mode) for f in run.last("faults").active]


def test_the_transport_says_whether_a_rover_is_real_and_which_it_is(tmp_path, model):
    def load(entry):
        return load_mission(write_mission(tmp_path, model=model, rover=entry))

    real, other = load(REAL), load(REAL.replace("0", "1"))
    assert real.rovers[0].rover.can.interface == "sim"
    assert (load("").rovers[0].rover.simulated, real.rovers[0].rover.simulated) == (True, False)
    assert identity(real.rovers[0], "a") == identity(real.rovers[0], "b")
    assert identity(real.rovers[0], "a") != identity(other.rovers[0], "a")
    *_, bus, actors = about_rover(load(IMU).rovers[0].rover).lines
    assert (bus, actors.count("sensor-imu")) == ("serial (VESC)", 1)
    with pytest.raises(BadInput, match='r1 is on the serial interface "tty"'):
        require_simulated(real)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (IMU.replace("lines", "line"), 'no driver speaks "line". Did you mean "lines"'),
        (IMU.replace(".imu", '."my/imu"'), "cannot be a name"),
        (REAL + IMU.replace("imu0", ""), "needs a port"),
        (f"{IMU}\n{IMU.replace('.imu', '.spare')}", 'another device gives "imu" too'),
        ("claw.shoulder = [0.3, 0, 0.3]", "needs the motors to be on CAN"),
        (fault(1, "can"), 'cannot be injected into "can"'),
    ],
)
def test_mistakes_are_explained(tmp_path, model, entry, message):
    with pytest.raises(BadInput, match=message):
        load_mission(write_mission(tmp_path, model=model, rover=entry))


@pytest.mark.usefixtures("model")
def test_drive_offers_imu_only_if_its_bus_has_one(tmp_path):
    def publishers(model, entry=""):
        slots = load_mission(write_mission(tmp_path, model=model, rover=entry)).slots()
        return [slot.name for slot in slots if Imu in slot.outputs]

    bare = write_rover(tmp_path, "odrive_0.6").name
    assert (publishers("ardito"), publishers(bare)) == (["drive"], [])
    assert publishers(bare, IMU) == ["sensor-imu"]
    with pytest.raises(BadInput, match='another device gives "imu" too'):
        publishers("ardito", IMU)


def test_a_real_rover_runs_live_with_no_simulator_and_replays(tmp_path, model):
    (tmp_path / "plug.py").write_text(
        "from tests.support.serial_devices import Nothing, plug_in\nplug_in(dict.__setitem__)\n"
    )
    actors = 'actors = ["drive", "mobility", "arbiter"]\n'
    own = 'actor = [{ name = "plug", class = "plug:Nothing" }]\n'
    mission = write_mission(tmp_path, [], model=model, rover=actors + own + REAL + IMU)
    paths = os.pathsep.join(filter(None, (str(ROOT), os.environ.get("PYTHONPATH"))))
    with LiveRun(mission, tmp_path / "run", env=os.environ | {"PYTHONPATH": paths}) as run:
        assert "sim" not in run.info["publishers"]
        with Operator(find_run(run.folder)) as operator:

            def rolling():
                operator.listen(0.02)
                operator.teleop("r1", Teleop(speed=0.3))
                return run.last("r1/odometry").get("speed", 0) > 0.29

            run.until(rolling, "the wheels to turn")
        assert run.last("r1/imu")["accel"] == [0, 0, 9.81]
    assert min(replays(run.folder, "drive"), replays(run.folder, "sensor-imu")) >= 1


def test_a_sensor_and_a_feed_cannot_give_one_topic(tmp_path, model, monkeypatch):
    monkeypatch.setitem(
        SENSOR_PROTOCOLS, "lines", replace(SENSOR_PROTOCOLS["lines"], topics=("fix",))
    )
    with pytest.raises(BadInput, match='one of its sensors gives "fix" too'):
        load_mission(write_mission(tmp_path, model=model, rover=f'{IMU}\nfeed.topics = ["fix"]'))
